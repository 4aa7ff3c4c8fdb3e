"""Lab Streaming Layer: the source, the marker sink and replay."""
