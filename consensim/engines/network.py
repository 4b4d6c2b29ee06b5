"""All the agents and links of some runs in one process, and their whole state as one value."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agent.arrays import Array
from agent.channel import Channel, LinkMemory
from agent.frames_in_place import WIDE, FramesInPlace
from agent.incidence import is_dense
from agent.links.hold import NOTHING, ZeroOrderHold
from agent.stages.base import Moment
from agent.state import PLACE
from agent.step import Cohort
from scenarios.setup import RunSetup


@dataclass(frozen=True)
class NetworkState:
    """All that the next steps depend on. Its arrays are its own, so they may be changed before it is resumed."""

    agents: Moment  # the algorithm's state, and what the stages and the bodies remember
    links: LinkMemory  # which frames are under way, which are held, and the counts
    hold: ZeroOrderHold | None  # what the links will hold at the steps that have been planned ahead
    in_flight: Array  # the numbers in those frames, as (depth, runs, rows, width). Frame k is at k modulo the depth.
    last_held: Array  # those of a frame that is held for longer, as (runs, links, width)


class Network:
    """Steps runs that share their `batch_key`. With `traces`, a step is compiled where it can be."""

    def __init__(self, setups: Sequence[RunSetup], *, traces: bool = False) -> None:
        briefs = [setup.brief for setup in setups]
        self.cohort = Cohort(briefs, traces=traces)
        self.channel = Channel(briefs, lookback=1, records_ages=len(setups) == 1)
        self._history = _History(setups[0], self.cohort.frame, self.channel.longest_delay)
        self._hold: ZeroOrderHold | None = None

    @property
    def senders(self) -> Array:
        """For each link, the row of the frames that it carries."""
        return self._history.senders

    def advance(self) -> None:
        """Takes one step."""
        self.cohort.advance(*self.exchange())

    def exchange(self) -> tuple[Array | FramesInPlace, ZeroOrderHold]:
        """Sends the present frames, and gives those that the links then hold. It is the first half of a step."""
        step = self.cohort.now.step
        if self._hold is None or step == self._hold.stop:
            self._hold = self._next_hold()
            self._history.plan(self._hold)
        return self._history.exchange(step, self.cohort.frame), self._hold

    def state(self) -> NetworkState:
        """Gives a copy of the present state."""
        history = self._history
        present = NetworkState(self.cohort.now, self.channel.memory, self._hold, history.in_flight, history.last_held)
        return copy.deepcopy(present)

    def resume(self, state: NetworkState) -> None:
        """Goes on from a copy of that state, so that one state can be resumed again and again."""
        state = copy.deepcopy(state)
        self.cohort.resume(state.agents)
        self.channel.resume(state.links)
        self._history.in_flight[:] = state.in_flight
        self._history.last_held[:] = state.last_held
        self._hold = state.hold
        if state.hold:
            self._history.plan(state.hold)

    def _next_hold(self) -> ZeroOrderHold:
        cohort = self.cohort
        now = cohort.now
        if cohort.sends_every_frame:
            return self.channel.plan(now.step)
        senders = self._history.senders
        places = cohort.frame[..., cohort.layout.columns[PLACE]]
        distances = cohort.distances(places.reshape(-1, places.shape[-1])[senders]) if places.size else None
        self.channel.offer(now.step, now.bits.take(senders)[None], distances)
        return self.channel.hold(now.step)


class _History:
    """The stand-in for a broker: it keeps each frame for as long as some link may hold it.

    Attributes:
        in_flight: A ring of the frames of the latest steps, as (depth, runs, rows, width).
        last_held: The frame that each link held when that left the ring, as (runs, links, width).
    """

    def __init__(self, setup: RunSetup, frame: Array, longest_delay: int) -> None:
        runs, rows, width = frame.shape
        sources = _rows_of_sources(setup)
        self.senders = (rows * np.arange(runs)[:, None] + sources).reshape(-1)
        self._depth = longest_delay + 1
        self._per_step = runs * rows
        # The ring and the kept frames are views of one array, so that a single `take` reads from both.
        ring_rows = self._depth * self._per_step
        self._rows = np.zeros((ring_rows + len(self.senders), width))
        self.in_flight = self._rows[:ring_rows].reshape(self._depth, runs, rows, width)
        self.last_held = self._rows[ring_rows:].reshape(runs, len(sources), width)
        self._own_rows = ring_rows + np.arange(len(self.senders))
        self._leaves_in_place = width > WIDE and not is_dense(len(setup.agents), len(sources))

    def plan(self, hold: ZeroOrderHold) -> None:
        """Works out which row each link reads at each step of the hold."""
        steps = np.arange(hold.first, hold.stop)[:, None]
        in_ring = hold.held > steps - self._depth
        if not hold.complete:
            in_ring &= hold.held != NOTHING
        rows = np.where(in_ring, hold.held % self._depth * self._per_step + self.senders, self._own_rows)
        self._index = rows.reshape(len(rows), *self.last_held.shape[:2])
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
        self.in_flight[step % self._depth] = frame
        row = step - self._first
        index = self._index[row]
        if self._leaves_in_place:
            links = self._to_keep[row]
            self._rows[self._own_rows[links]] = self._rows[index.ravel()[links]]
            return FramesInPlace(self._rows, index)
        held: Array = self._rows.take(index, axis=0)
        if self._keeps_any[row]:
            self.last_held[:] = held
        return held


def _rows_of_sources(setup: RunSetup) -> list[int]:
    """For each link, gives the row of the frames that it carries: that of its source, or of the link the other way."""
    if not setup.links[0][0].is_addressed:
        return [setup.graph.index[link.source] for link, _ in setup.links]
    rows = {(target, link.source): row for row, (link, target) in enumerate(setup.links)}
    return [rows[link.source, target] for link, target in setup.links]
