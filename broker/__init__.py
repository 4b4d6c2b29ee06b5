"""Brokers, and the wiring that makes them enforce a digraph. Internal."""
