"""Which frame each link holds at each step, and how old it is."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from agent.arrays import Array

NOTHING = -1  # held by the links of an agent that is back from a crash, until they deliver


class ZeroOrderHold:
    """What the links hold over some consecutive steps. Each array has a row for each step, and a column for each link.

    Attributes:
        first: The step of the first row.
        held: The number of the frame that is held, or NOTHING.
        heard_at: The step at which the link last delivered a newer frame. It has an extra first row, for `first - 1`.
        complete: Whether every link holds a frame at every step.
        present: Whether the link is not absent. None where no link ever is.
        compared: Under self-delay, the step of the receiver's own value that the held frame is compared with, and
            elsewhere NOTHING. None where no link ever has self-delay.
        reach: Under self-delay, the most steps by which a frame can be late when a link takes it up.
        distort: Takes a row and the held numbers, as (links, k), and gives them with noise and the like.
    """

    present: Array | None = None
    compared: Array | None = None
    reach = 0
    distort: Callable[[int, Array], Array] | None = None

    def __init__(self, first: int, held: Array, heard_at: Array) -> None:
        self.first = first
        self.held = held
        self.heard_at = heard_at
        self.complete = bool(held.min(initial=0) > NOTHING)

    @property
    def stop(self) -> int:
        """The step after that of the last row."""
        return self.first + len(self.held)

    @cached_property
    def age(self) -> Array:
        """In steps; zero where nothing is held."""
        steps = np.arange(self.first, self.stop)[:, None]
        age: Array = steps - self.held
        return age if self.complete else np.where(self.held == NOTHING, 0, age)

    @cached_property
    def silence(self) -> Array:
        """Steps since each link last delivered, with the same extra first row as `heard_at`."""
        silence: Array = np.arange(self.first - 1, self.stop)[:, None] - self.heard_at
        return silence
