"""The minimum of a convex quadratic over a region, with the penalty. A projection is one, and so is a Newton step.

Balls and curves give way to their tangents at the last answer, and add their curvature to the quadratic's, until the
answer stands still. That is sequential quadratic programming. Earlier tangents stay, since they are true, and they are
what finds the corner of a curve that has one.
"""

from typing import NamedTuple

import numpy as np

from agent.arrays import Array
from agent.constraints.least_distance import Minimum, minimum_with_signs, signs_of
from agent.constraints.region import Region
from agent.constraints.rows import Planes, flattened

ITERATIONS = 200
AT_REST = 1e-11  # a move this short, relative to the points involved, ends the iteration
SAME_DIRECTION = 1e-4  # an earlier tangent this near to the newest one adds nothing but rounding
LEAST_EIGENVALUE = 1e-15  # of a matrix with a diagonal of ones: less is rounding


class QuadraticModel(NamedTuple):
    """gradient·d + ½·dᵀ·hessian·d, where d = s − point. The Hessian must be positive definite."""

    point: Array
    gradient: Array
    hessian: Array


class Answer(NamedTuple):
    point: Array
    settled: bool  # otherwise the point is only the last that was tried
    planes: Planes  # those that last stood for the region, which lies within them


def distance_to(point: Array) -> QuadraticModel:
    return QuadraticModel(point, np.zeros(len(point)), np.eye(len(point)))


def minimise(quadratic: QuadraticModel, region: Region, l1: Array | float = 0.0) -> Answer:
    """`l1` weighs each coordinate's size in the penalty."""
    point = quadratic.point
    l1 = np.broadcast_to(l1, point.shape)
    signs = signs_of(point)
    tangents = _Tangents(region)
    for _ in range(ITERATIONS):
        planes, bending = tangents.around(point)
        hessian = quadratic.hessian + bending
        gradient = quadratic.gradient + quadratic.hessian @ (point - quadratic.point) + l1 * signs
        whitening = _whitening(hessian)
        centre = point - whitening @ (gradient @ whitening)
        minimum, next_signs = minimum_with_signs(planes, centre, whitening, l1, signs)
        if minimum is None:
            return Answer(point, False, planes)
        tangents.learn(minimum)

        following = _refined(minimum, planes, QuadraticModel(point, gradient, hessian), l1 > 0)
        size = np.linalg.norm(following) + np.linalg.norm(quadratic.point)
        stands_still = region.is_polyhedron or np.linalg.norm(following - point) <= AT_REST * size
        point = following
        if stands_still and (next_signs == signs).all():
            return Answer(region.box.project(point), True, planes)
        signs = next_signs
    return Answer(point, False, planes)


class _Tangents:
    """The planes that stand for a region: its rows at the present point, and the tangents that have bound before."""

    def __init__(self, region: Region) -> None:
        self._region = region
        self._planes = Planes(np.empty((0, region.dimension)), np.empty(0))
        self._sources = np.empty(0, dtype=int)  # for each plane, the region's row that it stands for
        self._multipliers = np.empty(0)
        self._has_bound = np.empty(0, dtype=bool)

    def around(self, point: Array) -> tuple[Planes, Array]:
        """The planes, and the curvature that they lack: each row's own, times its last multiplier."""
        region = self._region
        newest, roundness = flattened(region.rows_at(point), point)
        count = len(roundness)
        forces = np.bincount(self._sources, self._multipliers, count)
        bending = (forces @ roundness) * np.eye(len(point))
        if region.curves is not None and (on_curves := forces[len(region.fixed_rows) :]).any():
            bending += np.tensordot(on_curves, region.curves.curvatures(point), 1)

        normals, offsets = self._planes
        kept = self._has_bound & (np.linalg.norm(normals - newest.normals[self._sources], axis=1) > SAME_DIRECTION)
        self._planes = Planes(np.vstack([newest.normals, normals[kept]]), np.append(newest.offsets, offsets[kept]))
        self._sources = np.append(np.arange(count), self._sources[kept])
        self._has_bound = np.arange(len(self._sources)) >= count
        return self._planes, bending

    def learn(self, minimum: Minimum) -> None:
        self._multipliers = minimum.multipliers
        self._has_bound |= minimum.multipliers > 0


def _whitening(hessian: Array) -> Array:
    scale = np.sqrt(hessian.diagonal())
    eigenvalues, axes = np.linalg.eigh(np.nan_to_num(hessian / scale / scale[:, None]))
    return axes / np.sqrt(np.maximum(eigenvalues, LEAST_EIGENVALUE)) / scale[:, None]


def _refined(minimum: Minimum, planes: Planes, quadratic: QuadraticModel, is_penalised: Array) -> Array:
    """The same minimum to full precision, as a correction that puts it on the planes that bind.

    It was found as a step back from the quadratic's centre, which loses digits where that is far away.
    """
    binds = minimum.multipliers > 0
    if not binds.any():
        return minimum.point
    free = ~(is_penalised & (minimum.point == 0))
    scale = np.sqrt(quadratic.hessian.diagonal())[free]
    normals = planes.normals[binds]
    misses = planes.offsets[binds] - normals @ minimum.point
    refined = minimum.point.copy()
    refined[free] += np.linalg.lstsq(normals[:, free] / scale, misses)[0] / scale
    return refined
