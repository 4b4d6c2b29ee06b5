"""Generators whose cost is linear, or nearly so, and whose best output would thus jump with the price.

Each remembers an output, and pays ρ/2 times the square of any change from it. That is the proximal point method, and
at rest the charge is zero, so the answer is exact.
"""

from typing import NamedTuple

import numpy as np

from agent.arrays import Array
from agent.costs.bank import CostBank
from agent.costs.dispatch import HAS_GENERATORS

FOLLOWING = 0.5  # the remembered output moves at this share of the rate at which the price does


class Response(NamedTuple):
    """How each agent's generators respond to its price."""

    power: Array  # (runs, agents, generators)
    gradient: Array  # (runs, agents, 1), as the cost's would be
    curvature: Array  # likewise


class ProximalGenerators:
    """Those of several agents side by side. Where an agent has fewer than another, the rest make nothing."""

    def __init__(self, costs: CostBank) -> None:
        self._costs = costs
        owners = HAS_GENERATORS.among(costs.objects)
        self._has_another_cost = np.array([[agent not in owners] for agent in range(costs.agents)])
        self._demand = np.zeros((costs.agents, 1))
        shape = (costs.agents, max((len(cost.a) for cost in owners.values()), default=0))
        self._b, self._low, self._high, self._stiffness = np.zeros((4, *shape))
        self._steepness = np.ones(shape)  # how fast the marginal cost rises with the output
        for agent, cost in owners.items():
            own = (agent, slice(len(cost.a)))
            self._demand[agent] = cost.demand
            self._b[own] = cost.b
            self._low[own] = cost.low
            self._high[own] = cost.high
            self._stiffness[own] = cost.stiffness
            self._steepness[own] = np.where(cost.low < cost.high, 2 * cost.a + cost.stiffness, 1)

    def start(self, runs: int) -> Array:
        """The outputs that they first remember: halfway between the limits."""
        return np.tile((self._low + self._high) / 2, (runs, 1, 1))

    def respond(self, price: Array, remembered: Array) -> Response:
        power = ((price - self._b + self._stiffness * remembered) / self._steepness).clip(self._low, self._high)
        between_limits = (self._low < power) & (power < self._high)
        gradient = power.sum(axis=-1, keepdims=True) - self._demand
        curvature = (between_limits / self._steepness).sum(axis=-1, keepdims=True)
        if self._has_another_cost.any():
            gradient = np.where(self._has_another_cost, self._costs.gradient(price), gradient)
            curvature = np.where(self._has_another_cost, self._costs.hessian(price)[..., 0], curvature)
        return Response(power, gradient, np.where(np.isfinite(curvature), curvature, 0))


def follow(remembered: Array, power: Array, rate: Array) -> Array:
    """The outputs to remember next. `rate` is the share of the way to its Newton point that the price moves."""
    return remembered + FOLLOWING * rate * (power - remembered)
