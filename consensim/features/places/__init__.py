"""Places: agents on a map, and links that come and go as they move."""
