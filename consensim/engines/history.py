"""The batch engine's stand-in for a broker: it keeps each frame for as long as some link may hold it."""

import numpy as np

from agent.arrays import Array
from agent.frames_in_place import WIDE, FramesInPlace
from agent.incidence import is_dense
from agent.links.hold import NOTHING, ZeroOrderHold
from scenarios.resolved import RunSetup


class History:
    """The frames still in flight, in a ring, and after them the frame that each link last held."""

    def __init__(self, setup: RunSetup, frame: Array, longest_delay: int) -> None:
        runs, rows, width = frame.shape
        sources = _rows_of_sources(setup)
        self.senders = (rows * np.arange(runs)[:, None] + sources).reshape(-1)
        self._depth = longest_delay + 1
        self._per_step = runs * rows
        # The ring and the kept frames are views of one array, so that a single `take` reads from both.
        in_flight = self._depth * self._per_step
        self._rows = np.zeros((in_flight + len(self.senders), width))
        self._ring = self._rows[:in_flight].reshape(self._depth, runs, rows, width)
        self._kept = self._rows[in_flight:].reshape(runs, len(sources), width)
        self._own_rows = in_flight + np.arange(len(self.senders))
        self._leaves_in_place = width > WIDE and not is_dense(len(setup.agents), len(sources))

    def plan(self, hold: ZeroOrderHold) -> None:
        """Works out which row each link reads at each step of the hold."""
        steps = np.arange(hold.first, hold.stop)[:, None]
        in_ring = hold.held > steps - self._depth
        if not hold.complete:
            in_ring &= hold.held != NOTHING
        rows = np.where(in_ring, hold.held % self._depth * self._per_step + self.senders, self._own_rows)
        self._index = rows.reshape(len(rows), *self._kept.shape[:2])
        self._first = hold.first

        # A link's frame must be copied out of the ring at the step before it leaves. What follows the hold's last
        # step is not known yet, so there every frame is.
        self._to_keep = in_ring
        self._keeps_any = [True]
        if len(steps) > 1:
            in_ring[:-1] &= ~in_ring[1:]
            self._keeps_any = np.logical_or.reduce(in_ring, axis=1).tolist()

    def exchange(self, step: int, frame: Array) -> Array | FramesInPlace:
        """Sends every agent's frame, and gives what every link now holds."""
        self._ring[step % self._depth] = frame
        row = step - self._first
        index = self._index[row]
        if self._leaves_in_place:
            links = self._to_keep[row]
            self._rows[self._own_rows[links]] = self._rows[index.ravel()[links]]
            return FramesInPlace(self._rows, index)
        held: Array = self._rows.take(index, axis=0)
        if self._keeps_any[row]:
            self._kept[:] = held
        return held


def _rows_of_sources(setup: RunSetup) -> list[int]:
    """For each link, gives the row of the frames that it carries: that of its source, or of the link the other way."""
    if not setup.links[0][0].is_addressed:
        return [setup.graph.index[link.source] for link, _ in setup.links]
    rows = {(target, link.source): row for row, (link, target) in enumerate(setup.links)}
    return [rows[link.source, target] for link, target in setup.links]
