"""What to run: scenario files, and the briefs that they come to. Internal."""
