"""Running a service: its config, clock, health, stored files, MQTT client and the thread for the chain."""
