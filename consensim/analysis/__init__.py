"""What a run came to. No agent sees any of this."""
