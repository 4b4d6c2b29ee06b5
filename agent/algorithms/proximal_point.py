"""The proximal step of each agent's own convex cost, by Newton's method. Arrays are (runs, agents, k).

Each point stops by a test of its own, so its answer does not depend on the others that are solved with it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agent.algorithms.effort import Effort
from agent.arrays import Array, norm, squared_norm
from agent.constraints.quadratic import QuadraticModel, minimise
from agent.constraints.regulariser import AgentRegularisers
from agent.costs.bank import CostBank, has_kinks
from agent.costs.dispatch import HAS_GENERATORS, SupplyCurves
from agent.costs.spec import CostSpec

ITERATIONS = 60
HALVINGS = 60
AT_REST = 1e-13  # a step this short, relative to 1 + the point's length, ends the iteration
SUFFICIENT_DECREASE = 1e-4
VALUE_PRECISION = 1e-14
# Kinks are rounded off over each of these widths in turn. The last leaves an error of about its own size.
KINK_WIDTHS = 10.0 ** -np.arange(11)
NEAR_ENOUGH = 0.01  # of the width, before the next is taken


class _Pull(NamedTuple):
    """The term stiffness/2·‖s − centre‖²."""

    centre: Array
    stiffness: Array


class ProximalSolver:
    def __init__(
        self, specs: Sequence[CostSpec], regularisers: AgentRegularisers, dimension: int, effort: Effort
    ) -> None:
        self._effort = effort
        self._curves: tuple[int, SupplyCurves | None] | None = None  # with the revision of the costs
        self._has_kinks = np.array([[has_kinks(spec)] for spec in specs])
        self._regularisers = regularisers
        self._l1 = np.array([np.broadcast_to(each.l1, dimension) for each in regularisers.by_agent])
        self._exact = CostBank(specs, dimension)
        self._rounded = CostBank(specs, dimension, smoothed=True) if self._has_kinks.any() else self._exact

    def solve(self, centre: Array, stiffness: Array, start: Array, time: float) -> Array:
        """Minimises cost + penalty + stiffness/2·‖s − centre‖² within each agent's set."""
        pull = _Pull(centre, np.broadcast_to(stiffness, (*centre.shape[:2], 1)))
        self._exact.set_time(time)
        self._rounded.set_time(time)
        if curves := self._supply_curves():
            self._effort.add(1 + centre.shape[-1])
            return curves.proximal_point(*pull)
        x = self._regularisers.prox(start, 0.0) if self._regularisers.active else start
        if not self._has_kinks.all():
            x = self._descend(self._exact, pull, x, ~self._has_kinks, 0.0)
        before = x
        for number, width in enumerate(KINK_WIDTHS if self._has_kinks.any() else ()):
            self._rounded.set_kink_width(width)
            # The answer is nearly linear in the width, so the last two foretell the next.
            foretold = x + (x - before) * (KINK_WIDTHS[1] if number > 1 else 0.0)
            if self._regularisers.active:
                foretold = np.where(self._has_kinks, self._regularisers.prox(foretold, 0.0), x)
            before, x = x, self._descend(self._rounded, pull, foretold, self._has_kinks, NEAR_ENOUGH * width)
        return x

    def change_to(self, specs: Sequence[CostSpec]) -> None:
        self._exact.change_to(specs)
        self._rounded.change_to(specs)

    def _supply_curves(self) -> SupplyCurves | None:
        """A dispatch with finite limits, and no constraint on its price, needs no iteration."""
        bank = self._exact
        if self._curves is None or self._curves[0] != bank.revision:
            costs = list(HAS_GENERATORS.among(bank.objects).values())
            is_plain = len(costs) == bank.agents and not (bank.plugins or self._regularisers.active)
            is_bounded = all(np.isfinite([cost.low, cost.high]).all() for cost in costs)
            self._curves = bank.revision, SupplyCurves(costs) if is_plain and is_bounded else None
        return self._curves[1]

    def _descend(self, costs: CostBank, pull: _Pull, x: Array, is_wanted: Array, near_enough: float) -> Array:
        going = np.broadcast_to(is_wanted, pull.stiffness.shape) & np.isfinite(pull.centre + x).all(-1, keepdims=True)
        for _ in range(ITERATIONS):
            gradient = costs.gradient(x) + pull.stiffness * (x - pull.centre)
            curvature = np.nan_to_num(costs.hessian(x), posinf=0, neginf=0)
            self._effort.add_by_agent(going * (1 + x.shape[-1]))
            way = self._newton_way(x, gradient, curvature + pull.stiffness[..., None] * np.eye(x.shape[-1]), going)
            is_short = norm(way) <= AT_REST * (1 + norm(x))
            if not (going := going & ~is_short).any():
                break
            share = self._share_that_descends(costs, pull, x, way, gradient, going)
            x = np.where(going, x + share * way, x)
            going &= (share > 0) & (norm(way) > near_enough)
            if not going.any():
                break
        return x

    def _newton_way(self, x: Array, gradient: Array, hessian: Array, going: Array) -> Array:
        hessian = np.where(going[..., None], hessian, np.eye(x.shape[-1]))
        way = -np.linalg.solve(hessian, gradient[..., None])[..., 0]
        for run, agent in np.argwhere(going[..., 0]) if self._regularisers.active else ():
            own = self._regularisers.by_agent[agent]
            point = x[run, agent]
            if own.active and (own.l1.any() or own.region.violation((point + way[run, agent])[None])[0] > 0):
                model = QuadraticModel(point, gradient[run, agent], hessian[run, agent])
                way[run, agent] = minimise(model, own.region, own.l1).point - point
        return way

    def _share_that_descends(
        self, costs: CostBank, pull: _Pull, x: Array, way: Array, gradient: Array, going: Array
    ) -> Array:
        """Gives Armijo's share of the way, or 0 where rounding leaves none."""

        def total(point: Array) -> Array:
            return (
                costs.value(point)[..., None] + penalty(point) + pull.stiffness / 2 * squared_norm(point - pull.centre)
            )

        def penalty(point: Array) -> Array:
            return np.vecdot(self._l1, np.abs(point))[..., None]

        here = total(x)
        promised = np.vecdot(gradient, way)[..., None] + penalty(x + way) - penalty(x)
        share = np.ones(here.shape)
        for _ in range(HALVINGS):
            bar = here + SUFFICIENT_DECREASE * share * promised + VALUE_PRECISION * np.abs(here)
            if not (is_too_far := going & ~(total(x + share * way) <= bar)).any():
                return share
            share = np.where(is_too_far, share / 2, share)
        return np.where(is_too_far, 0.0, share)
