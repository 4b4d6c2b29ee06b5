"""Links that are absent, and that the receiver knows to leave out."""

import numpy as np

from agent.algorithms.inbox import Received
from agent.arrays import Array
from agent.links.effects import outage
from agent.links.effects.base import Effect
from agent.links.hold import ZeroOrderHold
from agent.stages.base import Moment
from agent.stages.on_links import LinkStage


class Absence(LinkStage):
    @staticmethod
    def serves(effect: type[Effect]) -> bool:
        return effect is outage.Absence

    def frames_that_count(self, hold: ZeroOrderHold) -> Array:
        """A link is absent now, whatever frame it held before."""
        return np.arange(hold.first, hold.stop)[:, None]

    def receive(self, received: Received, now: Moment) -> Received:
        if not self.context.algorithm.sees_absence:
            return received
        is_present = self.settings_at(now.step, received.hold)["absent"] == 0
        return received._replace(weights=received.weights * is_present.reshape(received.weights.shape))
