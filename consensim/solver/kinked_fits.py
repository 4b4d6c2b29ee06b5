"""The optimum of quantile regression and of support vector machines, by Clarabel's interior-point method.

Such a method ends in the middle of the set of minimisers. So the kinks that it ends on describe that whole set.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agent.arrays import Array
from agent.constraints.rows import Planes, excess
from agent.costs.fitting import KinkedFit
from consensim.solver.objective import SummedCost
from consensim.solver.optimum import VERIFIED, Face, Optimum
from consensim.solver.search import polish
from consensim.solver.whitening import Whitening

AIMED_GAP = 1e-13  # between the cost and its dual bound, relative to the cost
ALLOWED_GAP = 1e-8  # where rounding stops the solver short of that
FLAT = 1e-9  # a singular value of rows of length 1
VALUE_PRECISION = 1e-12


class Kinks(NamedTuple):
    """Σ max(below·r, above·r), where r = targets − rows·s. A half-space is a kink whose slope below is −∞."""

    rows: Array
    targets: Array
    below: Array
    above: Array


class Answer(NamedTuple):
    z: Array
    slopes: Array  # of each kink, by which they all balance
    ball_binds: bool
    is_solved: bool


def solve_kinked_fit(cost: SummedCost, fits: Sequence[KinkedFit]) -> Optimum:
    region = cost.regulariser.region
    is_ball = region.fixed_rows[:, 0] > 0
    balls = region.fixed_rows[is_ball]
    kinks = _kinks_of(cost, fits, region.fixed_rows[~is_ball])
    ridge_rows = np.diag(np.sqrt(cost.weights @ np.array([fit.ridges for fit in fits])))
    ball_rows = np.eye(cost.dimension) * bool(len(balls))  # a ball holds every direction
    columns = Whitening(np.vstack([kinks.rows, ridge_rows, ball_rows]))
    if not columns.transform.size:
        return Optimum(np.zeros(cost.dimension), "global", False, flat=np.eye(cost.dimension))

    # In z, where s = transform·z, a row and a target are both about 1 in size, whatever the data's units.
    unit = np.abs(kinks.targets[np.isfinite(kinks.below)]).mean() or 1.0
    transform = columns.transform * unit * np.sqrt(len(kinks.rows))
    scaled = kinks._replace(rows=kinks.rows @ transform / unit, targets=kinks.targets / unit)
    ridge = ridge_rows @ transform / np.sqrt(unit)
    answer = _interior_point(scaled, ridge, balls, transform)
    point = transform @ answer.z
    if not answer.is_solved or not columns.sound:
        return Optimum(point, "unverified", value=cost.total_at(point))
    if region.curves and region.violation(point[None])[0] > VERIFIED * (1 + np.linalg.norm(point)):
        return polish(cost, cost.project(point))
    if answer.ball_binds:
        return Optimum(point, "global", True, cost.total_at(point))

    residuals = scaled.targets - scaled.rows @ answer.z
    room_of_slopes = np.minimum(answer.slopes - scaled.below, scaled.above - answer.slopes)
    is_on = np.abs(residuals) < room_of_slopes  # of each such pair, one tends to zero and the other does not
    exact = transform @ _on_the_kinks(scaled, ridge, is_on, answer.z)
    is_inside = excess(region.fixed_rows, exact[None]).max(initial=0) <= VERIFIED * (1 + np.linalg.norm(exact))
    if is_inside and cost.total_at(exact) <= cost.total_at(point) + VALUE_PRECISION * unit * len(residuals):
        point = exact

    ways = transform @ _null_space(np.vstack([scaled.rows[is_on], ridge]))
    if columns.null_space is not None:
        ways = np.hstack([ways, columns.null_space.T])
    if not ways.size:
        return Optimum(point + 0.0, "global", True, cost.total_at(point))
    sides = np.sign(residuals[~is_on])
    walls = Planes(sides[:, None] * kinks.rows[~is_on], sides * kinks.targets[~is_on])
    return Optimum(point, "global", False, cost.total_at(point), face=Face(point, np.linalg.qr(ways)[0], walls))


def _kinks_of(cost: SummedCost, fits: Sequence[KinkedFit], planes: Array) -> Kinks:
    """Those of the rows of data, of the L1 penalty, and of the half-spaces."""
    parts = []
    for fit, weight in zip(fits, cost.weights, strict=True):
        tilts = np.broadcast_to(fit.tilt, fit.target.shape)
        parts.append(Kinks(fit.data, fit.target, weight * (tilts - 0.5), weight * (tilts + 0.5)))
    l1 = np.broadcast_to(cost.regulariser.l1, cost.dimension)
    penalised = l1[l1 > 0]
    parts.append(Kinks(np.eye(cost.dimension)[l1 > 0], 0 * penalised, -penalised, penalised))
    parts.append(Kinks(planes[:, 1:-1], planes[:, -1], np.full(len(planes), -np.inf), np.zeros(len(planes))))
    rows, targets, below, above = map(np.concatenate, zip(*parts, strict=True))

    # A row that is no datum is scaled to the size of the columns that it touches, or the solver would overlook it.
    count = sum(len(fit.data) for fit in fits)
    sizes = np.sqrt((rows[:count] ** 2).mean(axis=0))
    factors = np.ones(len(rows))
    factors[count:] = 1 / np.maximum(np.linalg.norm(rows[count:] / np.where(sizes > 0, sizes, 1), axis=1), FLAT)
    return Kinks(rows * factors[:, None], targets * factors, below / factors, above / factors)


def _interior_point(kinks: Kinks, ridge: Array, balls: Array, transform: Array) -> Answer:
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
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = ALLOWED_GAP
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
    is_solved = found.status in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)
    return Answer(z, kinks.above - multipliers[:count], bool(ball_binds), is_solved)


def _on_the_kinks(kinks: Kinks, ridge: Array, is_on: Array, z: Array) -> Array:
    """The exact minimum near z, if those are the kinks that it lies on. Along them the cost is a quadratic."""
    on = kinks.rows[is_on]
    if len(on):
        z = z + np.linalg.lstsq(on, kinks.targets[is_on] - on @ z, rcond=FLAT)[0]
    is_below = kinks.targets < kinks.rows @ z
    slopes = np.where(is_below & np.isfinite(kinks.below), kinks.below, kinks.above)
    gradient = ridge.T @ (ridge @ z) - slopes[~is_on] @ kinks.rows[~is_on]
    ways = _null_space(on)
    inverse_root = np.linalg.pinv(ridge @ ways, rcond=FLAT)
    return z - ways @ inverse_root @ inverse_root.T @ ways.T @ gradient


def _null_space(rows: Array) -> Array:
    """Gives orthonormal columns."""
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    square = np.zeros((rows.shape[1], rows.shape[1]))
    _, singular, axes = np.linalg.svd(np.vstack([rows / np.where(lengths > 0, lengths, 1), square]), False)
    return axes[singular <= FLAT].T
