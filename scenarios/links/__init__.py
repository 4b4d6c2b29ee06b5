"""What a link's settings need beyond their own text: traces, courses in time, and the size of a frame."""
