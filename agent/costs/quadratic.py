"""Quadratic costs: one that is given by its matrix, the one whose optimum is the average, and none at all."""

from collections.abc import Hashable, Sequence
from typing import Self

import numpy as np

from agent.arrays import Array
from agent.costs.base import Ability, Cost, stacked
from agent.costs.differences import symmetrised

HAS_A_MATRIX = Ability["Quadratic"]("its Hessian is a constant matrix, which the scenario gives")
HAS_A_CENTRE = Ability["Average"]("it is half the squared distance from a point, and a stack of it gives values too")


class Quadratic(Cost):
    """½ sᵀQs + q·s. Only the symmetric part of Q counts, and it need not be convex."""

    abilities = (HAS_A_MATRIX,)

    def __init__(self, matrix: Sequence[Sequence[float]], vector: Sequence[float]) -> None:
        self._matrix = symmetrised(np.array(matrix, dtype=float))
        self._vector = np.array(vector, dtype=float)

    def value(self, s: Array) -> Array:
        return np.vecdot(s, s @ self._matrix / 2 + self._vector)

    def gradient(self, s: Array) -> Array:
        return s @ self._matrix + self._vector

    def hessian(self, s: Array) -> Array:
        return self._matrix[None].repeat(len(s), axis=0)


class Average(Cost):
    """½‖s − x0‖², so that the optimum is the mean of the agents' starts."""

    abilities = (HAS_A_CENTRE,)
    convex = True
    reads_start = "centre"

    def __init__(self, centre: Sequence[float]) -> None:
        self.centre = np.array(centre)

    def value(self, s: Array) -> Array:
        return ((s - self.centre) ** 2).sum(axis=-1) / 2

    def gradient(self, s: Array) -> Array:
        return s - self.centre

    def _stack_key(self) -> Hashable:
        return ()

    @classmethod
    def _stack(cls, costs: Sequence[Self]) -> Self:
        return stacked(costs, "centre")

    def hessian(self, s: Array) -> Array:
        return np.eye(len(self.centre))[None].repeat(len(s), axis=0)


class NoCost(Cost):
    """What stands for the cost where a scenario has none."""

    def value(self, s: Array) -> Array:
        return np.zeros(len(s))

    def gradient(self, s: Array) -> Array:
        return np.zeros_like(s)
