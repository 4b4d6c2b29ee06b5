"""The kinds of cost, by name."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from agent.costs.allocation import Allocation
from agent.costs.base import Cost
from agent.costs.dispatch import HAS_GENERATORS, Dispatch
from agent.costs.fitting import Hinge, Huber, LeastSquares, Logistic, Quantile
from agent.costs.function import Function
from agent.costs.quadratic import Average, NoCost, Quadratic
from agent.costs.spec import EXPRESSION, FUNCTION, NO_COST, CostSpec
from agent.errors import InputError
from agent.usercode import find_function, remember_source

BUILT_IN: dict[str, type[Cost]] = {
    "huber": Huber,
    "least-squares": LeastSquares,
    "logistic": Logistic,
    "quantile": Quantile,
    "hinge": Hinge,
    "dispatch": Dispatch,
    "allocation": Allocation,
    "average": Average,
    "quadratic": Quadratic,
}
COSTS = dict(BUILT_IN)

CostClass = TypeVar("CostClass", bound=type[Cost])


def register_cost(kind: str) -> Callable[[CostClass], CostClass]:
    """Gives a class decorator that makes a `Cost` available in scenarios, as `{ kind = "...", ... }`.

    The other keys of that table go to the class's constructor. `data` and `target` arrive as arrays of the agent's
    own rows. A plugin may take the name of a built-in. Runs then warn of it, and record it.

    Args:
        kind: The name, in any letter case.

    Returns:
        The decorator, which returns the class itself.

    Raises:
        InputError: The name is not text, or the class is no `Cost`.
    """
    if not isinstance(kind, str):
        raise InputError('register_cost needs a name, as in @consensim.register_cost("mine").')
    if kind.lower() in (EXPRESSION, FUNCTION, NO_COST):
        raise InputError(f"'{kind}' stands for a cost that is given as text, as a function or not at all. Rename it.")

    def register(cost: CostClass) -> CostClass:
        if not (isinstance(cost, type) and issubclass(cost, Cost)):
            raise InputError(
                f"the cost {kind} must be a subclass of consensim.Cost. Write: class Mine(consensim.Cost):"
            )
        remember_source(cost)
        COSTS[kind.lower()] = cost
        return cost

    return register


def traits_of(kind: str) -> type[Cost]:
    """Gives the class to read a cost's traits from. An expression and a function have the defaults."""
    return COSTS.get(kind, Cost)


def is_plugin(kind: str) -> bool:
    return kind in COSTS and COSTS[kind] is not BUILT_IN.get(kind)


def function_names(specs: Iterable[CostSpec]) -> list[str]:
    return sorted({spec.function_name for spec in specs if spec.kind == FUNCTION})


def build_cost(spec: CostSpec) -> Cost:
    """Any kind but an expression, which `CostBank` compiles together with its fellows."""
    if spec.kind == NO_COST:
        return NoCost()
    if spec.kind == FUNCTION:
        return Function(find_function(spec.function_name))
    return COSTS[spec.kind](**with_arrays(spec).arguments)


def with_arrays(spec: CostSpec) -> CostSpec:
    """In an agent's process, its rows have come through JSON, as lists."""
    rows = {key: np.array(spec.arguments[key], dtype=float) for key in ("data", "target") if key in spec.arguments}
    return spec.with_arguments(**rows)


def count_rows(spec: CostSpec) -> int:
    """Gives how many rows a mini-batch can be drawn from. It is 0 for a cost that offers none."""
    kind = traits_of(spec.kind)
    if kind.sampled_gradient is Cost.sampled_gradient:
        return 0
    counts_itself = kind.count_rows is not Cost.count_rows
    return int(build_cost(spec).count_rows() or 0) if counts_itself else len(spec.arguments.get("data", ()))


def generators_of(cost: CostSpec) -> Dispatch | None:
    return Dispatch(cost.arguments["data"]) if HAS_GENERATORS.is_of(traits_of(cost.kind)) else None
