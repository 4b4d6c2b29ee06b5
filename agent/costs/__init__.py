"""The kinds of cost, by name. A brief holds a cost as a JSON table with a `kind`."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from agent.costs.base import Cost
from agent.costs.fitting import Huber, LeastSquares, Logistic
from agent.costs.function import Function
from agent.errors import InputError
from agent.usercode import find_function

BUILT_IN: dict[str, type[Cost]] = {"huber": Huber, "least-squares": LeastSquares, "logistic": Logistic}
COSTS = dict(BUILT_IN)

CostClass = TypeVar("CostClass", bound=type[Cost])


def register_cost(kind: str) -> Callable[[CostClass], CostClass]:
    """A class decorator that makes a `Cost` available as `{ kind = "...", ... }`.

    The table's other keys go to the constructor. `data` and `target` arrive as the agent's own rows.
    """
    if not isinstance(kind, str):
        raise InputError('register_cost needs a name, as in @consensim.register_cost("mine").')
    if kind.lower() in (*BUILT_IN, "expression", "function"):
        raise InputError(f"'{kind}' is a built-in kind of cost. Choose another name.")

    def register(cost: CostClass) -> CostClass:
        COSTS[kind.lower()] = cost
        return cost

    return register


def build_cost(spec: Mapping[str, Any]) -> Cost:
    """Any kind but an expression, which `CostBank` compiles together with its fellows."""
    if spec["kind"] == "function":
        return Function(find_function(spec["name"]))
    arguments = {key: value for key, value in spec.items() if key != "kind"}
    arguments |= {key: np.array(spec[key], dtype=float) for key in ("data", "target") if key in spec}
    return COSTS[spec["kind"]](**arguments)
