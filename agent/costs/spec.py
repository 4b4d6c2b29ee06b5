"""A cost as a brief holds it: plain data, from which any process can build the cost."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from agent.arrays import Array
from agent.expressions.syntax import OF_A_COST, Variables

# The two kinds that a user gives as text and as a callable, and not as a table.
EXPRESSION = "expression"
FUNCTION = "function"
NO_COST = ""
TIME_ROUNDING = 1e-3  # of a step. Times are worked out in several ways, which all come this near to their step.


@dataclass(frozen=True, eq=False)
class Readings:
    """One agent's own rows that come after time 0. Each is whole: a gap has been filled with the value before."""

    names: tuple[str, ...]  # of the columns
    step_size: float
    steps: Any  # an array of the steps at which the rows take effect, in order
    rows: Any  # an array of (steps, names)
    window: int | None = None  # how many rows a fit keeps
    never_negative: tuple[str, ...] = ()  # those of the names of which that is true, also at time 0

    def __post_init__(self) -> None:
        """In an agent's process the arrays have come through JSON, as lists."""
        object.__setattr__(self, "steps", np.asarray(self.steps, dtype=np.int64))
        object.__setattr__(self, "rows", np.asarray(self.rows, dtype=float).reshape(-1, len(self.names)))

    def count_by(self, time: float) -> int:
        """Gives how many rows have taken effect by then."""
        return int(self.steps.searchsorted(int(time / self.step_size + TIME_ROUNDING), side="right"))

    def counts_by(self, times: Array) -> Array:
        """Gives the same for many times."""
        return np.asarray(self.steps.searchsorted((times / self.step_size + TIME_ROUNDING).astype(int), side="right"))

    def time_of_row(self, row: int) -> float:
        """Gives the earliest time by which `count_by` counts it. It is infinite before the first and after the last."""
        if not 0 <= row < len(self.steps):
            return np.inf if row >= 0 else -np.inf
        return float((self.steps.item(row) - TIME_ROUNDING) * self.step_size)


@dataclass(frozen=True)
class CostSpec:
    kind: str
    # For the constructor of that kind, at time 0. A function has its `name`. An expression has its `text`, and the
    # `values` of any readings, by name.
    arguments: Mapping[str, Any] = field(default_factory=dict)
    position: int = 0  # the value of `i` in an expression
    readings: Readings | None = None

    @property
    def variables(self) -> Variables:
        """The names that it may use, if the cost is an expression."""
        if self.readings:
            return OF_A_COST._replace(inputs=self.readings.names, never_negative=self.readings.never_negative)
        return OF_A_COST._replace(constants=tuple(self.arguments.get("values", {}).items()))

    @property
    def text(self) -> str:
        """The text, if the cost is an expression."""
        return str(self.arguments["text"])

    @property
    def function_name(self) -> str:
        """The name to give `find_function`, if the cost is a function."""
        return str(self.arguments["name"])

    def as_table(self) -> dict[str, Any]:
        """Its kind and its arguments, as the class methods of a `Cost` get them."""
        return {"kind": self.kind, **self.arguments}

    def with_arguments(self, **more: Any) -> Self:
        return replace(self, arguments={**self.arguments, **more})
