"""Generators whose cost is linear, or nearly so, and whose best output would thus jump with the price.

Each remembers an output, and pays ρ/2 times the square of any change from it. That is the proximal point method, and
at rest the charge is zero, so the answer is exact.
"""

from typing import NamedTuple

import numpy as np

from agent.arrays import Array, State
from agent.costs.bank import CostBank
from agent.costs.dispatch import HAS_GENERATORS

FOLLOWING = 0.5  # the remembered output moves at this share of the rate at which the price does
TRUST_RADIUS_PARTS = {
    "trust_radius": (
        "the farthest that its Newton point may lie from x, as a share of x's extent, with the sign of its last move"
    ),
    "imbalance": "the largest gap between supply and demand that its pooled model has shown",
}
SHRINKAGE = 0.7  # at each turn
GROWTH = 0.05  # for each whole way to the Newton point that x could have moved
SHORTEST = 0.005  # a sixth of the narrowest riser
SLIGHT = 1e-3  # of the largest imbalance. A smaller one moves the price in proportion.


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
        # Readings can bring up one generator where there was none, as the sun does.
        counts = (max(len(cost.a), costs.specs[agent].readings is not None) for agent, cost in owners.items())
        self._shape = (costs.agents, int(max(counts, default=0)))
        self._read_at: int | None = None  # the revision of the costs

    def _read_costs(self) -> None:
        if self._read_at == self._costs.revision:
            return
        self._read_at = self._costs.revision
        owners = HAS_GENERATORS.among(self._costs.objects)
        self._demand = np.zeros((self._costs.agents, 1))
        self._b, self._low, self._high, self._stiffness = np.zeros((4, *self._shape))
        self._steepness = np.ones(self._shape)  # how fast the marginal cost rises with the output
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
        self._read_costs()
        return np.tile((self._low + self._high) / 2, (runs, 1, 1))

    def respond(self, price: Array, remembered: Array) -> Response:
        self._read_costs()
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


def start_trust_radius(x0: Array) -> State:
    """A smaller trust radius for a price that swings.

    Generators with linear costs make the supply a staircase. On a tread the model has no curvature, and the price can
    run past a narrow riser before the network hears of it, to and fro for ever. So the trust radius shrinks whenever
    the price turns round, as in Kesten's rule (Annals of Mathematical Statistics 29(1), 1958), and grows back slowly.
    """
    return {"trust_radius": np.ones_like(x0), "imbalance": np.zeros_like(x0)}


def curvature_of_a_tread(imbalance: Array, extent: Array) -> Array:
    """Where a whole tread is optimal, the last trace of an imbalance must not drive the price far."""
    return (SLIGHT * imbalance / extent)[..., None]


def next_trust_radius(radius: Array, way: Array, rate: Array) -> Array:
    """`way` leads from x to the newton_point, and `rate` is the share of it that x moves in this step."""
    direction = np.where(way >= 0, 1, -1)
    change = np.where(direction * radius < 0, SHRINKAGE, 1 + GROWTH * rate)
    return direction * (change * np.abs(radius)).clip(SHORTEST, 1)


def within_trust_radius(way: Array, radius: Array, extent: Array) -> Array:
    longest = np.abs(radius) * extent
    return way.clip(-longest, longest)
