"""Symbolic recurrence structure analysis."""
