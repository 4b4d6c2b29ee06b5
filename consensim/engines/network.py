"""All the agents and links of some runs in one process, and their whole state as one value."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agent.arrays import Array
from agent.channel import Channel, LinkMemory
from agent.frames_in_place import WIDE, FramesInPlace, as_array
from agent.incidence import is_dense
from agent.link_model import block_size
from agent.links.effects.delay import Delay, SelfDelay
from agent.links.hold import NOTHING, ZeroOrderHold
from agent.links.settings import effects_on, unlike
from agent.spec import Brief
from agent.stages.base import Moment
from agent.state import PLACE
from agent.step import Cohort
from agent.tracing import TracedStep
from scenarios.setup import RunSetup


@dataclass(frozen=True)
class NetworkState:
    """All that the next steps depend on. Its arrays are its own, so they may be changed before it is resumed."""

    agents: Moment  # the algorithm's state, and what the stages and the bodies remember
    links: LinkMemory  # which frames are under way, which are held, and the counts
    hold: ZeroOrderHold | None  # what the links will hold at the steps that have been planned ahead
    in_flight: Array  # the numbers in those frames, as (depth, runs, rows, width). Frame k is at k modulo the depth.
    last_held: Array  # those of a frame that is held for longer, as (runs, links, width)


class Stretch(NamedTuple):
    """The moments that some compiled steps have led to. The cohort is still to `arrive_at` them, in order."""

    first: int  # the step of the first
    outputs: Array  # a row for each
    compiled: TracedStep


class Network:
    """Steps runs that share their `batch_key`. With `traces`, a step is compiled where it can be."""

    def __init__(self, setups: Sequence[RunSetup], *, traces: bool = False, shares_links: bool = False) -> None:
        """With `shares_links`, the channel is that of one run wherever all would have the same."""
        briefs = [setup.brief for setup in setups]
        self.cohort = Cohort(briefs, traces=traces)
        is_shared = shares_links and self.cohort.sends_every_frame and _meet_the_same(briefs)
        self._copies = len(briefs) if is_shared else 1  # of the channel's links
        self.channel = Channel(briefs[: len(briefs) // self._copies], lookback=1, records_ages=len(setups) == 1)
        self._steps_at_once = block_size(len(briefs) * len(briefs[0].links))
        self._planned: ZeroOrderHold | None = None  # by a shared channel
        self._history = _History(setups[0], self.cohort.frame, self.channel.longest_delay)
        self._hold: ZeroOrderHold | None = None

    @property
    def senders(self) -> Array:
        """For each link, the row of the frames that it carries."""
        return self._history.senders

    def advance(self) -> None:
        """Takes one step."""
        self.cohort.advance(*self.exchange())

    def advance_at_once(self, last: int) -> Stretch | None:
        """Takes compiled steps for as long as the links are planned, up to `last`. Or else it takes a plain one."""
        held_frames, hold = self.exchange()
        now = self.cohort.now
        if not (compiled := self.cohort.compiled_step(held_frames, hold)):
            self.cohort.advance(held_frames, hold)
            return None
        held = hold.held[now.step - hold.first : last - hold.first]
        outputs = compiled.steps(now, *self._history.numbered(now.step, as_array(held_frames), held))
        self._history.catch_up(now.step, compiled.take_apart(outputs)[1], held[-1])
        return Stretch(now.step + 1, outputs, compiled)

    def tallies(self, step: int) -> Array:
        """Gives the counts before that step, as (Tally, runs × links)."""
        return np.tile(self.channel.tally(step), self._copies)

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
        if self._copies > 1:
            return self._for_every_run(now.step)
        if cohort.sends_every_frame:
            return self.channel.plan(now.step)
        senders = self._history.senders
        places = cohort.frame[..., cohort.layout.columns[PLACE]]
        distances = cohort.distances(places.reshape(-1, places.shape[-1])[senders]) if places.size else None
        self.channel.offer(now.step, now.bits.take(senders)[None], distances)
        return self.channel.hold(now.step)

    def _for_every_run(self, step: int) -> ZeroOrderHold:
        if self._planned is None or step == self._planned.stop:
            self._planned = self.channel.plan(step)
        row = step - self._planned.first
        held = self._planned.held[row : row + self._steps_at_once]
        heard_at = self._planned.heard_at[row : row + len(held) + 1]
        return ZeroOrderHold(step, np.tile(held, self._copies), np.tile(heard_at, self._copies))


def _meet_the_same(briefs: Sequence[Brief]) -> bool:
    """Whether the runs have the same links, on which nothing is random."""
    first = briefs[0]
    states = [faults for link in unlike(first.links) for faults in link.every_setting()]
    if set(effects_on(first.links)) - {Delay, SelfDelay} or any(faults["jitter"] for faults in states):
        return False
    has_crashes = any(agent.crashes for brief in briefs for agent in brief.agents)
    return not has_crashes and all((each.links, each.spec.steps) == (first.links, first.spec.steps) for each in briefs)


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
        self._first = hold.first
        if hold.is_as_before and not self._leaves_in_place:  # which the last step of the hold before has kept
            self._index = self._own_rows.reshape(1, *self.last_held.shape[:2])
            self._keeps_any = [False]
            return
        steps = np.arange(hold.first, hold.stop)[:, None]
        in_ring = hold.held > steps - self._depth
        if not hold.complete:
            in_ring &= hold.held != NOTHING
        rows = np.where(in_ring, hold.held % self._depth * self._per_step + self.senders, self._own_rows)
        self._index = rows.reshape(len(rows), *self.last_held.shape[:2])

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

    def numbered(self, step: int, held_frames: Array, held: Array) -> tuple[Array, Array]:
        """For compiled steps from that one on, at which the links have `held_frames`.

        Gives the frames that have been sent, and the number of the one that each link holds at each step.
        """
        self.last_held[:] = held_frames
        sent = np.where(held > step - self._depth, held % self._depth * self._per_step + self.senders, self._own_rows)
        to_come = len(self._rows) + (held - step - 1) * self._per_step + self.senders
        return self._rows, np.where(held > step, to_come, sent).reshape(len(held), *self.last_held.shape[:2])

    def catch_up(self, step: int, frames: Array, last_held: Array) -> None:
        """Takes the frames of the steps after that one, as if all but the last had been exchanged."""
        is_new = last_held > step
        kept = self._rows[self._own_rows[0] :]
        from_the_ring = ~is_new & (last_held > step - self._depth)
        kept[from_the_ring] = self._rows[(last_held % self._depth * self._per_step + self.senders)[from_the_ring]]
        by_row = frames.reshape(len(frames), self._per_step, -1)
        kept[is_new] = by_row[last_held[is_new] - step - 1, self.senders[is_new]]
        exchanged = np.arange(len(frames) - 1)[-self._depth :]
        self.in_flight[(step + 1 + exchanged) % self._depth] = frames[exchanged]


def _rows_of_sources(setup: RunSetup) -> list[int]:
    """For each link, gives the row of the frames that it carries: that of its source, or of the link the other way."""
    if not setup.links[0][0].is_addressed:
        return [setup.graph.index[link.source] for link, _ in setup.links]
    rows = {(target, link.source): row for row, (link, target) in enumerate(setup.links)}
    return [rows[link.source, target] for link, target in setup.links]
