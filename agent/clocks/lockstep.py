"""Virtual time: each step waits for exactly the frames that the link model says it uses."""

import asyncio
import time

from agent.links.holdings import NOTHING
from agent.links.schedule import Schedule
from agent.node import Node

BREATH_SECONDS = 0.02  # an agent that needs nobody still lets the loop run this often


class Lockstep:
    """Lookahead needs no code of its own: the agent steps while it can, and sends when it cannot."""

    lag = 0.0

    def __init__(self, node: Node) -> None:
        self._node = node
        self._schedule = Schedule([node.brief])
        self._held = [NOTHING] * len(node.brief.links)
        node.mailbox.on_arrival = self._on_arrival
        self._next_block()

    def tallies(self) -> list[list[int]]:
        counts: list[list[int]] = self._schedule.tally(self._node.cohort.step).T.tolist()
        return counts

    async def run(self) -> None:
        node = self._node
        while not node.finished:
            blocked = self._step_while_possible()
            node.outbox.flush()
            if not node.finished:
                await (node.pause() if blocked else asyncio.sleep(0))

    def _step_while_possible(self) -> bool:
        node, cohort = self._node, self._node.cohort
        stop = min(node.control.last_step, node.control.horizon)
        breath = time.monotonic() + BREATH_SECONDS
        while cohort.step < stop and node.diverged_at is None:
            row = cohort.step - self._holdings.first
            if row == len(self._needs):
                self._next_block()
                row = 0
            if not cohort.any_crashed and not self._take_up(self._needs[row]):
                return True
            node.advance(self._holdings)
            if time.monotonic() > breath:
                return False
        return True

    def _take_up(self, needs: list[int]) -> bool:
        mailbox, waiting = self._node.mailbox, self._node.waiting
        for link, need in enumerate(needs):
            if need == self._held[link] or need == NOTHING:
                continue
            row = mailbox.pending[link].pop(need, None)
            if row is None:
                waiting[link] = need
            else:
                mailbox.hold(link, row)
                self._held[link] = need
        return not waiting

    def _on_arrival(self, link: int, steps: range) -> None:
        waiting = self._node.waiting
        if waiting.get(link, NOTHING) in steps:
            del waiting[link]
            if not waiting:
                self._node.wake.set()

    def _next_block(self) -> None:
        self._holdings = self._schedule.next_block()
        self._needs: list[list[int]] = self._holdings.held.tolist()
        self._node.mailbox.forget_before(self._holdings.first - self._schedule.longest_delay)
