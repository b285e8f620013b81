"""From MQTT messages to events."""
