"""A battery that drains with each frame that its agent sends."""
