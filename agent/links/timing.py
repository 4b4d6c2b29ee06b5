"""Time in whole steps, and when an event is in force."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from agent.arrays import Array

FOREVER = 2**62  # steps
REPEATS_SEEN = 32  # of a repeating window, when looking for the states that a link passes through

# Halves round up, and 0.145 / 0.01 is a half even though floats make it 14.499999999999998.
HALF_UP = 0.5 + 1e-9
ON_A_STEP = 1e-6  # a time that is this share of a step away from one is that step's, but for rounding


def to_steps(seconds: float, step_size: float) -> int:
    return math.floor(min(seconds / step_size + HALF_UP, FOREVER))


def first_step_from(seconds: Any, step_size: float) -> Any:
    """Gives the first step at or after a time, as a float. It takes arrays too."""
    return -((ON_A_STEP - seconds / step_size) // 1)


def last_step_by(seconds: float, step_size: float) -> int:
    return math.floor(min(seconds / step_size + ON_A_STEP, FOREVER))


def to_seconds(steps: int, step_size: float) -> float:
    """Rounded, so that three steps of 0.1 s are 0.3 s and not 0.30000000000000004."""
    return float(f"{steps * step_size:.12g}")


class Window(NamedTuple):
    """From `first` up to just before `until`, and again after each `every` unless that is 0.

    The link model counts in steps. Figures and the live page count in seconds.
    """

    first: int | float
    until: int | float
    every: int | float = 0

    @property
    def never_ends(self) -> bool:
        """Whether it lasts for good, or repeats."""
        return bool(self.every) or self.until >= FOREVER

    def covers(self, moment: Any) -> Any:
        """For one moment, or an array of them."""
        since_first = moment - self.first
        since_latest = since_first % self.every if self.every else since_first
        return (since_first >= 0) & (since_latest < self.until - self.first)

    def spans(self, start: float, most: int) -> list[tuple[float, float]]:
        """Up to `most` of its times in force, beginning with the latest to have begun by `start`."""
        if not self.every:
            return [(self.first, self.until)]
        past_repeats = max(0, (start - self.first) // self.every)
        shifts = (self.every * (past_repeats + repeat) for repeat in range(most))
        return [(self.first + shift, self.until + shift) for shift in shifts]

    def edges(self, start: int, stop: int) -> list[int]:
        """The steps from `start` to `stop - 1` at which it begins or ends. Of a repeating one, only the first ones."""
        return [int(edge) for span in self.spans(start, REPEATS_SEEN) for edge in span if start <= edge < stop]


class Absences:
    """When each of several agents is away. Crashes are data, so the runs of one batch may differ in them."""

    def __init__(self, crashes: Sequence[Sequence[Window]]) -> None:
        import numpy as np  # `consensim --help` loads this file

        self._count = len(crashes)
        self._columns = np.array([column for column, own in enumerate(crashes) for _ in own], dtype=int)
        windows = np.array([window for own in crashes for window in own], dtype=np.int64).reshape(-1, 3)
        self._first, until, every = windows.T
        self._length = until - self._first
        self._period = np.where(every > 0, every, FOREVER)

    def over(self, first: int, count: int) -> "Array | None":
        """Says who is away at `count` steps from `first`, as (steps, agents). It is None if nobody is."""
        if not len(self._columns):
            return None
        import numpy as np

        since_first = np.arange(first, first + count)[:, None] - self._first
        rows, windows = np.nonzero((since_first >= 0) & (since_first % self._period < self._length))
        if not len(rows):
            return None
        away = np.zeros((count, self._count), dtype=bool)
        away[rows, self._columns[windows]] = True
        return away
