"""Virtual time: each step waits for exactly the frames that it uses. An agent steps while it can, and then sends."""

import asyncio
import contextlib
import os
import sys
import time

import numpy as np

from agent.links.hold import NOTHING, ZeroOrderHold
from agent.process.clocks.base import TIDYING_STEPS, Clock
from agent.process.node import Node

LONGEST_STRETCH_SECONDS = 0.02  # an agent that needs nobody still lets the event loop run this often


class Lockstep(Clock):
    """Under delay an agent can take many steps without waiting, so one message holds many frames."""

    traces = True

    def __init__(self, node: Node, speed: float) -> None:
        super().__init__(node, speed)
        self._taken_up = [NOTHING] * len(node.agent.links)  # the frame that the receive buffer holds for each link
        self._hold: ZeroOrderHold | None = None
        if sys.platform == "linux":
            with contextlib.suppress(OSError):  # agents share cores, and one that wakes should not push another off
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))

    async def run(self, *, rejoining: bool) -> None:
        node = self._node
        while not node.finished:
            must_wait = await self._step_while_possible()
            node.flush()
            if not node.finished:
                await (node.pause() if must_wait else asyncio.sleep(0))

    def _ready(self, step: int) -> ZeroOrderHold | None:
        """Gives the hold for that step, once the links have taken up its frames. None while some are waited for."""
        if self._hold is None or step == self._hold.stop:
            hold = self._channel.plan(step) if self._node.cohort.sends_every_frame else self._hold_once_heard(step)
            if hold is None:
                return None
            self._hold = hold
            self._needed: list[list[int]] = hold.held.tolist()  # lists are quicker to read singly
        if step % TIDYING_STEPS == 0:
            self._node.received.forget_before(step - self._channel.longest_delay)
        return self._hold if self._take_up(self._needed[step - self._hold.first]) else None

    def _hold_once_heard(self, step: int) -> ZeroOrderHold | None:
        """Each neighbour says in its frame of this step whether it sends. None until all have."""
        node = self._node
        speaking = np.flatnonzero(self._channel.source_is_alive(step)).tolist()
        node.waiting.update({link: step for link in speaking if step not in node.received.pending[link]})
        if node.waiting:
            return None
        bits = np.zeros((1, len(node.agent.links)), dtype=np.int64)
        bits[0, speaking] = [node.received.bits_of(link, step) for link in speaking]
        self._channel.offer(step, bits, node.distances_of(step))
        return self._channel.hold(step)

    async def _step_while_possible(self) -> bool:
        """False where it stops only to let the event loop run."""
        node = self._node
        cohort = node.cohort
        stop = min(node.control.last_step, node.control.horizon)
        deadline = time.monotonic() + LONGEST_STRETCH_SECONDS
        while cohort.now.step < stop and node.diverged_at is None:
            if (hold := self._ready(cohort.now.step)) is None:
                return True
            if self.program:
                node.flush()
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
