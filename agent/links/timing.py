"""Time in whole steps, and when an event is in force."""

import math
from typing import Any, NamedTuple

FOREVER = 2**62  # steps
REPEATS_SEEN = 32  # of a repeating window, when looking for the states that a link passes through

# Halves round up, and 0.145 / 0.01 is a half even though floats make it 14.499999999999998.
HALF_UP = 0.5 + 1e-9


def to_steps(seconds: float, step_size: float) -> int:
    return math.floor(min(seconds / step_size + HALF_UP, FOREVER))


def to_seconds(steps: int, step_size: float) -> float:
    """Rounded, so that three steps of 0.1 s are 0.3 s and not 0.30000000000000004."""
    return float(f"{steps * step_size:.12g}")


class Window(NamedTuple):
    """From `first` up to just before `until`, and again after each `every` unless that is 0.

    The link model counts in steps. Figures and the live page count in seconds.
    """

    first: float
    until: float
    every: float = 0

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
