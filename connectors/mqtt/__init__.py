"""Speaking MQTT: where a broker is, and how to subscribe and publish."""
