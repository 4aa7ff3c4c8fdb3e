"""Simulated patients: seeded signals, described by scenario files."""

from streamrec.sources.simulated.scenario import open_scenario

__all__ = ["open_scenario"]
