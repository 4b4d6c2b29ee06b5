"""Under self-delay, a receiver compares a held frame with its own from the step at which that was sent."""

import numpy as np

from agent.algorithms.inbox import Received
from agent.links.effects import delay
from agent.links.effects.base import Effect
from agent.links.hold import NOTHING
from agent.links.settings import unlike
from agent.stages.base import Context, Moment
from agent.stages.on_links import LinkStage

REAL_LATENESS = 256  # steps beyond its delay. A frame that is later still is compared with an own value of that age.


class SelfDelay(LinkStage):
    """It has a ring of recent own frames.

    A link may hold a frame for longer, and keeps the own one that goes with it.
    """

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        in_degrees = [len(agent.links) for agent in context.briefs[0].agents]
        if context.rows.addressed:  # each link has an own frame to itself
            in_degrees = [1] * sum(in_degrees)
        self._targets = np.repeat(np.arange(len(in_degrees)), in_degrees)  # for each link, the row of that frame
        runs = len(context.briefs)
        self._ring = np.zeros((1, runs, len(in_degrees), 0))
        self._kept = np.zeros((runs, len(self._targets), 0))
        self._kept_steps = np.full(self._kept.shape[:2], NOTHING)

    @staticmethod
    def serves(effect: type[Effect]) -> bool:
        return effect is delay.SelfDelay

    def follow(self, context: Context) -> None:
        super().follow(context)
        spec = context.briefs[0].spec
        links = unlike([link for brief in context.briefs for link in brief.links])
        steps = max(brief.spec.steps for brief in context.briefs)
        self._longest_delay = min(steps, max(link.longest_delay(spec.step_size) for link in links))

    def receive(self, received: Received, now: Moment) -> Received:
        step = now.step
        own = received.sent if received.compared is None else received.compared
        applies = self.settings_at(step, received.hold)["self_delay"] != 0
        wanted = np.where(applies, received.hold.held[step - received.hold.first], NOTHING)
        wanted = wanted.reshape(self._kept_steps.shape)

        # Only on the wall clock can a frame be later than its delay, and there a process has a single agent.
        self._make_room(
            step, self._longest_delay + 1 + REAL_LATENESS * (received.own.shape[:2] == (1, 1)), own.shape[-1]
        )
        depth = len(self._ring)
        self._ring[step % depth] = own
        runs, links = np.nonzero(wanted != self._kept_steps)
        remembered = np.maximum(wanted[runs, links], step - depth + 1)
        self._kept[runs, links] = self._ring[remembered % depth, runs, self._targets[links]]
        self._kept_steps = wanted
        return received._replace(
            compared=np.where(wanted[..., None] == NOTHING, own.take(self._targets, 1), self._kept)
        )

    def _make_room(self, step: int, depth: int, width: int) -> None:
        """A delay can be raised by hand, and a frame widens with each id that is heard of."""
        old_depth, *_, old_width = self._ring.shape
        if depth > old_depth:
            steps = np.arange(step - depth, step)
            deeper = np.empty((depth, *self._ring.shape[1:]))
            deeper[steps % depth] = self._ring[np.maximum(steps, step - old_depth) % old_depth]
            self._ring = deeper
        if width > old_width:
            padding = [(0, 0), (0, 0), (0, width - old_width)]
            self._ring = np.pad(self._ring, [(0, 0), *padding])
            self._kept = np.pad(self._kept, padding)
