"""Where the agents are, how far they reach, and the digraph that results."""
