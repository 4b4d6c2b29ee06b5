"""problem.constraint and problem.l1, checked, as a brief holds them."""

import math
from typing import Any

from agent.algorithms import ALGORITHMS
from agent.algorithms.base import Algorithm
from agent.errors import InputError, join_some, located
from scenarios.schema import Constraint, Problem

_KEYS: dict[str, dict[str, Any]] = {  # with their defaults
    "box": {"lower": [-math.inf], "upper": [math.inf]},
    "ball": {"centre": [0.0], "radius": None},
    "halfspace": {"normal": None, "offset": None},
}


def check_honoured(problem: Problem, algorithm: type[Algorithm]) -> None:
    if (problem.constraint or problem.l1) and not algorithm.proximal:
        able = join_some([name for name, each in ALGORITHMS.items() if each.proximal])
        raise InputError(
            f"problem.{'constraint' if problem.constraint else 'l1'}: {algorithm.name} cannot honour it. "
            f"Use one of {able}. A plugin can, if it applies self.me.prox and sets proximal = True."
        )


def read_constraint(problem: Problem, dimension: int) -> dict[str, Any] | None:
    if (given := problem.constraint) is None:
        return None
    with located("problem.constraint"):
        keys = _complete(given, dimension)
        if problem.l1 and given.kind != "box":
            raise InputError(f"l1 goes with a box or with no set, not a {given.kind}. Use a box, or leave one out.")
        for axis, (low, high) in enumerate(zip(keys.get("lower", ()), keys.get("upper", ()), strict=True), start=1):
            if low > high or math.inf in (low, -high):
                raise InputError(
                    f"the box is empty: in coordinate {axis}, lower is {low:g} and upper is {high:g}. "
                    "Give a lower bound that is at most the upper."
                )
        if not any(keys.get("normal", [1])):
            raise InputError("the normal is zero, so it bounds no half-space. Give one such as [1, 0].")
    return {"kind": given.kind, **keys}


def _complete(given: Constraint, dimension: int) -> dict[str, Any]:
    keys = dict(_KEYS[given.kind])
    for key, value in given:
        key = "centre" if key == "center" else key
        if key != "kind" and value is not None:
            if key not in keys:
                raise InputError(f"a {given.kind} has no '{key}'. Give it {' and '.join(keys)}.")
            keys[key] = value
    for key, value in keys.items():
        if value is None:
            raise InputError(f"a {given.kind} needs the key '{key}'. Add it.")
        if isinstance(value, list):
            if len(value) not in (1, dimension):
                raise InputError(
                    f"{key} has {len(value)} coordinates, and the dimension is {dimension}. Make them agree."
                )
            keys[key] = value * dimension if len(value) == 1 else value
    return keys
