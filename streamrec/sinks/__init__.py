"""Where alerts, status and signal go."""
