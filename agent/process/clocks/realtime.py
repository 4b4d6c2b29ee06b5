"""Wall time: each step runs on the agent's own timer, with whatever has arrived."""

import asyncio
import math
import time
from dataclasses import replace

from agent.arrays import Array
from agent.links.ages import AgeRecord
from agent.links.settings import Change
from agent.links.stepwise import StepwiseDelivery
from agent.links.timing import FOREVER, Window
from agent.mqtt.protocol import Intervention, LinkChange, Transit
from agent.process.clocks.base import Clock
from agent.process.clocks.transit import TransitMeter
from agent.process.node import Node

ORDINARY_UNEVENNESS_SECONDS = 0.05  # of an operating system's timers and scheduling
TIMER_RESOLUTION_SECONDS = 0.001  # the event loop may wake this much early
ANSWER_SHARE = 0.8  # of a step, that a program has for its answer. The rest is for the frame to travel.
CATCH_UP_STEPS = 4  # a late agent reads its links at least this often


def notable_lateness(period: float) -> float:
    """The wall seconds by which a step or a frame may be late, when steps are `period` apart, and not count as late."""
    return max(ORDINARY_UNEVENNESS_SECONDS, period)


class Realtime(Clock):
    """Step k is due at the same moment for all agents, so time in transit counts toward a delay."""

    def __init__(self, node: Node, speed: float) -> None:
        super().__init__(node, speed)
        self._period = node.brief.step_size / speed  # wall seconds from one step to the next
        self._delivery = StepwiseDelivery([node.brief], selective=node.cohort.sender is not None)
        node.announces_silence = False
        self._scheduled_crashes = node.brief.crashes
        self._starts_again_at = self._started_at = 0  # steps
        self._meters = [TransitMeter() for _ in node.brief.links]

    def tallies(self) -> Array:
        return self._delivery.tally(self._node.step)

    def transits(self) -> list[Transit]:
        return [meter.so_far() for meter in self._meters]

    def ages(self) -> AgeRecord | None:
        return self._delivery.ages

    def set_changes(self, changes: list[LinkChange]) -> None:
        brief = self._node.brief
        links = []
        for link in brief.links:
            added = (Change(Window(step, FOREVER), new) for source, step, new in changes if source == link.source)
            links.append(replace(link, changes=(*link.changes, *added)))
        self._delivery.use_settings_of([replace(brief, links=tuple(links))])

    def set_interventions(self, interventions: list[Intervention]) -> None:
        node = self._node

        def steps_of(action: str) -> list[int]:
            return [step for step, each in interventions if each == action]

        by_hand = map(Window, steps_of("crash"), [*steps_of("return"), FOREVER])  # the two alternate
        node.brief = replace(node.brief, crashes=(*self._scheduled_crashes, *by_hand))
        node.cohort.set_crashes([node.brief])
        self._delivery.set_crashes([node.brief])
        self._starts_again_at = max(steps_of("start again"), default=0)

    async def run(self, *, rejoining: bool) -> None:
        node = self._node
        if rejoining:
            self._rejoin()
        while not node.finished:
            await asyncio.sleep(max(0, -self._lateness()))
            for _ in range(CATCH_UP_STEPS):
                lateness = self._lateness()
                if node.finished or lateness < -TIMER_RESOLUTION_SECONDS:
                    break
                self.lag = max(self.lag, lateness)
                await self._step()
            node.outgoing.flush()

    def _rejoin(self) -> None:
        """Starts afresh, at the next step that is due."""
        node = self._node
        step = min(max(1, math.ceil(self._elapsed() / self._period)), node.brief.steps)
        node.cohort.restart(step)
        self._delivery.begin_at(step)
        node.share()
        node.outgoing.flush()

    def _start_again(self) -> None:
        """As at step 0, each link holds its source's first frame. It stands for the newest, so no older one counts."""
        node = self._node
        self._started_at = step = node.cohort.step
        node.cohort.start_again()
        for link in range(len(node.brief.links)):
            self._delivery.replace_held(link, step, is_known=node.received.take_up_first(link))
        if self.program:
            self.program.start_again()

    def _elapsed(self) -> float:
        return time.monotonic() - (self._node.origin or 0.0)

    def _lateness(self) -> float:
        """Of the next step. It is negative until that is due."""
        return self._elapsed() - self._node.cohort.step * self._period

    async def _step(self) -> None:
        received = self._node.received
        if self._started_at < self._starts_again_at <= self._node.cohort.step:
            self._start_again()
        hold = self._delivery.hold_at(self._node.cohort.step)
        for link, frame in self._delivery.fresh:
            received.take_up(link, frame)
        for link, frame in self._delivery.overtaken:
            received.pending[link].pop(frame, None)
        if self.program:
            self._node.outgoing.flush()
            await self.program.take_step_within(hold, ANSWER_SHARE * self._period - self._lateness())
        self._node.advance(hold)

    def _on_arrival(self, link: int, frames: range) -> None:
        node = self._node
        for frame in frames:
            self._time_arrival(link, frame)
            if not self._delivery.offer(link, frame, node.received.bits_of(link, frame)):
                del node.received.pending[link][frame]
        if node.waiting.pop(link, None) is not None:
            node.wake.set()

    def _time_arrival(self, link: int, frame: int) -> None:
        """Frame k leaves when step k − 1 is due, since that step computes it. So a sender's own lag counts too."""
        if frame == 0 or self._node.origin is None:
            return
        now = self._elapsed()
        lateness = now - self._delivery.usable_step(link, frame) * self._period
        self._meters[link].add(now - (frame - 1) * self._period, late=lateness > notable_lateness(self._period))
