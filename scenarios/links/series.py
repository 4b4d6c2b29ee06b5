"""What a trace file holds."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from agent.arrays import Array
from agent.links.effects.trace import Replay
from scenarios.tables.table import TableUse


@dataclass(frozen=True, eq=False)
class Series:
    """Measurements of one link. The times rise, and count from the file's first row."""

    times: Array
    columns: dict[str, Array]  # delay, loss or both
    last_row_seconds: float | None = None

    @property
    def period(self) -> float:
        """Unless it is known, the last row lasts as long as the one before it."""
        if self.last_row_seconds is not None:
            return float(self.times[-1] + self.last_row_seconds)
        return float(2 * self.times[-1] - self.times[-2]) if len(self.times) > 1 else 1.0

    def replays(self, offset: float, duration: float) -> dict[str, Replay | float]:
        """For a run that begins at `offset`, by setting. The rows are views, so many links cost no more memory."""
        times, columns = self._twice
        span = [offset, offset + min(duration, self.period)]
        first, stop = times.searchsorted(span, side="right").tolist()
        rows = slice(max(0, first - 1), stop + 1)  # one more, for a run whose end rounds up
        replays: dict[str, Replay | float] = {}
        for name, column in columns.items():
            values = column[rows]
            least = float(values.min())
            greatest = float(values.max())
            is_constant = least == greatest
            replays[name] = least if is_constant else Replay(least, greatest, times[rows], values, offset, self.period)
        return replays

    @cached_property
    def _twice(self) -> tuple[Array, dict[str, Array]]:
        """So that a period from any offset is one stretch of rows."""
        times = np.concatenate([[0], self.times[1:]])  # a link's first row also stands for the time before it
        columns = {name: np.tile(column, 2) for name, column in self.columns.items()}
        return np.concatenate([times, times + self.period]), columns


class TraceFile(NamedTuple):
    series: dict[tuple[str, str] | None, Series]  # by (source, target), or under None if it names no link
    notes: list[str]
    use: TableUse | None = None  # of the file, if it is a table


def filled_in(delays: Array) -> Array:
    """A row in which all is lost has no delay. It takes that of the row before, or of the first that has one."""
    is_known = np.isfinite(delays)
    latest_known = np.maximum.accumulate(np.where(is_known, np.arange(len(delays)), is_known.argmax()))
    return np.nan_to_num(delays[latest_known])
