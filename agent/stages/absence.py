"""Links that are absent, and that the receiver knows to leave out."""

import numpy as np

from agent.algorithms.inbox import Received
from agent.arrays import Array
from agent.link_model import link_streams, present_at
from agent.links.effects import outage
from agent.links.effects.base import Effect
from agent.links.hold import ZeroOrderHold
from agent.stages.base import Context, Moment
from agent.stages.on_links import LinkStage


class LeavingOut(LinkStage):
    @staticmethod
    def serves(effect: type[Effect]) -> bool:
        return effect in (outage.Absence, outage.Dropout)

    def follow(self, context: Context) -> None:
        super().follow(context)
        self._streams = link_streams(context.briefs)

    def frames_that_count(self, hold: ZeroOrderHold) -> tuple[Array, Array | None]:
        """A link is absent now, whatever frame it held before."""
        return np.arange(hold.first, hold.stop)[:, None], hold.lengths.present

    def receive(self, received: Received, now: Moment) -> Received:
        if not self.context.algorithm.sees_absence:
            return received
        is_present = present_at(now.step, self.settings_at(now.step, received.hold), self._streams)
        return received._replace(weights=received.weights * is_present.reshape(received.weights.shape))
