"""The batch engine's stand-in for a broker: it keeps each frame for as long as some link may hold it."""

import numpy as np

from agent.algorithms.frames_in_place import WIDE, FramesInPlace
from agent.algorithms.incidence import is_dense
from agent.arrays import Array
from agent.links.hold import NOTHING, ZeroOrderHold
from scenarios.resolved import RunSetup


class History:
    """The frames still in flight, in a ring, and after them the frame that each link last held."""

    def __init__(self, setup: RunSetup, frame: Array, longest_delay: int) -> None:
        runs, agents, width = frame.shape
        sources = [setup.graph.index[link.source] for link, _ in setup.links]
        self.senders = (agents * np.arange(runs)[:, None] + sources).reshape(-1)
        self._depth = longest_delay + 1
        self._per_step = runs * agents
        # The ring and the kept frames are views of one array, so that a single `take` reads from both.
        in_flight = self._depth * self._per_step
        self._rows = np.zeros((in_flight + len(self.senders), width))
        self._ring = self._rows[:in_flight].reshape(self._depth, runs, agents, width)
        self._kept = self._rows[in_flight:].reshape(runs, len(sources), width)
        self._own_rows = in_flight + np.arange(len(self.senders))
        self._leaves_in_place = width > WIDE and not is_dense(agents, len(sources))

    def plan(self, hold: ZeroOrderHold) -> None:
        """Works out which row each link reads at each step of the hold."""
        left_the_ring = (hold.age >= self._depth) | (hold.held == NOTHING)
        ring_rows = hold.held % self._depth * self._per_step + self.senders
        rows = np.where(left_the_ring, self._own_rows, ring_rows)
        self._index = rows.reshape(len(rows), *self._kept.shape[:2])
        # A link's frame must be copied out of the ring at the step before it leaves.
        about_to_leave = left_the_ring[1:] & ~left_the_ring[:-1]
        may_leave_next = ~left_the_ring[-1]  # what follows the hold's last step is not known yet
        self._to_keep = np.vstack([about_to_leave, may_leave_next])
        self._keeps_any = [bool(links) for links in np.count_nonzero(self._to_keep, axis=1)]
        self._first = hold.first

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
