"""The intersection of some constraints."""

from collections.abc import Sequence

import numpy as np

from agent.arrays import TINY, Array
from agent.constraints import rows
from agent.constraints.rows import plane_rows
from agent.constraints.shapes import Ball, Box, HalfSpace
from agent.constraints.spec import BALL, BOX, CURVE, HALFSPACE, ConstraintSpec
from agent.costs.bank import CostBank
from agent.costs.spec import EXPRESSION, CostSpec
from agent.expressions.syntax import Bounds

STEEP = 1e6  # times g's size at its anchor. From higher up an exponential, each tangent would gain very little.
BISECTIONS = 50  # which exhaust a float's digits


class Region:
    """With no constraint, it is the whole space.

    Attributes:
        specs: The constraints.
        box: The intersection of those that are boxes.
        shape: The whole region, if its nearest point has a closed form. Otherwise None.
        fixed_rows: The rows of all but the curves, as (rows, n + 2).
        curves: The others, or None.
    """

    def __init__(self, specs: Sequence[ConstraintSpec], dimension: int) -> None:
        self.specs = tuple(specs)
        self.dimension = dimension
        boxes = [spec.arguments for spec in specs if spec.kind == BOX]
        self.box = Box(
            np.max([box["lower"] for box in boxes], axis=0) if boxes else -np.inf,
            np.min([box["upper"] for box in boxes], axis=0) if boxes else np.inf,
        )
        self.shape = self._closed_form()
        no_rows = np.empty((0, dimension + rows.BEYOND_VECTOR))
        self.fixed_rows = np.concatenate([no_rows, *(rows_of(spec) for spec in specs if spec.kind != CURVE)])
        curves = [spec for spec in specs if spec.kind == CURVE]
        self.curves = Curves(curves, dimension) if curves else None

    @property
    def is_polyhedron(self) -> bool:
        return all(spec.kind not in (BALL, CURVE) for spec in self.specs)

    def rows_at(self, point: Array) -> Array:
        """The fixed rows, and then each curve's tangent."""
        if self.curves is None:
            return self.fixed_rows
        return np.concatenate([self.fixed_rows, self.curves.tangents(point[None])[0]])

    def excess(self, points: Array) -> Array:
        """How far each point lies beyond each of the rows of `rows_at`. For a curve that is right to first order."""
        beyond = rows.excess(self.fixed_rows, points)
        if self.curves is None:
            return beyond
        tangents = self.curves.tangents(points)
        return np.hstack([beyond, np.vecdot(tangents[..., 1:-1], points[:, None]) - tangents[..., -1]])

    def values_and_gradients(self, points: Array) -> tuple[Array, Array]:
        """Gives those of each g(s) ≤ 0, as (points, rows) and (points, rows, n). For a fixed row, g is the excess."""
        values = rows.excess(self.fixed_rows, points)
        gradients = np.array([rows.flattened(self.fixed_rows, point)[0].normals for point in points])
        if self.curves is None:
            return values, gradients
        more_values, more_gradients = self.curves.values_and_gradients(points)
        return np.hstack([values, more_values]), np.hstack([gradients, more_gradients])

    def violation(self, points: Array) -> Array:
        """Each point's largest excess, or 0 inside."""
        return self.excess(points).max(axis=1, initial=0)

    def _closed_form(self) -> Box | Ball | HalfSpace | None:
        match [spec.kind for spec in self.specs]:
            case kinds if set(kinds) <= {BOX}:
                return self.box
            case [kind] if kind in (BALL, HALFSPACE):
                return (Ball if kind == BALL else HalfSpace)(**self.specs[0].arguments)
        return None


def bounds_of(specs: Sequence[ConstraintSpec], dimension: int) -> Bounds | None:
    """Those that the boxes among the constraints give. None if there is no box."""
    if not (boxes := [spec for spec in specs if spec.kind == BOX]):
        return None
    box = Region(boxes, dimension).box
    return Bounds(tuple(box.lower.tolist()), tuple(box.upper.tolist()))


def count_inequalities(specs: Sequence[ConstraintSpec]) -> int:
    return sum(1 if spec.kind == CURVE else len(rows_of(spec)) for spec in specs)


def rows_of(spec: ConstraintSpec) -> Array:
    """Gives the rows of any kind of constraint but a curve.

    A box gives its finite lower bounds first, and an equality all its "≤" first.
    """
    given = {key: np.array(value, dtype=float) for key, value in spec.arguments.items()}
    if spec.kind == BALL:
        return rows.ball_row(given["centre"], float(given["radius"]))[None]
    if spec.kind == HALFSPACE:
        return rows.plane_rows(given["normal"], given["offset"])[None]
    if spec.kind == BOX:
        axes = np.eye(len(given["lower"]))
        offsets = np.concatenate([-given["lower"], given["upper"]])
        is_finite = np.isfinite(offsets)
        return rows.plane_rows(np.concatenate([-axes, axes])[is_finite], offsets[is_finite])
    at_most = rows.plane_rows(given["a"], given["b"])
    return np.concatenate([at_most, -at_most]) if given["equal"] else at_most


class Curves:
    """Constraints g(s) ≤ 0 on convex expressions. Only their tangents are used, and each of those is true."""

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
