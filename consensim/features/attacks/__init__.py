"""Attacks: Byzantine agents, whose listeners get false values."""
