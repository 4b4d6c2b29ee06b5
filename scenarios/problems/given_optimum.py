"""problem.optimum and agents.ID.optimum: numbers, or expressions in the time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from agent.arrays import Array
from agent.costs.expressions.syntax import uses_name
from agent.errors import InputError, located, name_agents
from scenarios.schema import CheckedScenario
from scenarios.tables.quantities import to_number


def optimum_at(
    given: list[Any], dimension: int, time: float, place: str = "problem.optimum", position: int = 0
) -> Array:
    """`position` is the value of `i`, in an agent's target."""
    with located(f"{place}, at t = {time:g}" if time else place):
        point = np.hstack([_coordinates(item, time, position) for item in given] or [[]])
        if len(point) != dimension:
            raise InputError(f"it has {len(point)} coordinates, and the dimension is {dimension}. Make them agree.")
    return point


def targets_of(checked: CheckedScenario, ids: Sequence[str]) -> list[tuple[str, list[Any]]]:
    """Each agent's, with the key that gives it."""
    own = {name: agent.optimum for name, agent in checked.agents.items() if agent.optimum is not None}
    common = checked.problem.optimum
    if common is None and (missing := [name for name in ids if name not in own]):
        raise InputError(
            f"agents.{missing[0]}.optimum: some agents have a target, and there is none for {name_agents(missing)}. "
            "Give each agent one, or set problem.optimum for the rest."
        )
    return [(f"agents.{name}.optimum", own[name]) if name in own else ("problem.optimum", common or []) for name in ids]


def optimum_moves(given: list[Any] | None) -> bool:
    """Whether one of its expressions uses t."""
    return any(uses_name(item, "t") for item in given or ())


def _coordinates(item: Any, time: float, position: int) -> Any:
    try:
        return to_number(item)
    except ValueError as error:
        if not isinstance(item, str):
            raise InputError(str(error)) from None
    from agent.costs.expressions.formula import evaluate_at  # loads SymEngine

    return evaluate_at(item, time, position)
