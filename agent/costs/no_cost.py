"""What stands for the cost where a scenario has none."""

import numpy as np

from agent.arrays import Array
from agent.costs.base import Cost


class NoCost(Cost):
    def value(self, s: Array) -> Array:
        return np.zeros(len(s))

    def gradient(self, s: Array) -> Array:
        return np.zeros_like(s)
