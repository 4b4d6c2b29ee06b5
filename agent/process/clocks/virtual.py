"""What the clocks of virtual time share: an agent steps for as long as it can, and sends when it cannot."""

import asyncio
import contextlib
import os
import sys
import time
from abc import abstractmethod

from agent.links.hold import NOTHING, ZeroOrderHold
from agent.process.clocks.base import Clock
from agent.process.node import Node

LONGEST_STRETCH_SECONDS = 0.02  # an agent that needs nobody still lets the event loop run this often


class VirtualClock(Clock):
    def __init__(self, node: Node, speed: float) -> None:
        super().__init__(node, speed)
        self._taken_up = [NOTHING] * len(node.brief.links)  # the frame that the receive buffer holds for each link
        if sys.platform == "linux":
            with contextlib.suppress(OSError):  # agents share cores, and one that wakes should not push another off
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))

    async def run(self, *, rejoining: bool) -> None:
        node = self._node
        while not node.finished:
            must_wait = await self._step_while_possible()
            node.outgoing.flush()
            if not node.finished:
                await (node.pause() if must_wait else asyncio.sleep(0))

    @abstractmethod
    def _ready(self, step: int) -> ZeroOrderHold | None:
        """The hold for that step, once the links have taken up its frames. None while some are waited for."""

    async def _step_while_possible(self) -> bool:
        """False where it stops only to let the event loop run."""
        node = self._node
        cohort = node.cohort
        stop = min(node.control.last_step, node.control.horizon)
        deadline = time.monotonic() + LONGEST_STRETCH_SECONDS
        while cohort.step < stop and node.diverged_at is None:
            if (hold := self._ready(cohort.step)) is None:
                return True
            if self.program:
                node.outgoing.flush()
                await self.program.take_step(hold)
                if node.finished:
                    return False
            node.advance(hold)
            if self.program or time.monotonic() > deadline:  # the recorder may have spoken meanwhile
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
