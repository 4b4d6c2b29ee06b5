"""Stress tests: a search for the faults that break an algorithm."""
