"""The command `analyse`: how fast a scenario settles, and how near it is to instability."""
