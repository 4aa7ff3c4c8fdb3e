"""Ordinal patterns, and coupling by order recurrence."""
