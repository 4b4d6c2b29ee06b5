"""Readings that come one by one, to a node. Each does to its cost what a row of the scenario's table would."""

import math
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from agent.costs import traits_of
from agent.costs.readings import joined, replaced
from agent.costs.spec import CostSpec
from agent.errors import InputError, join_some

Reading: TypeAlias = dict[str, float | str]  # as it was given, by column. Only a label is text.
INTERCEPT = "intercept"  # the column of ones in a fit's rows


@dataclass(frozen=True)
class Column:
    """A value is multiplied by `factor`, and then has `offset` added, on its way to the cost's `key`."""

    name: str
    key: str
    unit: str = ""
    factor: float = 1.0
    offset: float = 0.0
    signs: Mapping[str, float] = field(default_factory=dict)  # in a column of labels: that of each, by `label_text`

    @property
    def heading(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    def read(self, given: Any) -> float | str:
        """Gives it as a number or a label. Raises an InputError if it is neither."""
        if self.signs:
            if (label := label_text(given)) not in self.signs:
                raise InputError(f"{self.name} is none of the labels {join_some(list(self.signs))}.")
            return label
        if (number := _as_a_number(given)) is None:
            raise InputError(f"{self.name} is not a finite number.")
        return number

    def for_the_cost(self, value: float | str) -> float:
        return self.signs[value] if isinstance(value, str) else value * self.factor + self.offset


@dataclass(frozen=True)
class Intake:
    """The readings that one agent's cost takes.

    Attributes:
        columns: Empty if it takes none.
        first: Its readings at time 0. Only a fit has several.
    """

    columns: tuple[Column, ...] = ()
    first: tuple[Reading, ...] = ()

    def read(self, given: Mapping[str, Any]) -> tuple[Reading, list[str]]:
        """Gives the values for its columns, and the names of the others. A null is a gap."""
        if not self.columns:
            raise InputError("this node's cost takes none. Set problem.readings in the scenario, and deploy again.")
        by_name = {_as_a_name(name): value for name, value in given.items() if value is not None}
        if len(by_name) < sum(value is not None for value in given.values()):
            raise InputError("it names a column twice.")
        own = [column for column in self.columns if column.name in by_name]
        reading = {column.name: column.read(by_name.pop(column.name)) for column in own}
        if not reading:
            raise InputError(f"it has no value for {join_some([column.name for column in self.columns])}.")
        return reading, list(map(reprlib.repr, by_name))

    def values_of(self, reading: Reading) -> dict[str, float]:
        """Gives them as the cost has them, by its keys."""
        return {each.key: each.for_the_cost(reading[each.name]) for each in self.columns if each.name in reading}

    def cost_with(self, cost: CostSpec, reading: Reading) -> CostSpec:
        """Gives the cost once that reading has taken effect."""
        assert cost.readings is not None
        values = self.values_of(reading)
        if not traits_of(cost.kind).reads_data:
            return replace(cost, arguments=replaced(cost, values))
        if missing := [column.name for column in self.columns if column.name not in reading]:
            raise InputError(f"a row of a fit must be whole, and it lacks {join_some(missing)}.")
        row = [({INTERCEPT: 1.0} | values)[key] for key in cost.readings.names]
        return replace(cost, arguments=joined(cost.arguments, np.array([row]), cost.readings.window))


def label_text(label: Any) -> str:
    """So that 1, "+1" and 1.0 are one label, as are "Yes" and "yes"."""
    number = _as_a_number(label)
    return str(label).strip().casefold() if number is None else f"{number:.15g}"


def _as_a_number(given: Any) -> float | None:
    if isinstance(given, bool) or not isinstance(given, int | float | str | np.number):
        return None
    try:
        number = float(given)
    except (ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def _as_a_name(key: str) -> str:
    return "_".join(key.lower().split())
