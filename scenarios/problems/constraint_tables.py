"""A constraint written as a table, such as { kind = "ball", radius = 2 }."""

import math
from typing import Any

from agent.constraints.spec import BALL, BOX, HALFSPACE, LINEAR, ConstraintSpec, ball
from agent.costs.spec import EXPRESSION
from agent.errors import InputError, counted
from agent.expressions.syntax import Bounds
from scenarios.problem_schema import Constraint

_KEYS: dict[str, dict[str, Any]] = {  # with their defaults
    BOX: {"lower": [-math.inf], "upper": [math.inf]},
    BALL: {"centre": [0.0], "radius": None},
    HALFSPACE: {"normal": None, "offset": None},
    LINEAR: {"a": None, "b": None},
    EXPRESSION: {"text": None},
}
_SPELT = {"a": "A"}  # keys are read in any letter case, and a matrix is known by its capital


def read_table(table: Constraint, dimension: int, position: int, bounds: Bounds | None = None) -> list[ConstraintSpec]:
    """`position` and `bounds` are for a constraint that is text: see `read_text`."""
    keys = _complete(table)
    if table.kind == EXPRESSION:
        from scenarios.problems.constraint_text import read_text  # loads SymEngine

        return read_text(keys["text"], dimension, position, bounds)
    if table.kind == LINEAR:
        return [_linear(keys["a"], keys["b"], dimension)]
    keys = {
        key: full_vector(key, value, dimension) if isinstance(value, list) else value for key, value in keys.items()
    }
    if table.kind == BOX:
        check_bounds("the box is empty", keys["lower"], keys["upper"])
    if table.kind == HALFSPACE and not any(keys["normal"]):
        raise InputError("the normal is zero, so it bounds no half-space. Give one such as [1, 0].")
    return [ball(**keys) if table.kind == BALL else ConstraintSpec(table.kind, keys)]


def full_vector(key: str, vector: list[float], dimension: int) -> list[float]:
    """A single number stands for every coordinate."""
    if len(vector) not in (1, dimension):
        raise InputError(f"{key} has {len(vector)} coordinates, and the dimension is {dimension}. Make them agree.")
    return vector * dimension if len(vector) == 1 else vector


def check_bounds(cause: str, lower: list[float], upper: list[float]) -> None:
    for axis, (low, high) in enumerate(zip(lower, upper, strict=True), start=1):
        if low > high or math.inf in (low, -high):
            raise InputError(
                f"{cause}: in coordinate {axis}, lower is {low:g} and upper is {high:g}. "
                "Give a lower bound that is at most the upper."
            )


def _complete(table: Constraint) -> dict[str, Any]:
    keys = dict(_KEYS[table.kind])
    for key, value in table:
        key = "centre" if key == "center" else key
        if key != "kind" and value is not None:
            if key not in keys:
                wanted = " and ".join(_SPELT.get(each, each) for each in keys)
                raise InputError(f"a {table.kind} constraint has no '{_SPELT.get(key, key)}'. Give it {wanted}.")
            keys[key] = value
    for key, value in keys.items():
        if value is None:
            raise InputError(f"a {table.kind} constraint needs the key '{_SPELT.get(key, key)}'. Add it.")
    return keys


def _linear(a: list[list[float]], b: list[float], dimension: int) -> ConstraintSpec:
    if not a:
        raise InputError("A has no rows. Give it one for each inequality, as in A = [[1, 0], [1, 1]].")
    if len(b) not in (1, len(a)):
        raise InputError(f"A has {counted(len(a), 'row')}, and b has {len(b)} numbers. Give b one for each row.")
    b = b * len(a) if len(b) == 1 else b
    for number, (row, bound) in enumerate(zip(a, b, strict=True), start=1):
        if len(row) != dimension:
            raise InputError(
                f"row {number} of A has {counted(len(row), 'number')}, and the dimension is {dimension}. "
                "Give A a row for each inequality, and a column for each coordinate."
            )
        if not any(row) and bound < 0:
            raise InputError(f"row {number} of A is zero and its b is {bound:g}, so it holds for no s. Correct it.")
    return ConstraintSpec(LINEAR, {"a": a, "b": b, "equal": False})
