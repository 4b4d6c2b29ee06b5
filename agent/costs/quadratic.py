"""A quadratic cost, given by its matrix."""

from collections.abc import Sequence

import numpy as np

from agent.arrays import Array
from agent.costs.base import Ability, Cost
from agent.costs.differences import symmetrised

HAS_A_MATRIX = Ability["Quadratic"]("its Hessian is a constant matrix, which the scenario gives")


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
