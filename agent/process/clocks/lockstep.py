"""Virtual time: each step waits for exactly the frames that the link model says it uses."""

import asyncio
import contextlib
import os
import sys
import time

from agent.arrays import Array
from agent.brief import Brief
from agent.cohort import Cohort
from agent.cohort.tracing import TracingCohort
from agent.links.hold import NOTHING
from agent.links.planned import PlannedDelivery
from agent.process.clocks.base import Clock
from agent.process.node import Node

LONGEST_STRETCH_SECONDS = 0.02  # an agent that needs nobody still lets the event loop run this often


class Lockstep(Clock):
    """The agent steps for as long as it can, and sends when it cannot. So under delay one message holds many frames."""

    def __init__(self, node: Node, speed: float) -> None:
        super().__init__(node, speed)
        self._delivery = PlannedDelivery([node.brief])
        self._taken_up = [NOTHING] * len(node.brief.links)  # the frame that the receive buffer holds for each link
        self._recounts: dict[int, Array] = {}  # by the step at which the run ends
        self._plan_from(0)
        if sys.platform == "linux":
            with contextlib.suppress(OSError):  # agents share cores, and one that wakes should not push another off
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))

    @staticmethod
    def cohort_for(brief: Brief) -> Cohort:
        return TracingCohort(brief)  # only here, since tracing takes long enough to miss a step of the wall clock

    def tallies(self) -> Array:
        """An agent may have passed the step at which the run turns out to end. It then counts again."""
        steps = min(self._node.step, self._node.control.last_step)
        if steps >= self._hold.first:
            return self._delivery.tally(steps)
        if steps not in self._recounts:
            from_the_start = PlannedDelivery([self._node.brief])
            from_the_start.hold_at(max(0, steps - 1))
            self._recounts[steps] = from_the_start.tally(steps)
        return self._recounts[steps]

    async def run(self, origin: float, *, rejoining: bool) -> None:
        node = self._node
        while not node.finished:
            must_wait = self._step_while_possible()
            node.outgoing.flush()
            if not node.finished:
                await (node.pause() if must_wait else asyncio.sleep(0))

    def _step_while_possible(self) -> bool:
        """False where it stops only to let the event loop run."""
        node = self._node
        cohort = node.cohort
        stop = min(node.control.last_step, node.control.horizon)
        deadline = time.monotonic() + LONGEST_STRETCH_SECONDS
        while cohort.step < stop and node.diverged_at is None:
            if cohort.step == self._plan_stop:
                self._plan_from(cohort.step)
            if not cohort.any_crashed and not self._take_up(self._needed[cohort.step - self._hold.first]):
                return True
            node.advance(self._hold)
            if time.monotonic() > deadline:
                return False
        return True

    def _take_up(self, frames: list[int]) -> bool:
        """Has each link hold its frame. False where some have not arrived, and those are then waited for."""
        node = self._node
        for link, frame in enumerate(frames):
            if frame == self._taken_up[link] or frame == NOTHING:
                continue
            if node.received.take_up(link, frame):
                self._taken_up[link] = frame
            else:
                node.waiting[link] = frame
        return not node.waiting

    def _on_arrival(self, link: int, frames: range) -> None:
        waiting = self._node.waiting
        if waiting.get(link, NOTHING) in frames:
            del waiting[link]
            if not waiting:
                self._node.wake.set()

    def _plan_from(self, step: int) -> None:
        self._hold = self._delivery.hold_at(step)
        self._plan_stop = self._hold.stop
        self._needed: list[list[int]] = self._hold.held.tolist()  # lists are quicker to read singly
        self._node.received.forget_before(step - self._delivery.longest_delay)
