"""Constraints g(s) ≤ 0 on convex expressions. All that is used of one is its tangents, and each of those is true."""

from collections.abc import Sequence

import numpy as np

from agent.arrays import TINY, Array
from agent.constraints.rows import plane_rows
from agent.constraints.spec import ConstraintSpec
from agent.costs.bank import CostBank
from agent.costs.spec import EXPRESSION, CostSpec

STEEP = 1e6  # times g's size at its anchor. From higher up an exponential, each tangent would gain very little.
BISECTIONS = 50  # which exhaust a float's digits


class Curves:
    def __init__(self, specs: Sequence[ConstraintSpec], dimension: int) -> None:
        arguments = [spec.arguments for spec in specs]
        expressions = [CostSpec(EXPRESSION, {"text": each["text"]}, each["position"]) for each in arguments]
        self._bank = CostBank(expressions, dimension)
        self._anchors = np.array([[each["anchor"] for each in arguments]], dtype=float)
        self._lower = np.array([each.get("lower", [-np.inf] * dimension) for each in arguments])
        self._upper = np.array([each.get("upper", [np.inf] * dimension) for each in arguments])
        self._ceilings = STEEP * (1 + np.abs(self._bank.value(self._anchors)))

    def tangents(self, points: Array) -> Array:
        """A row for each curve, as (points, curves, n + 2). It excludes the point, if the curve does."""
        touching, values, gradients = self._touch(points)
        return plane_rows(gradients, np.vecdot(gradients, touching) - values)

    def values_and_gradients(self, points: Array) -> tuple[Array, Array]:
        values, gradients, _ = self._evaluate(points[:, None].repeat(self._bank.agents, axis=1))
        return values, gradients

    def curvatures(self, point: Array) -> Array:
        """Each curve's Hessian, scaled as its tangent is: (curves, n, n)."""
        touching, _, gradients = self._touch(point[None])
        scaled = self._bank.hessian(touching)[0] / (np.linalg.norm(gradients[0], axis=-1)[:, None, None] + TINY)
        return np.where(np.isfinite(scaled), scaled, 0)

    def _touch(self, points: Array) -> tuple[Array, Array, Array]:
        """Where each tangent touches, with g and its gradient there.

        That is at the point itself, unless g is no number there, or too steep. Then it is on the way to the anchor.
        """
        touching = points[:, None].clip(self._lower, self._upper)  # a tangent is true only where its curve is convex
        values, gradients, usable = self._evaluate(touching)
        if usable.all():
            return touching, values, gradients
        good = np.where(usable, touching, self._anchors)
        bad = touching
        for _ in range(BISECTIONS):
            middle = (good + bad) / 2
            _, _, usable = self._evaluate(middle)
            good = np.where(usable, middle, good)
            bad = np.where(usable, bad, middle)
        values, gradients, _ = self._evaluate(good)
        return good, values, gradients

    def _evaluate(self, points: Array) -> tuple[Array, Array, Array]:
        values = self._bank.value(points)
        gradients = self._bank.gradient(points)
        usable = (values <= self._ceilings) & np.isfinite(values + gradients.sum(axis=-1))
        return values, gradients, usable[..., None]
