"""The dashboard: its server and its pages."""
