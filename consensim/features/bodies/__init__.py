"""Bodies: agents that steer a plant, and are judged by where that is."""
