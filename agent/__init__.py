"""One agent's whole world. Internal: only the `consensim` package is public."""
