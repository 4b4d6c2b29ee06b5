"""Which agents miss a step: because they have crashed, or because their pace leaves it out."""

from collections.abc import Sequence

import numpy as np

from agent.arrays import Array
from agent.brief import Brief

_ROUNDING_GUARD = 1 + 1e-15  # 100 × 0.29 is 29, even though floats make it 28.999999999999996


class Attendance:
    def __init__(self, runs: Sequence[Sequence[Brief]]) -> None:
        self._briefs = runs[0]  # all runs have the same crashes
        self._paces = np.array([[brief.pace for brief in run] for run in runs])
        self.has_crashes = any(brief.crashes for brief in self._briefs)
        self.has_slow_agents = bool((self._paces < 1).any())

    def crashed(self, step: int) -> Array:
        """Whether each agent is away at that step."""
        return np.array([bool(brief.crashes) and brief.is_crashed(step) for brief in self._briefs])

    def resting(self, step: int) -> Array:
        """As (runs, agents). An agent of pace p takes step k only if ⌊(k + 1)p⌋ is above ⌊kp⌋."""
        taken_before = np.floor(step * self._paces * _ROUNDING_GUARD)
        taken_after = np.floor((step + 1) * self._paces * _ROUNDING_GUARD)
        resting: Array = taken_after == taken_before
        return resting
