"""Constraints: the sets that the optimum must lie in."""
