"""The kinds of cost, by name. A brief holds a cost as a JSON table with a `kind`."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from agent.costs.average import Average
from agent.costs.base import Cost
from agent.costs.dispatch import Dispatch
from agent.costs.fitting import Huber, LeastSquares, Logistic
from agent.costs.function import Function
from agent.errors import InputError
from agent.usercode import find_function, remember_source

BUILT_IN: dict[str, type[Cost]] = {
    "huber": Huber,
    "least-squares": LeastSquares,
    "logistic": Logistic,
    "dispatch": Dispatch,
    "average": Average,
}
COSTS = dict(BUILT_IN)
EXPRESSION, FUNCTION = "expression", "function"  # given as text and as a callable, not as tables
# A plugin may take any later name, since it may have had it first.
RESERVED = (EXPRESSION, FUNCTION, "huber", "least-squares", "logistic")

CostClass = TypeVar("CostClass", bound=type[Cost])


def register_cost(kind: str) -> Callable[[CostClass], CostClass]:
    """A class decorator that makes a `Cost` available as `{ kind = "...", ... }`.

    The table's other keys go to the constructor. `data` and `target` arrive as the agent's own rows.
    """
    if not isinstance(kind, str):
        raise InputError('register_cost needs a name, as in @consensim.register_cost("mine").')
    if kind.lower() in RESERVED:
        raise InputError(f"'{kind}' is a built-in kind of cost. Choose another name.")

    def register(cost: CostClass) -> CostClass:
        remember_source(cost)
        COSTS[kind.lower()] = cost
        return cost

    return register


def traits_of(spec: Mapping[str, Any]) -> type[Cost]:
    """The class to read a cost's traits from. A plugin's need not be a `Cost`, and then has none."""
    kind = COSTS.get(spec["kind"], Cost)
    return kind if isinstance(kind, type) and issubclass(kind, Cost) else Cost


def is_plugin(kind: str) -> bool:
    return kind in COSTS and COSTS[kind] is not BUILT_IN.get(kind)


def function_names(specs: Iterable[Mapping[str, Any]]) -> list[str]:
    return sorted({spec["name"] for spec in specs if spec["kind"] == FUNCTION})


def build_cost(spec: Mapping[str, Any]) -> Cost:
    """Any kind but an expression, which `CostBank` compiles together with its fellows."""
    if spec["kind"] == FUNCTION:
        return Function(find_function(spec["name"]))
    arguments = {key: value for key, value in spec.items() if key != "kind"}
    arguments |= {key: np.array(spec[key], dtype=float) for key in ("data", "target") if key in spec}
    return COSTS[spec["kind"]](**arguments)
