"""Event-triggered sending: agents that send only when they have moved enough."""
