"""Live readings in, orders out: sensors, the owner's overrides, set-points and MQTT."""
