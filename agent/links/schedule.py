"""The link model in virtual time: fates, turned into the frame that each link holds at each step."""

from collections.abc import Sequence

import numpy as np

from agent.arrays import Array
from agent.brief import Brief
from agent.links.fates import Fates
from agent.links.holdings import NOTHING, Holdings

CELLS_PER_BLOCK = 2**16  # small enough to stay in the processor's cache
TALLIES = ("sent", "lost", "age", "readings")  # age is summed over the readings, in steps


class Schedule:
    """Walks through a run in blocks, so that memory does not grow with its length."""

    def __init__(self, briefs: Sequence[Brief]) -> None:
        targets = [brief for brief in briefs for _ in brief.links]
        count = len(targets)
        step, steps = briefs[0].step, briefs[0].steps
        self.longest_delay = min(steps + 1, max(link.longest_delay(step) for brief in briefs for link in brief.links))
        self._size = max(16, min(1024, CELLS_PER_BLOCK // count))
        self._fates = Fates(briefs, self._size)
        self._crashes = [(column, span) for column, brief in enumerate(targets) for span in brief.crashes]
        # The newest frame that becomes usable at each step from the next block's first.
        self._arrivals = np.full((self._size + self.longest_delay + 1, count), NOTHING)
        self._last = np.zeros((2, count), dtype=np.int64)  # held and heard_at, after the last block
        self._before = np.zeros((len(TALLIES), count), dtype=np.int64)
        self._counts: tuple[Array, ...] = ()
        self._first = -self._size

    def next_block(self) -> Holdings:
        self._before = self.tally(self._first + self._size)
        self._first += self._size
        first, size = self._first, self._size
        fates = self._fates.block(first // size)
        rows, count = np.arange(size)[:, None], self._arrivals.shape[1]
        cells = (rows + fates.delay) * count + np.arange(count)
        delivered = np.where(fates.sent & ~fates.lost, first + rows, NOTHING)
        np.maximum.at(self._arrivals.reshape(-1), cells.reshape(-1), delivered.reshape(-1))

        held = np.maximum.accumulate(np.vstack([self._last[0], self._arrivals[:size]]))
        reading = np.ones((size, count), dtype=bool)
        returns = []
        for column, (crash, back) in self._crashes:
            reading[max(crash - first, 0) : max(back - first, 0), column] = False
            if first <= back < first + size:
                row = back - first
                held[row + 1 :, column] = np.maximum.accumulate(self._arrivals[row:size, column])
                returns.append((row, column))
        news = held[1:] != held[:-1]
        for cell in returns:
            news[cell] = True
        heard_at = np.maximum.accumulate(np.vstack([self._last[1], news * (first + rows)]))

        self._last[:] = held[-1], heard_at[-1]
        self._arrivals[:-size] = self._arrivals[size:]
        self._arrivals[-size:] = NOTHING
        holdings = Holdings(first, held[1:], heard_at)
        reading &= holdings.held != NOTHING
        self._counts = (fates.sent, fates.lost, holdings.age * reading, reading)
        return holdings

    def tally(self, steps: int) -> Array:
        """The TALLIES of each link over the first `steps` steps, which must end in the current block."""
        if not self._counts:
            return self._before
        total: Array = self._before + [count[: steps - self._first].sum(axis=0) for count in self._counts]
        return total
