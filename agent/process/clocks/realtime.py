"""Wall time: each step runs on the agent's own timer, with whatever has arrived."""

import asyncio
import math
import time
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from agent.arrays import Array
from agent.links.settings import Change, InLink
from agent.links.timing import FOREVER, Window
from agent.mqtt.protocol import LinkChange, Orders, Transit
from agent.process.clocks.base import TIDYING_STEPS, Clock
from agent.process.node import Node

ORDINARY_UNEVENNESS_SECONDS = 0.05  # of an operating system's timers and scheduling
TIMER_RESOLUTION_SECONDS = 0.001  # the event loop may wake this much early
ANSWER_SHARE = 0.8  # of a step, that a program has for its answer. The rest is for the frame to travel.
CATCH_UP_STEPS = 4  # a late agent reads its links at least this often
SHORTEST_SECONDS = 1e-5  # a frame that seems quicker only shows how far two agents' clocks differ
BINS_PER_DOUBLING = 32  # so the median is right to about 1%, and memory does not grow with the run


def notable_lateness(period: float) -> float:
    """The wall seconds by which a step or a frame may be late, when steps are `period` apart, and not count as late."""
    return max(ORDINARY_UNEVENNESS_SECONDS, period)


def _changed(link: InLink, changes: list[LinkChange]) -> InLink:
    by_hand = (Change(Window(step, FOREVER), settings) for source, step, settings in changes if source == link.source)
    return link.with_fields(changes=(*link.changes, *by_hand))


class Realtime(Clock):
    """Step k is due at the same moment for all agents, so time in transit counts toward a delay."""

    def __init__(self, node: Node, speed: float) -> None:
        super().__init__(node, speed)
        self._period = node.spec.step_size / speed  # wall seconds from one step to the next
        node.announces_silence = False
        self._as_scheduled = node.agent
        self._starts: list[int] = []  # the steps at which all agents start again
        self._started_at = self._joined_at = 0  # steps
        self._meters = [TransitMeter() for _ in node.agent.links]
        # The frames that have arrived and have not been offered to the channel, by number, each with its bits by link.
        self._arrived = defaultdict[int, Array](lambda: np.zeros((1, len(node.agent.links)), dtype=np.int64))
        self._arrival_times: list[tuple[int, int, float]] = []  # of frames that are not timed yet: link, frame, time

    def tallies(self) -> Array:
        self._offer_arrivals()  # the last frames may come after the last step
        return super().tallies()

    def transits(self) -> list[Transit]:
        return [meter.so_far() for meter in self._meters]

    def follow(self, orders: Orders) -> None:
        def steps_of(action: str) -> list[int]:
            return [step for step, each in orders.interventions if each == action]

        node = self._node
        links = tuple(_changed(link, orders.changes) for link in self._as_scheduled.links)
        crashes = map(Window, steps_of("crash"), [*steps_of("return"), FOREVER])  # the two alternate
        agent = replace(self._as_scheduled, links=links, crashes=(*self._as_scheduled.crashes, *crashes))
        if agent != node.agent:
            node.agent = agent
            node.cohort.follow([node.brief])
            self._channel.follow([node.brief])

        self._starts = steps_of("start again")
        self.barrier = None if orders.steps_to_barrier is None else node.cohort.now.step + orders.steps_to_barrier
        node.wake.set()

    async def run(self, *, rejoining: bool) -> None:
        node = self._node
        if rejoining:
            self._rejoin()
        while not node.finished:
            await self._wait()
            for _ in range(CATCH_UP_STEPS):
                lateness = self._lateness()
                if node.finished or self._is_at_barrier() or lateness < -TIMER_RESOLUTION_SECONDS:
                    break
                self.lag = max(self.lag, lateness)
                await self._step()
            node.flush()

    async def _wait(self) -> None:
        """Waits for the next step to be due, or for news. An agent that is late still reads all that has come."""
        if self._is_at_barrier():
            await self._node.pause()
        elif (early := -self._lateness()) > 0:
            await asyncio.sleep(early)
        else:  # the client reads one message at each turn of the loop, and the others would queue up without limit
            seen = None
            while seen != len(self._arrival_times):
                seen = len(self._arrival_times)
                await asyncio.sleep(0)

    def _is_at_barrier(self) -> bool:
        return self.barrier is not None and self._node.cohort.now.step >= self.barrier

    def _rejoin(self) -> None:
        """Starts afresh, at the next step that is due."""
        node = self._node
        self._joined_at = step = min(max(1, math.ceil(self._elapsed() / self._period)), node.spec.steps)
        node.cohort.restart(step)
        self._channel.begin_at(step, is_known=np.zeros(len(node.agent.links), dtype=bool))
        node.share()
        node.flush()

    def _start_again(self) -> None:
        """As at step 0, each link holds its source's first frame. It stands for the newest, so no older one counts."""
        node = self._node
        self._started_at = step = node.cohort.now.step
        node.cohort.reset()
        is_known = [node.received.take_up_first(link) for link in range(len(node.agent.links))]
        self._channel.begin_at(step, np.array(is_known, dtype=bool))
        if self.program:
            self.program.start_again()

    def _elapsed(self) -> float:
        return time.monotonic() - (self._node.origin or 0.0)

    def _lateness(self) -> float:
        """Gives how late the next step is. That is negative until it is due."""
        return self._elapsed() - self._node.cohort.now.step * self._period

    async def _step(self) -> None:
        node = self._node
        step = node.cohort.now.step
        self._offer_arrivals()
        if any(max(self._started_at, self._joined_at) < start <= step for start in self._starts):
            self._start_again()
        hold = self._channel.hold(step)
        for link, frame in enumerate(hold.held[0].tolist()):
            if hold.heard_at[1, link] == step and not 0 < frame == self._started_at:
                node.received.take_up(link, frame)
        if step % TIDYING_STEPS == 0:
            node.received.forget_before(step - self._channel.longest_delay)
        if self.program:
            node.flush()
            await self.program.take_step_within(hold, ANSWER_SHARE * self._period - self._lateness())
        node.advance(hold)

    def _offer_arrivals(self) -> None:
        """A frame of a later step, from a sender that is ahead, waits for its turn."""
        step = self._node.cohort.now.step
        for frame in sorted(frame for frame in self._arrived if frame <= step):
            self._channel.offer(frame, self._arrived.pop(frame), self._node.distances_of(frame))
        waiting, self._arrival_times = self._arrival_times, []
        for link, frame, arrived_at in waiting:
            if frame > step:
                self._arrival_times.append((link, frame, arrived_at))
            else:
                self._time_arrival(link, frame, arrived_at)

    def _on_arrival(self, link: int, frames: range) -> None:
        node = self._node
        for frame in frames:
            self._arrived[frame][0, link] = node.received.bits_of(link, frame)
            if frame > 0 and node.origin is not None:
                self._arrival_times.append((link, frame, self._elapsed()))
        if node.waiting.pop(link, None) is not None:
            node.wake.set()

    def _time_arrival(self, link: int, frame: int, arrived_at: float) -> None:
        """Frame k leaves when step k − 1 is due, since that step computes it. So a sender's own lag counts too."""
        lateness = arrived_at - self._channel.usable_step(link, frame) * self._period
        self._meters[link].add(arrived_at - (frame - 1) * self._period, late=lateness > notable_lateness(self._period))


class TransitMeter:
    """How long frames really take over one link, under the wall clock."""

    def __init__(self) -> None:
        self._bins = Counter[int]()
        self._largest = 0.0
        self._late_frames = 0

    def add(self, seconds: float, *, late: bool) -> None:
        seconds = max(seconds, SHORTEST_SECONDS)
        self._bins[round(BINS_PER_DOUBLING * math.log2(seconds))] += 1
        self._largest = max(self._largest, seconds)
        self._late_frames += late

    def so_far(self) -> Transit:
        frames = self._bins.total()
        below = 0
        for index in sorted(self._bins):
            below += self._bins[index]
            if 2 * below >= frames:
                median = min(2 ** (index / BINS_PER_DOUBLING), self._largest)
                return Transit(frames, self._late_frames, median, self._largest)
        return Transit()
