"""A constraint written as text, such as "s1^2 + 2*s2^2 <= 4" or "0 <= s <= 1".

Whatever is a box, linear or a ball is recognised as that, since those are exact and need no tangents.
"""

import ast

import numpy as np

from agent.algorithms.convexity import HESSIAN_PRECISION
from agent.arrays import Array
from agent.constraints.spec import BOX, CURVE, HALFSPACE, LINEAR, ConstraintSpec, ball
from agent.costs.bank import CostBank
from agent.costs.spec import EXPRESSION, CostSpec
from agent.errors import InputError
from agent.expressions.convexity import proven_form
from agent.expressions.formula import affine_parts, bases_of_roots
from agent.expressions.syntax import Bounds, check_length, parse
from agent.randomness import normals
from scenarios import limits
from scenarios.problems.comparisons import COMPARISON, MEANINGS, NotShownConvex

ANCHOR_SIZES = (1.0, 0.1, 10.0, 1e-3, 1e3, 1e6)  # of the points that are tried, to find one where a curve is defined
NO_DEPTH = 1e-15  # of a curve's rise over a distance of 1. A lowest value that is nearer to zero is zero.
NEAR = 1e-4  # over this distance, a curve with a slope rises in proportion, and one without rises far less
RANDOM_ANCHORS = 64  # of each size


def read_text(text: str, dimension: int, position: int, bounds: Bounds | None = None) -> list[ConstraintSpec]:
    """`position` is the value of `i`. A curve need only be convex within the `bounds`, which others enforce."""
    check_length(text)
    pieces = COMPARISON.split(text)
    sides = [side.strip() for side in pieces[::2]]
    if len(sides) == 1 or not all(sides):
        raise InputError(f"{text!r} does not compare two sides. Write it with <=, >= or ==, as in 's1 + s2 <= 1'.")
    names = {node.id for side in sides for node in ast.walk(parse(side)) if isinstance(node, ast.Name)}
    if "t" in names:
        raise InputError(f"{text!r} uses t, but a constraint cannot change with time. Leave t out.")

    specs = []
    for left, sign, right in zip(sides, pieces[1::2], sides[1:], strict=False):
        if sign not in MEANINGS:
            raise InputError(f"{text!r} compares with {sign}, but a set must include its edge. Use <=, >= or ==.")
        smaller, larger = (right, left) if MEANINGS[sign] == ">=" else (left, right)
        comparison = _Comparison(text, smaller, larger, dimension, position, bounds)
        specs += comparison.equality() if MEANINGS[sign] == "==" else comparison.inequality()
    if not specs:
        raise InputError(f"{text!r} holds for every s, so it constrains nothing. Correct it, or leave it out.")
    return specs


class _Comparison:
    """A comparison of two sides. Where they are vectors, each coordinate is a constraint of its own."""

    def __init__(
        self, written: str, smaller: str, larger: str, dimension: int, position: int, bounds: Bounds | None
    ) -> None:
        self._bounds = bounds
        self._written = written
        self._smaller = smaller
        self._larger = larger
        self._dimension = dimension
        self._position = position
        self._difference = f"({smaller}) - ({larger})"
        self._parts = affine_parts(self._difference, dimension, position)

    def equality(self) -> list[ConstraintSpec]:
        if None in self._parts:
            raise InputError(
                f"{self._written!r} is an equality that is not linear, so its set is not convex. "
                "Make it linear, or write <= if the inside will do too."
            )
        return self._linear(list(filter(None, self._parts)), equal=True)

    def inequality(self) -> list[ConstraintSpec]:
        affine = list(filter(None, self._parts))
        curved = [index for index, part in enumerate(self._parts) if part is None]
        if not curved:
            return self._linear(affine, equal=False)
        limits.at_most(len(curved), limits.CURVES, "curved inequalities", "Use fewer, or linear ones.")
        if len(self._parts) == 1 and (as_ball := self._as_ball()):
            return [as_ball]
        for coefficients, constant in bases_of_roots(self._difference, self._dimension, self._position):
            affine.append(([-each for each in coefficients], -constant))  # no tangent shows where a root ends
        return [*self._linear(affine, equal=False), *map(self._curve, curved)]

    def _linear(self, parts: list[tuple[list[float], float]], *, equal: bool) -> list[ConstraintSpec]:
        """Each part means coefficients·s + constant ≤ 0, or = 0."""
        if any(not any(row) and (constant > 0 or (equal and constant != 0)) for row, constant in parts):
            raise self._empty()
        a = np.array([row for row, _ in parts if any(row)])
        b = np.array([-constant for row, constant in parts if any(row)])
        if not len(a):
            return []
        if (np.count_nonzero(a, axis=1) == 1).all():
            return [self._box(np.vstack([a, -a]), np.append(b, -b)) if equal else self._box(a, b)]
        if len(a) == 1 and not equal:
            return [ConstraintSpec(HALFSPACE, {"normal": a[0].tolist(), "offset": b.item()}, self._written)]
        return [ConstraintSpec(LINEAR, {"a": a.tolist(), "b": b.tolist(), "equal": equal}, self._written)]

    def _box(self, a: Array, b: Array) -> ConstraintSpec:
        bounds = b[:, None] / np.where(a != 0, a, 1) + 0.0  # adding zero turns −0 into 0
        lower = np.where(a < 0, bounds, -np.inf).max(axis=0)
        upper = np.where(a > 0, bounds, np.inf).min(axis=0)
        return ConstraintSpec(BOX, {"lower": lower.tolist(), "upper": upper.tolist()}, self._written)

    def _as_ball(self) -> ConstraintSpec | None:
        text = self._difference
        bound = proven_form(self._larger, self._position)
        if proven_form(self._smaller, self._position).positive and bound.values and bound.positive:
            squared = f"({self._smaller})^2 - ({self._larger})^2"  # which makes a norm a quadratic
            text = squared if proven_form(squared, self._position).degree == 2 else text
        if proven_form(text, self._position).degree != 2:
            return None
        bank = self._bank(text)
        origin = np.zeros((1, 1, self._dimension))
        hessian = bank.hessian(origin)[0, 0]
        curvature = hessian[0, 0]
        if not curvature > 0 or np.abs(hessian / curvature - np.eye(self._dimension)).max() > HESSIAN_PRECISION:
            return None
        centre = origin - bank.gradient(origin) / curvature
        depth = -bank.value(centre).item()
        if depth < 0:
            raise self._empty()
        return ball(centre.ravel().tolist(), float(np.sqrt(2 * depth / curvature)), self._written)

    def _curve(self, index: int) -> ConstraintSpec:
        text = self._difference
        if len(self._parts) > 1:
            text = f"dot({[int(part == index) for part in range(len(self._parts))]}, {text})"
        bank = self._bank(text)
        if not self._is_convex(bank):
            raise NotShownConvex(
                f"{self._written!r} is not convex, or its form does not show that it is. Write it as "
                "convex <= concave, with parts such as squares, norm, abs, max and exp on the smaller side, and log, "
                "sqrt and min on the larger. For example, s1*s2 >= 1 becomes log(s1) + log(s2) >= 0."
            )
        anchor = self._anchor(bank)
        if self._bounds is None:
            self._refuse_without_inside(bank, np.array(anchor))
        within = self._bounds._asdict() if self._bounds else {}
        return ConstraintSpec(
            CURVE, {"text": text, "position": self._position, "anchor": anchor, **within}, self._written
        )

    def _refuse_without_inside(self, bank: CostBank, anchor: Array) -> None:
        """A curve such as s1² ≤ 0 has no slope where it holds, so no tangent could ever pin the point down."""

        def value(point: Array) -> float:
            return float(np.nan_to_num(bank.value(point[None, None]).item(), nan=np.inf))

        if value(anchor) < 0:
            return
        from scipy.optimize import minimize  # slow to import

        lowest = minimize(value, anchor, jac=lambda point: bank.gradient(point[None, None])[0, 0], tol=0).x
        ways = np.vstack([np.eye(self._dimension), -np.eye(self._dimension)])
        far_rise, near_rise = (
            np.nanmax(bank.value((lowest + length * ways)[:, None]), initial=0) for length in (1, NEAR)
        )
        if abs(value(lowest)) <= NO_DEPTH * far_rise < np.inf and near_rise <= NEAR**1.5 * far_rise:
            raise InputError(
                f"{self._written!r} has no inside: its two sides can at best be equal. Write what that means as a "
                "linear equality or inequality, as in 's1 == 0' for 's1^2 <= 0'."
            )

    def _is_convex(self, bank: CostBank) -> bool:
        form = proven_form(self._difference, self._position, self._bounds)
        if form.convex or form.degree != 2:
            return form.convex
        eigenvalues = np.linalg.eigvalsh(bank.hessian(np.zeros((1, 1, self._dimension)))[0, 0])
        return bool(eigenvalues[0] >= -HESSIAN_PRECISION * np.abs(eigenvalues).max())

    def _anchor(self, bank: CostBank) -> list[float]:
        """The lowest of some points at which the curve is defined."""
        random = normals(RANDOM_ANCHORS * self._dimension, "anchors").reshape(RANDOM_ANCHORS, -1)
        directions = np.vstack([np.ones(self._dimension), -np.ones(self._dimension), random, np.abs(random)])
        points = np.concatenate([size * directions for size in ANCHOR_SIZES])[:, None]
        if self._bounds:
            points = points.clip(*self._bounds)
        values = bank.value(points)[:, 0]
        defined = np.flatnonzero(np.isfinite(values + bank.gradient(points).sum(axis=(1, 2))))
        if not len(defined):
            raise InputError(
                f"{self._written!r} is not a number at any point that was tried. Check what its logs and roots take."
            )
        return list(points[defined[np.maximum(values[defined], 0).argmin()], 0].tolist())

    def _bank(self, text: str) -> CostBank:
        return CostBank([CostSpec(EXPRESSION, {"text": text}, self._position)], self._dimension)

    def _empty(self) -> InputError:
        return InputError(f"{self._written!r} holds for no s. Correct its constants.")
