"""The cost whose optimum is the average of the starts."""

from collections.abc import Hashable, Sequence
from typing import Self

import numpy as np

from agent.arrays import Array
from agent.costs.base import Cost, stacked


class Average(Cost):
    """½‖s − x0‖², so that the optimum is the mean of the agents' starts."""

    convex = True
    reads_start = "centre"

    def __init__(self, centre: Sequence[float]) -> None:
        self._centre = np.array(centre)

    def value(self, s: Array) -> Array:
        return ((s - self._centre) ** 2).sum(axis=-1) / 2

    def gradient(self, s: Array) -> Array:
        return s - self._centre

    def _stack_key(self) -> Hashable:
        return ()

    @classmethod
    def _stack(cls, costs: Sequence[Self]) -> Self:
        return stacked(costs, "_centre")

    def hessian(self, s: Array) -> Array:
        return np.eye(len(self._centre))[None].repeat(len(s), axis=0)
