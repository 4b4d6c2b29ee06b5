"""Compose projects, and the services that only they need."""
