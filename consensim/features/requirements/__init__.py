"""Requirements: what must hold at every step, and by what margin it did."""
