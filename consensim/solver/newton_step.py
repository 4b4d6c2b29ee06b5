"""One step of Newton's method, on coordinates scaled so that their units do not matter."""

from typing import NamedTuple

import numpy as np

from agent.arrays import Array
from agent.constraints.quadratic import QuadraticModel, minimise
from agent.constraints.shapes import Box
from consensim.solver.objective import Objective

# A scaled eigenvalue below the first is rounding, and gives way to the second, so that rounding cannot move the point.
FLAT = (1e-14, 1e-7)
FLAT_BY_DIFFERENCES = (1e-9, 1e-6)
NO_CURVATURE = 1e-250  # dividing by the root of less would overflow
FARTHEST = 1e4  # times 1 + |s|: where there is no curvature, a step within a region could go so far
LARGEST_ENTRY = 1e100  # of a scaled Hessian, so that its eigenvalues do not overflow
USUAL_LARGEST_EIGENVALUE = 10  # of that. Where one is larger, so is what counts as flat.
EIGENVALUE_ROUNDING = 1e-14
BOUNDED_PRECISION = 1e-15  # of a step within a box


class Curvature(NamedTuple):
    """The Hessian is S·V·diag(values)·Vᵀ·S, where S = diag(scale) and V = axes."""

    scale: Array
    axes: Array
    values: Array
    flat: Array  # which of the axes have no curvature
    positive: Array  # what stands in for `values`, so that a step goes downhill

    @property
    def root(self) -> Array:
        return np.sqrt(self.positive)[:, None] * self.axes.T * self.scale

    def solve(self, vector: Array) -> Array:
        return self.axes @ ((vector / self.scale) @ self.axes / self.positive) / self.scale


def factorise(hessian: Array, stand_in: Array, *, by_differences: bool = False) -> Curvature:
    """`stand_in` is the curvature for a coordinate that has none."""
    hessian = np.where(np.isfinite(hessian), hessian, 0)
    bare = np.abs(hessian.diagonal()) < NO_CURVATURE
    hessian = hessian + np.diag(np.where(bare, np.where(stand_in > NO_CURVATURE, stand_in, 1), 0))
    scale = np.sqrt(np.abs(hessian.diagonal()))
    values, axes = np.linalg.eigh((hessian / scale / scale[:, None]).clip(-LARGEST_ENTRY, LARGEST_ENTRY))
    below, instead = FLAT_BY_DIFFERENCES if by_differences else FLAT
    flat = np.abs(values) < below * max(1, values[-1] / USUAL_LARGEST_EIGENVALUE)
    return Curvature(scale, axes, values, flat, np.where(flat, instead, np.abs(values)))


def curvature_at(cost: Objective, point: Array, gradient: Array) -> Curvature:
    if cost.model is not None:
        known: Curvature = cost.model
        return known
    hessian = cost.hessian(point)
    stand_in = (np.abs(gradient) + cost.regulariser.l1) / (1 + np.abs(point))
    model = factorise(hessian, stand_in, by_differences=cost.opaque)
    if cost.quadratic and hessian.diagonal().all():
        cost.model = model
    return model


def newton_step(cost: Objective, point: Array, gradient: Array) -> Array:
    """To the minimiser of the quadratic model, with the penalty and within the set."""
    if not np.isfinite(gradient).all():
        return np.full_like(point, np.nan)
    region = cost.regulariser.region
    if not isinstance(region.shape, Box):
        return _within_region(cost, point, gradient)
    model = curvature_at(cost, point, gradient)
    step = -model.solve(gradient)
    if not cost.regulariser.l1.any() and (region.box.project(point + step) == point + step).all():
        return step
    return _within_box(model, point, gradient, region.box, cost.regulariser.l1)


def _within_region(cost: Objective, point: Array, gradient: Array) -> Array:
    """NaN if that step could not be found."""
    hessian = np.nan_to_num(cost.hessian(point))
    extent = 1 + np.abs(point)
    slight = (np.abs(gradient) + cost.regulariser.l1).max() / (FARTHEST * extent)
    model = factorise(hessian, slight, by_differences=cost.opaque)
    slope = np.linalg.norm(gradient / model.scale) / np.linalg.norm(extent * model.scale)
    root = model._replace(
        positive=np.where(model.flat, np.maximum(model.positive, slope / FARTHEST), model.positive)
    ).root
    answer = minimise(QuadraticModel(point, gradient, root.T @ root), cost.regulariser.region, cost.regulariser.l1)
    return answer.point - point if answer.settled else np.full_like(point, np.nan)


def _within_box(model: Curvature, point: Array, gradient: Array, box: Box, l1: Array) -> Array:
    """In one orthant, where the penalty is linear. A coordinate that stops at zero may cross at the next step."""
    from scipy.optimize import lsq_linear

    signs = np.where(point != 0, np.sign(point), np.where(np.abs(gradient) > l1, -np.sign(gradient), 0))
    low = np.where((l1 > 0) & (signs >= 0), np.maximum(box.lower, 0), box.lower) - point
    high = np.where((l1 > 0) & (signs <= 0), np.minimum(box.upper, 0), box.upper) - point
    slope = gradient + l1 * signs
    free = low < high
    step = np.zeros_like(point)
    if np.allclose(model.values, 1, rtol=0, atol=EIGENVALUE_ROUNDING):  # the coordinates do not interact
        return (-model.solve(slope)).clip(low, high)
    target = -((slope / model.scale) @ model.axes) / np.sqrt(model.positive)
    if free.any() and (size := np.linalg.norm(target)):
        unit = model.scale[free] / size
        bounds = (low[free] * unit, high[free] * unit)
        bounded = lsq_linear((model.root / model.scale)[:, free], target / size, bounds, "bvls", tol=BOUNDED_PRECISION)
        step[free] = np.choose(bounded.active_mask.astype(int) + 1, [low[free], bounded.x / unit, high[free]])
    return step.clip(low, high)
