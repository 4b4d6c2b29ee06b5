"""problem.optimum: numbers, or expressions in the time."""

import re
from typing import Any

import numpy as np

from agent.arrays import Array
from agent.errors import InputError, located
from scenarios.tables.quantities import to_number


def optimum_at(given: list[Any], dimension: int, time: float) -> Array:
    with located(f"problem.optimum, at t = {time:g}" if time else "problem.optimum"):
        point = np.hstack([_coordinates(item, time) for item in given] or [[]])
        if len(point) != dimension:
            raise InputError(f"it has {len(point)} coordinates, and the dimension is {dimension}. Make them agree.")
    return point


def optimum_moves(given: list[Any] | None) -> bool:
    """Whether one of its expressions uses t."""
    return any(isinstance(item, str) and re.search(r"(?i)\bt\b", item) for item in given or ())


def _coordinates(item: Any, time: float) -> Any:
    try:
        return to_number(item)
    except ValueError as error:
        if not isinstance(item, str):
            raise InputError(str(error)) from None
    from agent.costs.expressions.formula import evaluate_at  # loads SymEngine

    return evaluate_at(item, time)
