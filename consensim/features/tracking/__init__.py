"""A goal that moves: how long the agents take to recover where it jumps, and how far they lag where it drifts."""
