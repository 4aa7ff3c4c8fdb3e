"""Recurrence quantification analysis."""
