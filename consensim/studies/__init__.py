"""A paper's comparison: methods by conditions by seeds, with fair tuning."""
