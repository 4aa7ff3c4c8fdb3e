"""What the dashboard, the report and the commands draw."""
