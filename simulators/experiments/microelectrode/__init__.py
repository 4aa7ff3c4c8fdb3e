"""The microelectrode paper's comparison of recurrence and linear measures, on other recordings."""
