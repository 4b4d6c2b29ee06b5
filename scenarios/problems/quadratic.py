"""The table of a `quadratic` cost, checked, as a brief holds it."""

from collections.abc import Mapping
from typing import Any

from agent.errors import InputError, counted
from scenarios.problems.constraint_tables import full_vector
from scenarios.sections import Section, validate
from scenarios.values import Number, Vector


class QuadraticKeys(Section):
    Q: list[list[Number]]
    q: Vector = [0.0]


def read_quadratic(given: Mapping[str, Any]) -> dict[str, Any]:
    if "Q" not in given:
        raise InputError("a quadratic cost needs the matrix Q, as a capital. Add it, as in Q = [[2, 0], [0, 2]].")
    is_one_number = not isinstance(given["Q"], list)
    keys = validate(QuadraticKeys, {**given, "Q": [[given["Q"]]] if is_one_number else given["Q"]})
    for number, row in enumerate(keys.Q, start=1):
        if len(row) != len(keys.Q):
            raise InputError(
                f"row {number} of Q has {counted(len(row), 'number')}, and Q has {counted(len(keys.Q), 'row')}. "
                "Make it square."
            )
    return {"matrix": keys.Q, "vector": full_vector("q", keys.q, len(keys.Q))}
