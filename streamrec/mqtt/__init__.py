"""MQTT: the source, the sink, replay, the subscriber and the sample format."""
