"""Virtual time for agents that send on events: each step waits to hear of every neighbour whether it sent."""

import numpy as np

from agent.arrays import Array
from agent.links.ages import AgeRecord
from agent.links.hold import ZeroOrderHold
from agent.links.selective import SelectiveDelivery
from agent.process.clocks.virtual import VirtualClock
from agent.process.node import RECENT_STATES, Node

TIDYING_STEPS = 256


class SelectiveLockstep(VirtualClock):
    def __init__(self, node: Node, speed: float) -> None:
        super().__init__(node, speed)
        self._delivery = SelectiveDelivery([node.brief])
        # The run may turn out to end at an earlier step, which is then a sampled or a recent one.
        self._tallies_before = {0: self._delivery.tally(0)}

    def tallies(self) -> Array:
        steps = min(self._node.step, self._node.control.last_step)
        return self._tallies_before.get(steps, self._delivery.tally(steps))

    def ages(self) -> AgeRecord:
        return self._delivery.ages()

    def _ready(self, step: int) -> ZeroOrderHold | None:
        node = self._node
        received = node.received
        speaking = np.flatnonzero(self._delivery.may_carry(step)).tolist()
        node.waiting.update({link: step for link in speaking if step not in received.pending[link]})
        if node.waiting:
            return None
        bits = np.zeros(len(node.brief.links))
        bits[speaking] = [received.bits_of(link, step) for link in speaking]
        self._delivery.offer(step, bits)
        hold = self._delivery.hold_at(step)
        self._take_up(hold.held[0].tolist())

        self._tallies_before[step + 1] = self._delivery.tally(step + 1)
        if step >= RECENT_STATES and not node.brief.is_sampled(step - RECENT_STATES):
            del self._tallies_before[step - RECENT_STATES]
        if step % TIDYING_STEPS == 0:
            received.forget_before(step - self._delivery.longest_delay)
        return hold
