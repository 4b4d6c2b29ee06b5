"""Linear programs, by HiGHS. It gets them scaled, and its answer counts only if it meets the conditions of duality."""

from typing import Any

import numpy as np

from agent.arrays import Array, balancing_units
from agent.constraints.rows import Planes
from consensim.solver.faces import face_of, null_space
from consensim.solver.objective import SummedCost
from consensim.solver.optimum import VERIFIED, Optimum

SOLVED = 0  # statuses of linprog
UNBOUNDED = 3
# With its presolve, HiGHS may say only "infeasible or unbounded". The tolerances are its tightest.
OPTIONS = {"presolve": False, "primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
ROUNDING = 1e-14  # of the largest entry of a well-scaled vector, which may spill into the others
NO_LEAST_VALUE = (
    "The linear program is unbounded: within the constraints, the summed cost falls without end. "
    "Add a constraint that stops it, such as a box."
)


def is_linear_program(cost: SummedCost) -> bool:
    regulariser = cost.regulariser
    return (
        cost.linear and bool(regulariser.region.specs) and regulariser.region.is_polyhedron and not regulariser.l1.any()
    )


def solve_linear(cost: SummedCost) -> Optimum:
    rows = cost.regulariser.region.fixed_rows
    planes = Planes(rows[:, 1:-1], rows[:, -1])
    origin = np.zeros(cost.dimension)
    slope = cost.gradient(origin)
    slope = np.where(np.abs(slope) > np.finfo(float).eps * len(cost.weights) * cost.gradient_size(origin), slope, 0)
    _, (*column_units, offsets_unit) = balancing_units(np.block([[rows[:, 1:]], [slope, 0]]))
    # An entry that is only dust can spoil the balance, and then the user's own units may do.
    for units in (offsets_unit / np.array(column_units), np.ones(cost.dimension)):
        if optimum := _solve_in(units, cost, slope, planes):
            return optimum
    return Optimum(cost.project(origin), "unverified")


def _solve_in(units: Array, cost: SummedCost, slope: Array, planes: Planes) -> Optimum | None:
    """Solves for z = s / units. It gives None where HiGHS has no answer that holds up."""
    lengths = np.linalg.norm(planes.normals * units, axis=1)
    lengths[lengths == 0] = 1
    scaled = Planes(planes.normals * units / lengths[:, None], planes.offsets / lengths)
    slope = slope * units / (np.linalg.norm(slope * units) or 1)
    answer = _highs(slope, scaled, bounds=(None, None))
    if answer.status == UNBOUNDED and _falls_without_end(slope, scaled.normals):
        return Optimum.missing(cost.dimension, remark=NO_LEAST_VALUE)
    if answer.status != SOLVED:
        return None

    # Each row and each coordinate is held against its own terms, so these tests come out the same in any units.
    room, rounding_of_room = _room(scaled, answer.x)
    touches = room <= rounding_of_room
    multipliers = np.maximum(-answer.ineqlin.marginals, 0) * touches
    forces = np.abs(slope) + multipliers @ np.abs(scaled.normals)
    balances = np.abs(slope + multipliers @ scaled.normals) <= VERIFIED * forces + ROUNDING * forces.max()
    if not (balances.all() and (room >= -rounding_of_room).all()):
        return None
    point = answer.x * units + 0.0  # which turns −0 into 0
    binds = (multipliers[:, None] * np.abs(scaled.normals) > VERIFIED * forces + ROUNDING * forces.max()).any(axis=1)
    walls = Planes(planes.normals[~binds], planes.offsets[~binds])
    face = face_of(point, null_space(scaled.normals[binds]), walls, touches[~binds], np.diag(units), idle=None)
    return Optimum(point, "global", face is None, cost.total_at(point), face=face)


def _room(planes: Planes, point: Array) -> tuple[Array, Array]:
    """Gives how far the point is within each plane, and how much of that may be rounding."""
    terms = np.abs(planes.offsets) + np.abs(planes.normals) @ np.abs(point)
    return planes.offsets - planes.normals @ point, VERIFIED * terms + ROUNDING * np.abs(point).max()


def _falls_without_end(slope: Array, normals: Array) -> bool:
    """Whether some ray goes downhill, and through no plane. HiGHS overlooks small entries, so it is checked here."""
    cone = Planes(normals, np.zeros(len(normals)))
    ray = _highs(slope, cone, bounds=(-1, 1)).x
    if ray is None:
        return False
    room, rounding = _room(cone, ray)
    return bool((room >= -rounding).all() and slope @ ray < -VERIFIED * np.abs(slope) @ np.abs(ray))


def _highs(slope: Array, planes: Planes, bounds: tuple[float | None, float | None]) -> Any:
    from scipy.optimize import linprog  # slow to import

    return linprog(slope, *planes, bounds=bounds, options=OPTIONS)
