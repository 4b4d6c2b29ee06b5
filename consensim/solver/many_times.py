"""The optimum at many times at once. It is a short cut: whatever it cannot verify is solved for alone, as usual."""

import math

import numpy as np

from agent.arrays import Array
from consensim.solver.descent import SIZE_TO_END
from consensim.solver.objective import SummedCost
from consensim.solver.optimum import Optimum

ITERATIONS = 30
PRECISION = 1e-10  # of the last Newton step, relative to the point
CLEAR_CURVATURE = 1e-6  # the least eigenvalue of a Hessian whose diagonal is 1
NUMBERS_AT_ONCE = 2**20


def curves_upward(hessians: Array) -> Array:
    """Says whether each clearly does so in every direction. A convex sum then has no other minimiser."""
    diagonals = hessians.diagonal(0, -2, -1)
    is_sound = np.asarray((diagonals > 0).all(axis=-1) & np.isfinite(hessians).all(axis=(-2, -1)))
    if diagonals.shape[-1] == 1:
        return is_sound
    scaled = hessians / np.sqrt(diagonals[..., None] * diagonals[..., None, :])
    return is_sound & (np.linalg.eigvalsh(np.where(is_sound[..., None, None], scaled, 0))[..., 0] > CLEAR_CURVATURE)


def optima_at(cost: SummedCost, times: Array, start: Array) -> list[Optimum | None]:
    """By Newton's method, for a smooth and convex sum whose optimum lies inside its set. None where that fails."""
    suits = cost.convex and cost.takes_many_times and not (cost.nonsmooth or cost.regulariser.l1.any())
    if not (suits and len(times) and np.isfinite(start).all()):
        return [None] * len(times)
    portions = math.ceil(len(times) * cost.bank.agents * cost.dimension**2 / NUMBERS_AT_ONCE)
    return [each for own in np.array_split(times, min(portions, len(times))) for each in _solve(cost, own, start)]


def _solve(at_any_time: SummedCost, times: Array, start: Array) -> list[Optimum | None]:
    cost = at_any_time.at_many_times(times)
    points = np.tile(start, (len(times), 1))
    gradients = cost.gradients(points)
    shares = np.ones((len(times), 1))  # of the Newton step. One that does not shorten the gradient is halved.
    for _ in range(ITERATIONS):
        hessians = cost.hessians(points)
        is_sound = curves_upward(hessians) & np.isfinite(gradients).all(axis=1)
        steps = np.zeros(points.shape)
        steps[is_sound] = -np.linalg.solve(hessians[is_sound], gradients[is_sound, :, None])[..., 0]
        is_over = np.linalg.norm(steps, axis=1) <= PRECISION * (np.linalg.norm(points, axis=1) + SIZE_TO_END)
        if is_over.all():
            break
        tried = np.where(is_over[:, None], points, points + shares * steps)
        gradients_there = cost.gradients(tried)
        is_better = (np.linalg.norm(gradients_there, axis=1) < np.linalg.norm(gradients, axis=1))[:, None]
        points = np.where(is_better, tried, points)
        gradients = np.where(is_better, gradients_there, gradients)
        shares = np.where(is_better, 1.0, shares / 2)
    values = cost.total(points)
    is_verified = is_over & is_sound & np.isfinite(values) & (cost.regulariser.region.violation(points) <= 0)
    found = zip(points, values.tolist(), is_verified.tolist(), strict=True)
    return [Optimum(point, "global", True, value) if is_right else None for point, value, is_right in found]
