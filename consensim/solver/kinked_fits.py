"""The optimum of quantile regression and of support vector machines, by Clarabel's interior-point method.

Clarabel gets the problem scaled, and shows which kinks the minimum lies on. The point is then put on them exactly. It
counts only if it meets the conditions of optimality in the user's own units, with all the data as they were read.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from agent.arrays import Array
from agent.constraints.least_distance import minimum_among
from agent.constraints.rows import Planes, excess, flattened
from agent.costs.fitting import ROUNDS_KINKS
from agent.costs.outliers import WILD, tame_mean_size, typical_size
from consensim.solver.faces import FLAT, face_of, null_space
from consensim.solver.kinks import Kinks, balancing_slopes, kinks_of, lies_on
from consensim.solver.objective import SummedCost
from consensim.solver.optimum import VERIFIED, Optimum
from consensim.solver.search import polish
from consensim.solver.whitening import Whitening

AIMED_GAP = 1e-13  # between the cost and its dual bound, relative to the cost
ON_A_KINK = 1e-12  # of its terms
NEAR_A_KINK = 1e-9  # likewise, before the point has been put on it
ON_A_BALL = 1e-5  # stands for both of those, and for VERIFIED. Clarabel is less exact there, and is not bettered.
CANCELLED = 1e-12  # of the kinks' slopes. A smaller sum of them is rounding.
CORRECTIONS = 3  # each wins back what rounding cost the one before
PROXIMAL_PULL = 1e-4  # times the weakest ridge, for the directions that have none
STEEPEST = 1e8  # of a kink's slopes in the scaled problem. A steeper one holds the minimum just as well.


class KinkedAnswer(NamedTuple):
    z: Array
    slopes: Array  # of each kink, by which they all balance
    ball_binds: bool


def solve_kinked_fit(cost: SummedCost) -> Optimum:
    fits = cost.able(ROUNDS_KINKS)
    region = cost.regulariser.region
    is_ball = region.fixed_rows[:, 0] > 0
    planes = region.fixed_rows[~is_ball]
    kinks = kinks_of(cost, fits).with_half_spaces(planes[:, 1:-1], planes[:, -1])
    ridges = cost.weights @ np.array([fit.ridges for fit in fits])
    if not (kinks.rows.any() or ridges.any() or is_ball.any()):
        return Optimum(np.zeros(cost.dimension), "global", False, flat=np.eye(cost.dimension))
    best_try = None
    for scaled in _scalings(kinks, ridges, region.fixed_rows[is_ball], data_rows=sum(len(fit.data) for fit in fits)):
        optimum = scaled.solve(cost)
        if region.curves and region.violation(optimum.point[None])[0] > VERIFIED * (1 + np.linalg.norm(optimum.point)):
            return polish(cost, cost.project(optimum.point))
        if optimum.trusted:
            return optimum
        best_try = best_try if best_try and not optimum.value < best_try.value else optimum
    assert best_try is not None
    return best_try


def _scalings(kinks: Kinks, ridges: Array, balls: Array, data_rows: int) -> Iterator["ScaledFit"]:
    """The first takes its scale from the typical readings. The others are for a minimum that follows wild ones."""
    column_sizes = np.array([tame_mean_size(column) or 1 for column in kinks.rows[:data_rows].T])
    row_sizes = np.linalg.norm(kinks.rows / column_sizes, axis=1)
    per_size = 1 / np.where(row_sizes > 0, row_sizes, 1)
    # A row that is no datum is scaled to the size of the columns that it touches, or the solver would overlook it.
    is_datum = np.arange(len(row_sizes)) < data_rows
    is_wild = is_datum & (row_sizes > WILD * np.sqrt(len(column_sizes)))
    for stays in (is_datum & ~is_wild, is_datum)[: 1 + is_wild.any()]:
        rescaled = kinks.rescaled(np.where(stays, 1, per_size))
        sizes = np.abs(rescaled.targets)
        unit = typical = tame_mean_size(sizes[is_datum]) or typical_size(sizes) or 1.0
        while unit:
            yield ScaledFit(rescaled, ridges, balls, unit, typical)
            unit = sizes[sizes > WILD * unit].min(initial=np.inf)
            unit = unit if np.isfinite(unit) else 0.0


class ScaledFit:
    """The fit in coordinates z, where s = transform·z, in which a row and a target of the size `unit` are about 1."""

    def __init__(self, kinks: Kinks, ridges: Array, balls: Array, unit: float, typical: float) -> None:
        """`typical` is the size of most targets."""
        self._kinks = kinks
        self._ridges = ridges
        self._balls = balls
        self._unit = unit
        self._typical = typical
        ridge_rows = np.diag(np.sqrt(ridges))[ridges > 0]
        ball_rows = np.eye(len(ridges)) * bool(len(balls))  # a ball holds every direction
        self._columns = Whitening(np.vstack([kinks.rows, ridge_rows, ball_rows]))
        self._transform = self._columns.transform * unit * np.sqrt(len(kinks.rows))
        self._rows = kinks.rows @ self._transform / unit
        self._ridge = ridge_rows @ self._transform / np.sqrt(unit)

    def solve(self, cost: SummedCost) -> Optimum:
        kinks = self._kinks
        # A minimum that stays on one side of a kink is the same however far off that lies.
        targets = (kinks.targets / self._unit).clip(-WILD, WILD)
        below = np.where(np.isfinite(kinks.below), kinks.below.clip(-STEEPEST), kinks.below)
        scaled = Kinks(self._rows, targets, below, kinks.above.clip(max=STEEPEST))
        answer = _interior_point(scaled, self._ridge, self._balls, self._transform)
        point = self._transform @ answer.z
        if self._columns.sound and np.isfinite(point).all():
            room_of_slopes = np.minimum(answer.slopes - scaled.below, scaled.above - answer.slopes)
            is_on = np.abs(scaled.residuals(answer.z)) < room_of_slopes  # of each such pair, just one tends to zero
            optimum = self._on_a_ball(cost, point) if answer.ball_binds else self._finished(cost, point, is_on)
            if optimum:
                return optimum
        return Optimum(point, "unverified", value=cost.total_at(point))

    def _on_a_ball(self, cost: SummedCost, point: Array) -> Optimum | None:
        kinks = self._kinks.with_half_spaces(*flattened(self._balls, point)[0])
        is_on = lies_on(kinks, point, self._typical, ON_A_BALL)
        if balancing_slopes(kinks, self._ridges, point, is_on, self._transform, ON_A_BALL) is None:
            return None
        return Optimum(point, "global", True, cost.total_at(point))

    def _finished(self, cost: SummedCost, point: Array, is_on: Array) -> Optimum | None:
        """Gives the exact minimum near Clarabel's, which lies on those kinks. None if it is no minimum after all."""
        kinks = self._kinks
        point = self._put_on(point, is_on)
        if self._ridges.any():
            point = self._least_ridge(point, is_on)
        point = self._put_on(point, lies_on(kinks, point, self._typical, NEAR_A_KINK) & (is_on | self._ridges.any()))
        is_on = lies_on(kinks, point, self._typical, ON_A_KINK)
        slopes = balancing_slopes(kinks, self._ridges, point, is_on, self._transform, VERIFIED)
        if slopes is None or excess(self._balls, point[None]).max(initial=0) > VERIFIED * np.linalg.norm(point):
            return None

        room_of_slopes = np.minimum(slopes - kinks.below, kinks.above - slopes)
        is_held = is_on & (room_of_slopes > VERIFIED * np.abs(slopes).max())
        sides = np.where(kinks.above - slopes <= slopes - kinks.below, 1, -1)[~is_held]
        walls = Planes(sides[:, None] * kinks.rows[~is_held], sides * kinks.targets[~is_held])
        ways = null_space(np.vstack([self._rows[is_held], self._ridge]))
        face = face_of(point, ways, walls, is_on[~is_held], self._transform, idle=self._columns.null_space)
        return Optimum(point + 0.0, "global", face is None, cost.total_at(point), face=face)

    def _put_on(self, point: Array, which: Array) -> Array:
        """Gives the nearest point that lies on those kinks. A coordinate that is only rounding becomes zero."""
        for _ in range(CORRECTIONS if which.any() else 0):
            misses = self._kinks.residuals(point)[which] / self._unit
            point = point + self._transform @ np.linalg.lstsq(self._rows[which], misses, rcond=FLAT)[0]
        contributions = np.abs(point) * np.abs(self._kinks.rows).max(axis=0)
        return np.where((contributions > 0) & (contributions < np.finfo(float).eps * self._typical), 0.0, point)

    def _least_ridge(self, point: Array, is_on: Array) -> Array:
        """Along those kinks and between the others, the cost is a quadratic. This gives its minimum there, by DAQP.

        Beside a column in the millions, a ridge is too slight for Clarabel to notice.
        """
        kinks = self._kinks
        ways = null_space(self._rows[is_on])
        _, roots, axes = np.linalg.svd(self._ridge @ ways)
        roots = roots[roots > FLAT * roots.max(initial=0)]
        if not len(roots):
            return point
        roots = np.append(roots, np.full(len(axes) - len(roots), PROXIMAL_PULL * roots[-1]))
        whitening = ways @ axes.T / roots

        residuals = kinks.residuals(point)
        sides = np.where((residuals < 0) & np.isfinite(kinks.below), -1, 1)[~is_on]
        slopes = np.where(sides < 0, kinks.below[~is_on], kinks.above[~is_on])
        rows = self._rows[~is_on]
        of_kinks = -slopes @ rows @ ways @ ways.T
        of_kinks *= np.linalg.norm(of_kinks) > CANCELLED * np.linalg.norm(np.abs(slopes) @ np.abs(rows))
        for _ in range(CORRECTIONS):
            gradient = of_kinks + self._ridges * point @ self._transform / self._unit
            walls = Planes(sides[:, None] * rows @ whitening, sides * kinks.residuals(point)[~is_on] / self._unit)
            minimum = minimum_among(walls, -gradient @ whitening, np.eye(len(roots)))
            point = point if minimum is None else point + self._transform @ whitening @ minimum.point
        return point


def _interior_point(kinks: Kinks, ridge: Array, balls: Array, transform: Array) -> KinkedAnswer:
    """Minimises ½‖ridge·z‖² + Σ (above·r + (above − below)·t), where each t is at least 0 and at least −r."""
    import clarabel  # these are slow to import
    from scipy import sparse

    count, width = kinks.rows.shape
    is_soft = np.isfinite(kinks.below)
    soft = int(is_soft.sum())
    blocks = [[kinks.rows, -sparse.eye(count, format="csc")[:, is_soft]], [None, -sparse.eye(soft)]]
    bounds = [kinks.targets, np.zeros(soft)]
    cones = [clarabel.NonnegativeConeT(count + soft)]
    for ball in balls:
        radius = ball[-1] or 1.0
        blocks.append([np.vstack([np.zeros(width), transform / radius]), None])
        bounds.append(np.concatenate([ball[-1:], ball[1:-1]]) / radius)
        cones.append(clarabel.SecondOrderConeT(1 + len(transform)))

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = AIMED_GAP
    found = clarabel.DefaultSolver(
        sparse.block_diag([sparse.triu(ridge.T @ ridge), sparse.csc_matrix((soft, soft))], format="csc"),
        np.concatenate([-kinks.above @ kinks.rows, (kinks.above - kinks.below)[is_soft]]),
        sparse.bmat([[each if each is None else sparse.csc_matrix(each) for each in row] for row in blocks], "csc"),
        np.concatenate(bounds),
        cones,
        settings,
    ).solve()
    z = np.array(found.x[:width])
    multipliers = np.array(found.z)
    room_in_balls = -excess(balls, (transform @ z)[None])[0] / np.maximum(balls[:, -1], FLAT)
    ball_binds = (room_in_balls < multipliers[count + soft :: 1 + len(transform)]).any()
    return KinkedAnswer(z, kinks.above - multipliers[:count], bool(ball_binds))
