"""The allocation of several resources, as a cost on their prices."""

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from agent.arrays import TINY, Array
from agent.costs.base import FORMULAS_PER_CALL, STACKED_HESSIAN, Ability, stacked
from agent.costs.dispatch import SUPPLIES, Supplier
from agent.expressions.syntax import Variables

if TYPE_CHECKING:
    from agent.expressions.compiling import Call, Part

OF_AN_ALLOCATION = Variables("p", ("i",), "Write it in the outputs: p, or p1 to p{n}. It may also use i and pi.")
NO_CONDITIONS = np.empty(0)  # such an expression has neither the time nor a kink

ITERATIONS = 100
HALVINGS = 60
SUFFICIENT_DECREASE = 1e-4  # the share of the fall that its slope promises, which a step must achieve
COST_PRECISION = 1e-14  # of a cost, relative to its terms
AT_REST = 1e-11  # a Newton step this short, relative to the output, is the last one needed
CLOSING_IN = 1e-3  # of the first step. If the last is longer, the profit may have no maximum.
LONGEST_STEP = 1e3  # times 1 + |p|: where the cost has almost no curvature, this stands in for it


ALLOCATES = Ability["Allocation"]("its outputs are several resources, whose cost is an expression")


class Allocation(Supplier):
    """Allocation: s holds the prices at which the agents' outputs meet the summed demand for several resources.

    The agent makes the outputs p between `lower` and `upper`, at a strictly convex cost. This is the dual: its best
    profit at the prices s, less the price of its demand.

    Args:
        cost: An expression, in the outputs p.
        position: The value of `i` in it.
    """

    abilities = (SUPPLIES, ALLOCATES, STACKED_HESSIAN)

    def __init__(
        self, cost: str, demand: Sequence[float], lower: Sequence[float], upper: Sequence[float], position: int
    ) -> None:
        self.demand = np.array(demand, dtype=float)
        self.lower = np.array(lower, dtype=float)
        self.upper = np.array(upper, dtype=float)
        self._texts = [(cost, len(demand), position, OF_AN_ALLOCATION)]  # of each agent in a stack
        self._last_prices = np.empty(0)
        self._last_power = np.empty(0)

    def _stack_key(self) -> Hashable:
        return ()

    @classmethod
    def _stack(cls, costs: Sequence[Self]) -> Self:
        stack = stacked(costs, "demand", "lower", "upper")
        stack._texts = [text for cost in costs for text in cost._texts]
        stack.__dict__.pop("_calls", None)
        return stack

    @cached_property
    def _calls(self) -> dict["Part", list[tuple[slice, "Call"]]]:
        from agent.expressions.compiling import compile_part  # loads SymEngine

        groups = [slice(first, first + FORMULAS_PER_CALL) for first in range(0, len(self._texts), FORMULAS_PER_CALL)]
        compile_group = partial(compile_part, smoothed=False, llvm=False)
        parts: tuple[Part, ...] = ("value", "gradient", "hessian")
        return {part: [(each, compile_group(tuple(self._texts[each]), part)) for each in groups] for part in parts}

    def _evaluate(self, part: "Part", power: Array) -> Array:
        """Gives a row for each output, flattened."""
        by_agent = power.reshape(len(power), len(self._texts), -1)
        results = [call(by_agent[:, group], NO_CONDITIONS) for group, call in self._calls[part]]
        return np.concatenate(results, axis=1).reshape(*power.shape[:-1], -1)

    @property
    def middle(self) -> Array:
        """An output well within the limits."""
        low = np.where(np.isfinite(self.lower), self.lower, np.minimum(0, self.upper - 2))
        high = np.where(np.isfinite(self.upper), self.upper, np.maximum(0, low) + 2)
        return (low + high) / 2

    def cost_of(self, power: Array) -> Array:
        """Gives the cost at each row of `power`."""
        return self._evaluate("value", power)[..., 0]

    def cost_of_making(self, output: Array) -> float:
        return float(self.cost_of(output[None])[0])

    def curvature_of(self, power: Array) -> Array:
        return self._evaluate("hessian", power).reshape(*power.shape, -1)

    def power(self, s: Array) -> Array:
        """The most profitable outputs at each row of prices. NaN where the profit has no maximum."""
        if not np.array_equal(s, self._last_prices):
            start = self.middle + np.zeros(s.shape)
            if self._last_power.shape == s.shape:  # from one step to the next, the prices change little
                start = np.where(np.isfinite(self._last_power), self._last_power, start)
            self._last_power = self._most_profitable(s, start)
            self._last_prices = s.copy()
        return self._last_power

    def value(self, s: Array) -> Array:
        power = self.power(s)
        return np.vecdot(s, power - self.demand) - self.cost_of(power)

    def gradient(self, s: Array) -> Array:
        return self.power(s) - self.demand

    def hessian(self, s: Array) -> Array:
        power = self.power(s)
        is_free = (self.lower < power) & (power < self.upper)
        both_free = is_free[..., None, :] & is_free[..., None]
        least = (
            COST_PRECISION * (1 + np.abs(s)) / (1 + np.abs(power))
        )  # for a cost such as p⁴, which is flat at one point
        return both_free * np.linalg.inv(_among(is_free, self.curvature_of(power), least))

    def _most_profitable(self, prices: Array, power: Array) -> Array:
        """By Bertsekas's projected Newton method (SIAM Journal on Control and Optimization 20(2), 1982)."""
        moves = []
        for _ in range(ITERATIONS):
            slope = self._evaluate("gradient", power) - prices
            step = self._newton_step(power, slope)
            whole = (power + step).clip(self.lower, self.upper)
            move = np.abs(whole - power)
            moves.append(move.max(axis=-1, keepdims=True))
            moving = (move > AT_REST * (np.abs(power) + AT_REST)).any(axis=-1, keepdims=True)
            if not moving.any():
                break
            power = np.where(moving, self._far_enough_down(prices, power, slope, moving * step), power)
        # Where the cost is flat at the answer, as p⁴ is at 0, each step is only a fixed share of the one before.
        is_closing_in = moves[-1] <= CLOSING_IN * moves[0]
        return np.where(moving & ~is_closing_in, np.nan, whole)

    def _newton_step(self, power: Array, slope: Array) -> Array:
        """An output that would reach a limit by itself steps by itself, so that clipping it does not spoil the rest."""
        curvature = self.curvature_of(power)
        least = np.abs(slope) / (LONGEST_STEP * (1 + np.abs(power))) + TINY
        alone = power - slope / (np.abs(np.nan_to_num(curvature.diagonal(0, -2, -1))) + least)
        is_free = (self.lower < alone) & (alone < self.upper)
        return -np.linalg.solve(_among(is_free, curvature, least), slope[..., None])[..., 0]

    def _far_enough_down(self, prices: Array, power: Array, slope: Array, step: Array) -> Array:
        """The step, halved until the loss falls as its slope promises."""
        cost = self.cost_of(power)
        allowance = COST_PRECISION * (np.abs(cost) + np.vecdot(np.abs(prices), np.abs(power)))
        for _ in range(HALVINGS):
            tried = (power + step).clip(self.lower, self.upper)
            change = self.cost_of(tried) - cost - np.vecdot(prices, tried - power)
            too_far = ~(change <= SUFFICIENT_DECREASE * np.vecdot(slope, tried - power) + allowance)
            if not too_far.any():
                break
            step = np.where(too_far[..., None], step / 2, step)
        return tried

    @classmethod
    def outputs(cls, arguments: Mapping[str, Any], s: Array) -> dict[str, Any]:
        own = cls(**{key: value for key, value in arguments.items() if key != "kind"})
        return {"output": own.power(s[None])[0]}


def _among(is_free: Array, curvature: Array, least: Array) -> Array:
    """The curvature without any coupling to the outputs that are not free, and with `least` added to its diagonal."""
    identity = np.eye(is_free.shape[-1], dtype=bool)
    kept = (is_free[..., None, :] & is_free[..., None]) | identity
    return np.nan_to_num(np.where(kept, curvature, 0)) + identity * np.nan_to_num(least, nan=1)[..., None]
