"""Whether some sets have a point in common, and if not, which few of them are to blame."""

from collections.abc import Mapping, Sequence

import numpy as np

from agent.constraints.quadratic import distance_to, minimise
from agent.constraints.region import Region
from agent.constraints.rows import Planes
from agent.constraints.spec import ConstraintSpec

# Sets meet if some point is no farther than this from any of them, relative to 1 + its length.
MEETING = 1e-10
HIGHS_TOLERANCES = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}  # its tightest


def gap_among(specs: Sequence[ConstraintSpec], dimension: int) -> float:
    """Gives a lower bound on how far the sets are from having a common point.

    It is 0 unless HiGHS shows that they have none.
    """
    region = Region(specs, dimension)
    if region.shape is not None and not np.any(region.box.lower > region.box.upper):
        return 0.0
    nearest = minimise(distance_to(np.zeros(dimension)), region)
    violation = region.violation(nearest.point[None])[0]
    if nearest.settled and violation <= MEETING * (1 + np.linalg.norm(nearest.point)):
        return 0.0  # that point is the proof
    return _gap_among_planes(nearest.planes)


def _gap_among_planes(planes: Planes) -> float:
    """By a linear program: how far must every plane move out, to leave a point? Two that face each other share that."""
    from scipy.optimize import linprog  # slow to import

    is_sound = np.isfinite(planes.offsets) & np.isfinite(planes.normals).all(axis=1)
    normals = planes.normals[is_sound]
    dimension = normals.shape[1]
    answer = linprog(
        c=np.append(np.zeros(dimension), 1),
        A_ub=np.column_stack([normals, -np.ones(len(normals))]),
        b_ub=planes.offsets[is_sound],
        bounds=[*[(None, None)] * dimension, (0, None)],
        options=HIGHS_TOLERANCES,
    )
    if not answer.success:
        return 0.0  # nothing is shown, and the central solver will say whether it can verify an optimum
    *point, move = answer.x
    return 2 * float(move) if move > MEETING * (1 + np.linalg.norm(point)) else 0.0


def conflict_among(sets: Mapping[str, Sequence[ConstraintSpec]], dimension: int) -> tuple[list[str], float]:
    """The names of sets that have no common point, of which none can be spared, and their gap. None if all have one.

    It halves the candidates, as in Junker's QuickXplain (AAAI, 2004).
    """

    def gap(names: list[str]) -> float:
        return gap_among([spec for name in names for spec in sets[name]], dimension)

    def needed(assumed: list[str], candidates: list[str]) -> list[str]:
        """Those of the candidates without which the assumed sets would not conflict."""
        if gap(assumed):
            return []
        if len(candidates) == 1:
            return candidates
        middle = len(candidates) // 2
        of_second_half = needed(assumed + candidates[:middle], candidates[middle:])
        return needed(assumed + of_second_half, candidates[:middle]) + of_second_half

    if not (gap_of_all := gap(list(sets))):
        return [], 0.0
    culprits = needed([], list(sets))
    return culprits, gap(culprits) or gap_of_all
