"""Economic dispatch, as a cost on the price."""

from abc import abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from agent.arrays import Array
from agent.costs.base import Ability, Cost, stacked
from agent.errors import InputError

DEMAND_SLACK = 1e-12  # of the summed limits, by which the demand may lie outside them
LEAST_RISE = 0.03  # of a generator's marginal cost from its min to its max, relative to 1 + |b|, that needs no easing
CONSTANT = "constant"  # an optional last column, which counts toward the total cost alone
COLUMNS = ("demand", "a", "b", "min", "max", CONSTANT)
SAME_PRICE = 1e-12  # relative. A linear generator whose b is this near to the price may make any output.


SUPPLIES = Ability["Supplier"]("s is a price, at which it makes an output toward the summed demand")
HAS_GENERATORS = Ability["Dispatch"]("its output comes from generators, each with a quadratic cost and limits")


class Supplier(Cost):
    """The dual cost of an agent that has a `demand`, and makes whatever output is most profitable at the price s."""

    convex = True
    demand: Any  # a number, or one for each resource

    @abstractmethod
    def power(self, s: Array) -> Array:
        """Gives the most profitable outputs, at each row of prices."""

    def supply(self, s: Array) -> Array:
        """Gives how much of each resource those outputs make, like `s`."""
        return self.power(s)

    @abstractmethod
    def cost_of_making(self, output: Array) -> float:
        """Gives the least cost at which it makes that much."""


class Dispatch(Supplier):
    """Economic dispatch: s is the price at which the generators' output meets the summed demand.

    A generator makes p between its limits, at the cost a·p² + b·p. This is the dual: the profit of the agent's own
    generators at the price s, less the price of its demand. A flexible load is a generator whose output is negative.
    A row whose `min` and `max` are both 0 holds demand alone.
    """

    abilities = (SUPPLIES, HAS_GENERATORS)
    reads_columns = COLUMNS[:-1]
    coordinate_names = ("price",)

    def __init__(self, data: Array) -> None:
        demand, a, b, low, high, *constants = data.T
        self.constant = float(np.sum(constants))
        is_generator = (low != 0) | (high != 0)
        self.demand: Any = float(demand.sum())
        self.a = a[is_generator]
        self.b = b[is_generator]
        self.low = low[is_generator]
        self.high = high[is_generator]

    @classmethod
    def for_each_point(cls, data: Array) -> Self:
        """From (points, rows, columns), gives a cost that evaluates each of so many points on its own rows."""
        cost = cls(data[0])
        demands, cost.a, cost.b, cost.low, cost.high, *_ = np.moveaxis(data, -1, 0)
        cost.demand = demands.sum(axis=-1, keepdims=True)
        return cost

    @property
    def stiffness(self) -> Array:
        """Each generator's ρ: what `newton` adds to the slope of its marginal cost, while its output changes."""
        span = self.high - self.low
        least_slope = LEAST_RISE * (1 + np.abs(self.b)) / np.where(span > 0, span, np.inf)
        return np.maximum(0, least_slope - 2 * self.a)

    @property
    def has_linear_generator(self) -> bool:
        return bool(((self.a == 0) & (self.low < self.high)).any())

    def power(self, s: Array) -> Array:
        """The most profitable output of each generator, at each price: (points, generators).

        At the price b, a linear generator earns the same with any output. This gives its min.
        """
        is_linear = self.a == 0
        wanted = (s - self.b) / np.where(is_linear, 1, 2 * self.a)
        power: Array = np.where(is_linear & (wanted > 0), self.high, wanted)
        power = np.where(is_linear & (wanted <= 0), self.low, power)
        return power.clip(self.low, self.high)

    def power_for(self, total: float) -> Array:
        """The cheapest outputs that add up to `total`. Generators that tie make the same share of their ranges."""
        if not len(self.a):
            return np.empty(0)
        corners = np.unique([self.b + 2 * self.a * self.low, self.b + 2 * self.a * self.high])
        just_above = corners + SAME_PRICE * np.abs(corners) + np.finfo(float).tiny
        # From each of these prices to the next, every output is linear in the total.
        outputs = self.power(np.sort(np.concatenate([corners, just_above]))[:, None])
        return np.array([np.interp(total, outputs.sum(axis=1), own) for own in outputs.T])

    def cost_of_making(self, output: Array) -> float:
        power = self.power_for(output.item())
        return float((self.a * power + self.b) @ power + self.constant)

    def value(self, s: Array) -> Array:
        power = self.power(s)
        profits = (s - self.b - self.a * power) * power
        return profits.sum(axis=-1) - (self.demand * s)[:, 0]

    def supply(self, s: Array) -> Array:
        return self.power(s).sum(axis=-1, keepdims=True)

    def gradient(self, s: Array) -> Array:
        return self.supply(s) - self.demand

    def hessian(self, s: Array) -> Array:
        power = self.power(s)
        between_limits = (self.low < power) & (power < self.high)
        return (between_limits / np.where(self.a > 0, 2 * self.a, np.inf)).sum(axis=-1)[:, None, None]

    def _stack_key(self) -> Hashable:
        return ()

    @classmethod
    def _stack(cls, costs: Sequence[Self]) -> Self:
        stack = stacked(costs, "a", "b", "low", "high")
        stack.demand = np.array([[cost.demand] for cost in costs])
        return stack

    @classmethod
    def check_together(cls, arguments: Mapping[str, Mapping[str, Any]], *, alone: bool) -> None:
        costs = {agent: cls(own["data"]) for agent, own in arguments.items()}
        for agent, cost in costs.items():
            cost._check_generators(agent)
        demand = sum(cost.demand for cost in costs.values())
        least = sum(cost.low.sum() for cost in costs.values())
        most = sum(cost.high.sum() for cost in costs.values())
        if alone and not is_between(least, demand, most):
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
            if a < 0:
                raise InputError(
                    f"agent {agent} has a generator with a = {a:g}, so its cost a·p² + b·p is not convex. "
                    "Give an a of at least 0."
                )

    @classmethod
    def outputs(cls, arguments: Mapping[str, Any], s: Array) -> dict[str, Any]:
        power = cls(arguments["data"]).power(s[None])[0]
        return {"output": float(power.sum()), "outputs": power}


class SupplyCurves:
    """Several agents' supply less their demand, against the price. Each is a broken line, and level beyond its ends.

    A linear generator makes it vertical. The limits must be finite.
    """

    def __init__(self, costs: Sequence[Dispatch]) -> None:
        curves = list(map(_corners, costs))
        most = max(curve.shape[1] for curve in curves)
        padded = [np.pad(curve, ((0, 0), (1, 1 + most - curve.shape[1])), mode="edge") for curve in curves]
        self._prices, self._surpluses = np.stack(padded, axis=1)  # the first corner and the last stand twice

    def proximal_point(self, centre: Array, stiffness: Array) -> Array:
        """Gives the price at which surplus + stiffness · (price − centre) is zero, as (runs, agents, 1)."""
        slopes = self._surpluses + stiffness * (self._prices - centre)
        before = (slopes[..., 1:-1] < 0).sum(axis=-1, keepdims=True)
        agents = np.arange(len(self._prices))[:, None]
        price, next_price = self._prices[agents, before], self._prices[agents, before + 1]
        surplus, next_surplus = self._surpluses[agents, before], self._surpluses[agents, before + 1]
        is_vertical = (next_price == price) & (next_surplus > surplus)
        steepness = (next_surplus - surplus) / np.where(next_price > price, next_price - price, 1)
        crossing = centre - (surplus + steepness * (centre - price)) / (stiffness + steepness)
        return np.where(is_vertical, price, crossing)


def _corners(cost: Dispatch) -> Array:
    """Gives a row of prices, and one of the surpluses there."""
    if not len(cost.a):
        return np.array([[0.0], [-cost.demand]])
    prices = np.unique([cost.b + 2 * cost.a * cost.low, cost.b + 2 * cost.a * cost.high])[:, None]
    just_below = cost.power(prices)
    just_above = np.where((cost.a == 0) & (prices == cost.b), cost.high, just_below)
    surpluses = np.column_stack([just_below.sum(axis=1), just_above.sum(axis=1)]) - cost.demand
    return np.array([prices.repeat(2), surpluses.ravel()])


def is_between(least: float, demand: float, most: float) -> bool:
    """Up to the rounding of the sums."""
    slack = DEMAND_SLACK * sum(abs(limit) for limit in (least, most) if np.isfinite(limit))
    return bool(least - slack <= demand <= most + slack)
