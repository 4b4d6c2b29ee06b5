"""The two ways to carry out a run: on arrays in one process, or by agent processes over MQTT."""
