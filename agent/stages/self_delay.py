"""Under self-delay, a receiver compares a held frame with its own from the step at which that was sent."""

import numpy as np

from agent.algorithms.inbox import Received
from agent.arrays import State
from agent.links.effects import delay
from agent.links.effects.base import Effect
from agent.links.hold import NOTHING
from agent.links.settings import unlike
from agent.stages.base import Context, Moment
from agent.stages.on_links import LinkStage

REAL_LATENESS = 256  # steps beyond its delay. A frame that is later still is compared with an own value of that age.


# Its rings.
OWN_FRAMES = "own frames"  # the recent ones, as (depth, runs, rows, width)
COMPARED = "compared frames"  # by link: the own frame that goes with the held one
COMPARED_STEPS = "their steps"


class LookingBack(LinkStage):
    """It has a ring of recent own frames.

    A link may hold a frame for longer, and keeps the own one that goes with it.
    """

    @staticmethod
    def serves(effect: type[Effect]) -> bool:
        return effect is delay.SelfDelay

    def follow(self, context: Context) -> None:
        super().follow(context)
        spec = context.briefs[0].spec
        links = unlike([link for brief in context.briefs for link in brief.links])
        steps = max(brief.spec.steps for brief in context.briefs)
        self._longest_delay = min(steps, max(link.longest_delay(spec.step_size) for link in links))
        in_degrees = [len(agent.links) for agent in context.briefs[0].agents]
        if context.rows.addressed:  # each link has an own frame to itself
            in_degrees = [1] * sum(in_degrees)
        self._rows = len(in_degrees)
        self._targets = np.repeat(np.arange(self._rows), in_degrees)  # for each link, the row of that frame

    def start(self, first: Moment) -> Moment:
        runs, links = len(self.context.briefs), len(self._targets)
        rings = {
            OWN_FRAMES: np.zeros((1, runs, self._rows, 0)),
            COMPARED: np.zeros((runs, links, 0)),
            COMPARED_STEPS: np.full((runs, links), NOTHING),
        }
        return first._replace(rings=first.rings | rings)

    def receive(self, received: Received, now: Moment) -> Received:
        step = now.step
        own = received.sent if received.compared is None else received.compared
        applies = self.settings_at(step, received.hold)["self_delay"] != 0
        wanted = np.where(applies, received.hold.held[step - received.hold.first], NOTHING)
        rings = now.rings
        wanted = wanted.reshape(rings[COMPARED_STEPS].shape)

        # Only on the wall clock can a frame be later than its delay, and there a process has a single agent.
        lateness = REAL_LATENESS * (received.own.shape[:2] == (1, 1))
        _make_room(rings, step, self._longest_delay + 1 + lateness, own.shape[-1])
        depth = len(rings[OWN_FRAMES])
        rings[OWN_FRAMES][step % depth] = own
        runs, links = np.nonzero(wanted != rings[COMPARED_STEPS])
        remembered = np.maximum(wanted[runs, links], step - depth + 1)
        rings[COMPARED][runs, links] = rings[OWN_FRAMES][remembered % depth, runs, self._targets[links]]
        rings[COMPARED_STEPS] = wanted
        compared = np.where(wanted[..., None] == NOTHING, own.take(self._targets, 1), rings[COMPARED])
        return received._replace(compared=compared)


def _make_room(rings: State, step: int, depth: int, width: int) -> None:
    """A delay can be raised by hand, and a frame widens with each id that is heard of."""
    old_depth, *rows, old_width = rings[OWN_FRAMES].shape
    if depth > old_depth:
        steps = np.arange(step - depth, step)
        deeper = np.empty((depth, *rows, old_width))
        deeper[steps % depth] = rings[OWN_FRAMES][np.maximum(steps, step - old_depth) % old_depth]
        rings[OWN_FRAMES] = deeper
    if width > old_width:
        padding = [(0, 0), (0, 0), (0, width - old_width)]
        rings[OWN_FRAMES] = np.pad(rings[OWN_FRAMES], [(0, 0), *padding])
        rings[COMPARED] = np.pad(rings[COMPARED], padding)
