"""A Python function as a cost."""

from collections.abc import Callable
from typing import Any

import numpy as np

from agent.arrays import Array
from agent.costs.base import Cost


class Function(Cost):
    """`function(s)` takes one point, and returns its value or a pair of value and gradient.

    Without a gradient, fourth-order central differences stand in.
    """

    def __init__(self, function: Callable[[Array], Any]) -> None:
        self._function = function

    def value(self, s: Array) -> Array:
        results = (self._function(point.copy()) for point in s)
        return np.array([result[0] if isinstance(result, tuple) else result for result in results], dtype=float)

    def gradient(self, s: Array) -> Array:
        return np.array([self._gradient_at(point) for point in s], dtype=float)

    def _gradient_at(self, point: Array) -> Any:
        result = self._function(point.copy())
        if isinstance(result, tuple):
            return result[1]
        widths = 1e-4 * (1 + np.abs(point))
        near, far = (
            self.value(point + np.diag(reach * widths)) - self.value(point - np.diag(reach * widths))
            for reach in (1, 2)
        )
        return (8 * near - far) / (12 * widths)
