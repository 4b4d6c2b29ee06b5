"""The minimum of a convex quadratic among half-spaces.

The quadratic has the Hessian B, and comes as a `whitening` W, for which W·Wᵀ = B⁻¹. In the coordinates z of
s = centre + W·z it is a plain distance from its centre, so the task is to find the nearest point that the planes allow.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from agent.arrays import TINY, Array
from agent.constraints.rows import Planes

# Each plane is moved out by this share of its terms, or else rounding could make the two sides of an equality conflict.
# The smaller is tried first, since a point on a curve is found only to about the slack's square root.
SLACKS = (2e-16, 1e-13)
# Those terms vanish where planes meet at zero, and sets may miss one another by rounding. So if that finds no point,
# each plane is moved out by these shares of the whole problem's size.
COMMON_SLACKS = (1e-14, 1e-12, 1e-10, 1e-9)
FAR = 1e30  # a plane that is farther off cannot matter
TOLERANCES = {"sing_tol": 1e-14, "zero_tol": 1e-15}  # DAQP's defaults would take planes at a small angle for parallel
SOLVED = 1  # DAQP's exit flag. The others mean no point, cycling, or too many iterations, and more slack may cure each.


class Minimum(NamedTuple):
    point: Array
    multipliers: Array  # one for each plane, and positive where it binds


def minimum_among(planes: Planes, centre: Array, whitening: Array) -> Minimum | None:
    """None if the planes leave no point."""
    normals, offsets = planes
    room = offsets - normals @ centre
    if not (room < 0).any():
        return Minimum(centre, np.zeros(len(room)))
    import daqp  # a dual active-set method: Arnström, Bemporad and Axehill, IEEE TAC 67(8), 2022

    whitened = normals @ whitening
    per_length = 1 / np.sqrt(np.vecdot(whitened, whitened) + TINY)
    unit = -(room * per_length).min()  # of distance, since the solver's tolerances are absolute
    if not np.isfinite(unit):
        return None
    directions = whitened * per_length[:, None]
    for slack, terms in _slacks(planes, centre, room):
        distances = np.minimum((room + slack * terms) * (per_length / unit), FAR)
        tolerance = min(slack, SLACKS[-1])
        nearest, _, flag, details = daqp.solve(
            np.eye(len(centre)), np.zeros(len(centre)), directions, distances, primal_tol=tolerance, **TOLERANCES
        )
        if flag == SOLVED:
            return Minimum(centre + whitening @ (unit * nearest), details["lam"] * (unit * per_length))
    return None


def _slacks(planes: Planes, centre: Array, room: Array) -> Iterator[tuple[float, Array | float]]:
    """Each slack in turn, with the size that it is a share of."""
    terms = np.abs(planes.normals) @ np.abs(centre) + np.abs(planes.offsets)
    yield from ((slack, terms) for slack in SLACKS)
    size = 1 + np.linalg.norm(centre) - room.min()
    yield from ((slack, terms + size) for slack in COMMON_SLACKS)


def minimum_with_signs(
    planes: Planes, centre: Array, whitening: Array, l1: Array, signs: Array
) -> tuple[Minimum | None, Array]:
    """The same with the penalty Σ l1·|s|, where each coordinate keeps its sign, so that the penalty is linear.

    The centre must already allow for the slope l1·signs. Also gives the signs to try next. Once those stay as they
    are, the point is the minimum over all signs.
    """
    penalised = np.flatnonzero(l1)
    if not len(penalised):
        return minimum_among(planes, centre, whitening), signs
    count = len(planes.offsets)
    normals = np.concatenate([planes.normals, -np.diag(signs)[penalised]])
    offsets = np.concatenate([planes.offsets, np.zeros(len(penalised))])
    minimum = minimum_among(Planes(normals, offsets), centre, whitening)
    if minimum is None:  # the set may hold no point with these signs
        minimum = minimum_among(planes, centre, whitening)
        return minimum, signs if minimum is None else signs_of(minimum.point)

    push = np.zeros(len(centre))  # against zero. Beyond zero, the penalty's slope is 2·l1 less favourable.
    push[penalised] = minimum.multipliers[count:]
    point = np.where(push > 0, 0.0, minimum.point)
    return Minimum(point, minimum.multipliers[:count]), np.where(push > 2 * l1, -signs, signs)


def signs_of(point: Array) -> Array:
    return np.where(point < 0, -1.0, 1.0)
