"""Wall time: each step runs on the agent's own timer, with whatever has arrived."""

import asyncio
import heapq
import math
import time
from dataclasses import replace
from functools import lru_cache

import numpy as np

from agent.arrays import Array
from agent.links.hold import NOTHING
from agent.links.model import LinkModel
from agent.links.settings import Change
from agent.links.timing import FOREVER, Window
from agent.mqtt.protocol import LinkChange, Transit
from agent.process.clocks.base import Clock
from agent.process.clocks.transit import TransitMeter
from agent.process.node import Node

BLOCK_FRAMES = 1024
ORDINARY_UNEVENNESS_SECONDS = 0.05  # of an operating system's timers and scheduling
CATCH_UP_STEPS = 4  # a late agent reads its links at least this often


def notable_lateness(period: float) -> float:
    """The wall seconds by which a step or a frame may be late, when steps are `period` apart, and not count as late."""
    return max(ORDINARY_UNEVENNESS_SECONDS, period)


class Realtime(Clock):
    """Step k is due at the same moment for all agents, so time in transit counts toward a delay."""

    def __init__(self, node: Node, speed: float) -> None:
        super().__init__(node, speed)
        self._origin: float | None = None  # the monotonic time of step 0
        self._meters = [TransitMeter() for _ in node.brief.links]
        count = len(node.brief.links)
        self._held = np.full((1, count), NOTHING)
        self._heard_at = np.zeros((2, count), dtype=np.int64)
        self._due: list[tuple[int, int, int]] = []  # a heap of (usable step, link, frame)
        self._tallies = np.zeros((4, count), dtype=np.int64)  # as TALLIES, with `sent` as seen from here
        self.set_changes([])

    def tallies(self) -> Array:
        return self._tallies

    def transits(self) -> list[Transit]:
        return [meter.so_far() for meter in self._meters]

    def set_changes(self, changes: list[LinkChange]) -> None:
        brief = self._node.brief
        links = []
        for link in brief.links:
            added = (Change(Window(step, FOREVER), new) for source, step, new in changes if source == link.source)
            links.append(replace(link, changes=(*link.changes, *added)))
        self._model = LinkModel([replace(brief, links=tuple(links))], BLOCK_FRAMES)
        self._block = lru_cache(maxsize=8)(self._model.block)

    async def run(self, origin: float, *, rejoining: bool) -> None:
        node = self._node
        self._origin = origin
        if rejoining:
            step = min(max(1, math.ceil((time.monotonic() - origin) / self._period)), node.brief.steps)
            node.cohort.restart(step)
            self._heard_at[:] = step
            node.share()
            node.outgoing.flush()
        while not node.finished:
            await asyncio.sleep(max(0, -self._lateness()))
            for _ in range(CATCH_UP_STEPS):
                if node.finished or (late := self._lateness()) < -0.001:  # timers round to a millisecond
                    break
                self.lag = max(self.lag, late)
                self._step()
            node.outgoing.flush()

    def _lateness(self) -> float:
        return time.monotonic() - (self._origin or 0.0) - self._node.cohort.step * self._period

    def _step(self) -> None:
        node, held, heard_at = self._node, self._held[0], self._heard_at
        step = node.cohort.step
        heard_at[0] = heard_at[1]
        while self._due and self._due[0][0] <= step:
            _, link, frame = heapq.heappop(self._due)
            row = node.received.pending[link].pop(frame, None)
            if row is not None and frame > held[link]:
                node.received.hold(link, row)
                held[link], heard_at[1, link] = frame, step
        if node.cohort.any_crashed:
            held[:], heard_at[:] = NOTHING, step
        hold = self._model.hold(step, self._held, heard_at)
        self._tallies[2] += hold.age[0]
        self._tallies[3] += held != NOTHING
        node.advance(hold)

    def _time_arrival(self, link: int, frame: int, usable_step: int) -> None:
        """Frame k leaves when step k − 1 is due, since that step computes it. So a sender's own lag counts too."""
        if frame == 0 or self._origin is None:
            return
        now = time.monotonic() - self._origin
        is_late = now - usable_step * self._period > notable_lateness(self._period)
        self._meters[link].add(now - (frame - 1) * self._period, late=is_late)

    def _on_arrival(self, link: int, steps: range) -> None:
        node = self._node
        for frame in steps:
            block, row = divmod(frame, BLOCK_FRAMES)
            frames = self._block(block)
            self._tallies[0, link] += 1
            self._time_arrival(link, frame, usable_step=frame + int(frames.delay[row, link]))
            if frames.lost[row, link]:
                self._tallies[1, link] += 1
                del node.received.pending[link][frame]
            else:
                heapq.heappush(self._due, (frame + int(frames.delay[row, link]), link, frame))
        if node.waiting.pop(link, None) is not None:
            node.wake.set()
