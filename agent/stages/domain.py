"""A plugin's gradient may be a number where its cost is not. That ends the run, as a blow-up does."""

from collections.abc import Sequence

import numpy as np

from agent.costs import is_plugin
from agent.spec import Brief
from agent.stages.base import Moment, Stage


class Domain(Stage):
    @classmethod
    def is_used(cls, briefs: Sequence[Brief]) -> bool:
        return any(is_plugin(agent.cost.kind) for agent in briefs[0].agents)

    def settle(self, now: Moment, following: Moment) -> Moment:
        if not self.context.briefs[0].spec.is_sampled(now.step):
            return following
        outside = self.context.algorithm.me.costs.outside_plugins_domains(now.state["x"])
        x = np.where(outside[..., None], np.nan, following.state["x"])
        return following._replace(state={**following.state, "x": x})
