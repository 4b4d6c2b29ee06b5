"""Slow agents, which leave some steps out."""

from collections.abc import Sequence

import numpy as np

from agent.algorithms.inbox import Received
from agent.arrays import Array
from agent.randomness import stream_key, uniform
from agent.spec import Brief
from agent.stages.base import Context, Moment, Stage

WHOLE_PRODUCT = 1 + 1e-15  # 100 × 0.29 is 29, even though floats make it 28.999999999999996


class Resting(Stage):
    @classmethod
    def is_used(cls, briefs: Sequence[Brief]) -> bool:
        return any(agent.pace < 1 for brief in briefs for agent in brief.agents)

    def follow(self, context: Context) -> None:
        super().follow(context)
        briefs = context.briefs
        self._paces = np.array([[[agent.pace] for agent in brief.agents] for brief in briefs])
        self._is_random = np.array([[[agent.has_random_timing] for agent in brief.agents] for brief in briefs])
        keys = [[[stream_key(brief.spec.seed, agent.id, "timing")] for agent in brief.agents] for brief in briefs]
        self._keys = np.array(keys, dtype=np.uint64)

    def resting(self, step: int) -> Array:
        """An agent of pace p takes step k only if ⌊(k + 1)p⌋ is above ⌊kp⌋, or at random with the probability p."""
        taken_before = np.floor(step * self._paces * WHOLE_PRODUCT)
        taken_after = np.floor((step + 1) * self._paces * WHOLE_PRODUCT)
        if not self._is_random.any():
            return taken_after == taken_before
        draws = uniform(self._keys, np.array([step], dtype=np.uint64))
        return np.where(self._is_random, draws >= self._paces, taken_after == taken_before)

    def receive(self, received: Received, now: Moment) -> Received:
        self.context.algorithm.me.effort.leave_out(self.resting(now.step))
        return received

    def settle(self, now: Moment, following: Moment) -> Moment:
        state = self.context.rows.overwritten(following.state, self.resting(now.step), now.state)
        return following._replace(state=state)
