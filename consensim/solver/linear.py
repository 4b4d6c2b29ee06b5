"""Linear programs, by HiGHS. Its answer is checked against the conditions of duality before it counts."""

import numpy as np

from agent.arrays import Array
from consensim.solver.objective import SummedCost
from consensim.solver.optimum import VERIFIED, Optimum

SOLVED = 0  # statuses of linprog
UNBOUNDED = 3
TIGHTEST = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
NO_LEAST_VALUE = (
    "The linear program is unbounded: within the constraints, the summed cost falls without end. "
    "Add a constraint that stops it, such as a box."
)


def is_linear_program(cost: SummedCost) -> bool:
    regulariser = cost.regulariser
    return (
        cost.linear and bool(regulariser.region.specs) and regulariser.region.is_polyhedron and not regulariser.l1.any()
    )


def solve_linear(cost: SummedCost) -> Optimum | None:
    """None where HiGHS gives no answer that holds up."""
    from scipy.optimize import linprog  # slow to import

    rows = cost.regulariser.region.fixed_rows
    normals = rows[:, 1:-1]
    offsets = rows[:, -1]
    origin = np.zeros(cost.dimension)
    slope = cost.gradient(origin)
    slope = np.where(np.abs(slope) > np.finfo(float).eps * len(cost.weights) * cost.gradient_size(origin), slope, 0)
    slope /= np.linalg.norm(slope) or 1
    # With its presolve, HiGHS may say only "infeasible or unbounded".
    answer = linprog(slope, normals, offsets, bounds=(None, None), options={"presolve": False, **TIGHTEST})
    if answer.status == UNBOUNDED:
        return Optimum.missing(cost.dimension, remark=NO_LEAST_VALUE)
    if answer.status != SOLVED or not _is_optimal(answer.x, -answer.ineqlin.marginals, slope, normals, offsets):
        return None
    point = answer.x + 0.0  # which turns −0 into 0
    return Optimum(point, "global", value=cost.total_at(point))


def _is_optimal(point: Array, multipliers: Array, slope: Array, normals: Array, offsets: Array) -> bool:
    """The point is inside, the multipliers balance the slope, and only rows that the point lies on have one."""
    multipliers = np.maximum(multipliers, 0)
    room = offsets - normals @ point
    allowed = VERIFIED * (1 + np.linalg.norm(point))
    size_of_terms = np.abs(slope) + multipliers @ np.abs(normals) + VERIFIED
    balances = np.abs(slope + multipliers @ normals) <= VERIFIED * size_of_terms
    return bool(room.min(initial=0) >= -allowed and balances.all() and multipliers @ room <= allowed)
