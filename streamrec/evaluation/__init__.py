"""Offline analysis, scoring and calibration."""
