"""Where samples come from: LSL, MQTT, files and simulated signals."""
