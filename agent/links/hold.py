"""Which frame each link holds at each step, and how old it is."""

from functools import cached_property

import numpy as np

from agent.arrays import Array

NOTHING = -1  # held by a link that has not delivered yet, and by those of an agent that is away


class ZeroOrderHold:
    """What the links hold over some consecutive steps. Each array has a row for each step, and a column for each link.

    Attributes:
        first: The step of the first row.
        stop: The step after that of the last row.
        held: The number of the frame that is held, or NOTHING.
        heard_at: The step at which the link last delivered a newer frame. It has an extra first row, for `first - 1`.
        complete: Whether every link holds a frame at every step.
        in_range: Where links move, the hold is of one step. This is whether each link's sender is within its range
            then.
        distances: Likewise, the distance over which each held frame was sent.
        present_distances: Likewise, how long each link is at that step.
    """

    in_range: Array | None = None
    distances: Array | None = None
    present_distances: Array | None = None

    def __init__(self, first: int, held: Array, heard_at: Array) -> None:
        self.first = first
        self.stop = first + len(held)
        self.held = held
        self.heard_at = heard_at
        self.complete = not np.count_nonzero(held == NOTHING)

    @cached_property
    def age(self) -> Array:
        """The held frames' ages in steps. It is zero where nothing is held."""
        age = np.arange(self.first, self.stop)[:, None] - self.held
        return age if self.complete else np.where(self.held == NOTHING, 0, age)

    @cached_property
    def silence(self) -> Array:
        """The steps since each link last delivered, with the same extra first row as `heard_at`."""
        return np.arange(self.first - 1, self.stop)[:, None] - self.heard_at
