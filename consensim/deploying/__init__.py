"""Compose projects with the services that only they need, and a broker for several machines."""
