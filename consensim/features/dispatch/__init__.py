"""Dispatch and allocation: agents that agree on a price, and make an output toward the summed demand."""
