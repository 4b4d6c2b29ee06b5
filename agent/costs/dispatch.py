"""Economic dispatch, as a cost on the price."""

from collections.abc import Mapping, Sequence
from typing import Any

from agent.arrays import Array
from agent.costs.base import Cost
from agent.errors import InputError

ROUNDING = 1e-12  # of the summed limits, by which the demand may lie outside them


class Dispatch(Cost):
    """Economic dispatch: s is the price at which the generators' output meets the summed demand.

    A generator makes p between its limits, at the cost a·p² + b·p. This is the dual: the profit of the agent's own
    generators at the price s, less the price of its demand. A flexible load is a generator whose output is negative.
    A row whose `min` and `max` are both 0 holds demand alone.
    """

    convex = True
    reads_columns = ("demand", "a", "b", "min", "max")
    coordinate_names = ("price",)

    def __init__(self, data: Array) -> None:
        demand, a, b, low, high = data.T
        is_generator = (low != 0) | (high != 0)
        self.demand = float(demand.sum())
        self.a = a[is_generator]
        self.b = b[is_generator]
        self.low = low[is_generator]
        self.high = high[is_generator]

    def power(self, s: Array) -> Array:
        """The most profitable output of each generator, at each price: (points, generators)."""
        power: Array = ((s - self.b) / (2 * self.a)).clip(self.low, self.high)
        return power

    def value(self, s: Array) -> Array:
        power = self.power(s)
        profits = (s - self.b - self.a * power) * power
        value: Array = profits.sum(axis=-1) - self.demand * s[:, 0]
        return value

    def gradient(self, s: Array) -> Array:
        gradient: Array = self.power(s).sum(axis=-1, keepdims=True) - self.demand
        return gradient

    def hessian(self, s: Array) -> Array:
        power = self.power(s)
        between_limits = (self.low < power) & (power < self.high)
        hessian: Array = (between_limits / (2 * self.a)).sum(axis=-1)[:, None, None]
        return hessian

    @classmethod
    def check_unread_columns(cls, names: Sequence[str]) -> None:
        if "c" in map(str.casefold, names):
            raise InputError(
                "the column c leaves open what a and b mean: some tables give the cost a·p² + b·p + c, and others "
                'a + b·p + c·p². If c is the constant, set drop = ["c"] in the cost\'s table. If c multiplies p², '
                "delete the column a, whose constant changes no price, and rename c to a."
            )

    @classmethod
    def check_together(cls, arguments: Mapping[str, Mapping[str, Any]], *, alone: bool) -> None:
        costs = {agent: cls(own["data"]) for agent, own in arguments.items()}
        for agent, cost in costs.items():
            cost._check_generators(agent)
        demand = sum(cost.demand for cost in costs.values())
        least = sum(cost.low.sum() for cost in costs.values())
        most = sum(cost.high.sum() for cost in costs.values())
        slack = ROUNDING * (abs(least) + abs(most))
        if alone and not least - slack <= demand <= most + slack:
            raise InputError(
                f"the generators cannot meet the demand of {demand:g}: together they make from {least:g} to {most:g}. "
                "Change the demand, or their min and max."
            )

    def _check_generators(self, agent: str) -> None:
        for a, low, high in zip(self.a, self.low, self.high, strict=True):
            if low > high:
                raise InputError(
                    f"agent {agent} has a generator whose min {low:g} is above its max {high:g}. Swap them."
                )
            if a <= 0:
                raise InputError(
                    f"agent {agent} has a generator with a = {a:g}. Its cost a·p² + b·p needs a > 0: give a "
                    "small one for a linear cost, or set min and max to 0 where there is no generator."
                )

    @classmethod
    def outputs(cls, arguments: Mapping[str, Any], s: Array) -> dict[str, Any]:
        power = cls(arguments["data"]).power(s[None])[0]
        return {"output": float(power.sum()), "outputs": power}
