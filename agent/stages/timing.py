"""Slow agents, which leave some steps out."""

from collections.abc import Sequence

import numpy as np

from agent.arrays import Array
from agent.spec import Brief
from agent.stages.base import Context, Moment, Stage, overwritten

WHOLE_PRODUCT = 1 + 1e-15  # 100 × 0.29 is 29, even though floats make it 28.999999999999996


class Timing(Stage):
    @classmethod
    def is_used(cls, briefs: Sequence[Brief]) -> bool:
        return any(agent.pace < 1 for brief in briefs for agent in brief.agents)

    def follow(self, context: Context) -> None:
        super().follow(context)
        self._paces = np.array([[[agent.pace] for agent in brief.agents] for brief in context.briefs])

    def resting(self, step: int) -> Array:
        """An agent of pace p takes step k only if ⌊(k + 1)p⌋ is above ⌊kp⌋."""
        taken_before = np.floor(step * self._paces * WHOLE_PRODUCT)
        taken_after = np.floor((step + 1) * self._paces * WHOLE_PRODUCT)
        return taken_after == taken_before

    def settle(self, now: Moment, following: Moment) -> Moment:
        return following._replace(state=overwritten(following.state, self.resting(now.step), now.state))
