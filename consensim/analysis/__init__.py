"""What the numbers of a run mean: its distances, its tolerance and its verdict."""
