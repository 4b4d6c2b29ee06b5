"""A Python function as a cost."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from agent.arrays import Array
from agent.costs.base import Ability, Cost

WIDTH = 1e-4  # of a difference, relative to 1 + |s|: about where rounding and truncation balance at fourth order


COUNTS_CALLS = Ability["Function"]("it calls the user's function, perhaps several times for one gradient")


class Function(Cost):
    """`function(s)` takes one point, and returns its value or a pair of value and gradient.

    One that needs a second argument gets the time. Without a gradient, fourth-order central differences stand in.
    """

    abilities = (COUNTS_CALLS,)

    def __init__(self, function: Callable[..., Any]) -> None:
        self.moves = takes_time(function)
        self.calls = 0
        self._given = function

    def _function(self, point: Array) -> Any:
        self.calls += 1
        return self._given(point, self.time) if self.moves else self._given(point)

    def value(self, s: Array) -> Array:
        results = (self._function(point.copy()) for point in s)
        return np.array([result[0] if isinstance(result, tuple) else result for result in results], dtype=float)

    def gradient(self, s: Array) -> Array:
        return np.array([self._gradient_at(point) for point in s], dtype=float)

    def gives_gradient(self, point: Array) -> bool:
        return isinstance(self._function(point.copy()), tuple)

    def _gradient_at(self, point: Array) -> Any:
        result = self._function(point.copy())
        if isinstance(result, tuple):
            return np.full_like(point, np.nan) if np.isnan(result[0]).any() else result[1]  # NaN outside its domain
        widths = WIDTH * (1 + np.abs(point))
        near = self._central_differences(point, widths)
        far = self._central_differences(point, 2 * widths)
        return (8 * near - far) / (12 * widths)

    def _central_differences(self, point: Array, widths: Array) -> Array:
        return self.value(point + np.diag(widths)) - self.value(point - np.diag(widths))


def takes_time(function: Callable[..., Any]) -> bool:
    """Whether it needs a second argument. Raises TypeError where it takes neither (s) nor (s, t)."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # some built-in functions show none
        return False
    try:
        signature.bind(None)
    except TypeError:
        signature.bind(None, None)
        return True
    return False
