"""Which frame each link holds at each step, and how old it is."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from agent.arrays import Array

NOTHING = -1  # held by a link that has not delivered yet, and by those of an agent that is away


class LinkLengths(NamedTuple):
    """What is known at one step of links whose ends move. Each array has an entry for each link."""

    in_range: Array | None = None  # whether its sender is within its range
    when_sent: Array | None = None  # the distance over which the held frame was sent, if a setting depends on that
    present: Array | None = None  # likewise, how long the link is now


STANDING = LinkLengths()


class ZeroOrderHold:
    """What the links hold over some consecutive steps. Each array has a row for each step, and a column for each link.

    Attributes:
        first: The step of the first row.
        stop: The step after that of the last row.
        held: The number of the frame that is held, or NOTHING.
        heard_at: The step at which the link last delivered a newer frame. It has an extra first row, for `first - 1`.
        complete: Whether every link holds a frame at every step.
        is_as_before: It is of one step, at which every link is known to hold what it did at the step before.
        lengths: Those of the links, where they move. The hold is then of one step.
        has_restarted: On a node, whether each link has just delivered the first frame of its source's present life.
            It is None where none has, and in any run, whose agents tell a restart by their common count of steps.
    """

    has_restarted: Array | None = None

    def __init__(
        self, first: int, held: Array, heard_at: Array, lengths: LinkLengths = STANDING, *, is_as_before: bool = False
    ) -> None:
        self.is_as_before = is_as_before
        self.lengths = lengths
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
