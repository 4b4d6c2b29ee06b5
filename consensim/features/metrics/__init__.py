"""Metrics: further numbers that are measured at each sample, and that may judge the run."""
