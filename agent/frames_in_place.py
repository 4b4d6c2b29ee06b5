"""The frames that the links hold, read where they lie."""

from dataclasses import dataclass

from agent.arrays import Array

WIDE = 200  # numbers in a frame. Up to here, handling whole frames is quicker than handling each part by itself.


@dataclass(frozen=True)
class FramesInPlace:
    """It stands for an array of (runs, links, width). On a large network, copying that would take most of a step.

    Attributes:
        rows: Frames, as (any number, width). They are only good until the next step.
        index: The row that each link holds, as (runs, links).
    """

    rows: Array
    index: Array

    def part(self, columns: slice) -> Array:
        """A copy of these columns, as (runs, links, k)."""
        return self.rows[self.index, columns]


def as_array(frames: Array | FramesInPlace) -> Array:
    return frames.rows.take(frames.index, axis=0) if isinstance(frames, FramesInPlace) else frames
