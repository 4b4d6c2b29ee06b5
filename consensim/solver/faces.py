"""The set of all the minimisers of a piecewise linear problem, from one of them and its multipliers.

Whatever has a multiplier strictly within its range holds as an equality at every minimiser. The rest are walls.
"""

import numpy as np

from agent.arrays import Array
from agent.constraints.rows import Planes
from consensim.solver.optimum import Face

FLAT = 1e-9  # a singular value of rows of length 1


def face_of(
    point: Array, ways: Array, walls: Planes, touches: Array, transform: Array, idle: Array | None
) -> Face | None:
    """Gives None if the point is the only minimiser.

    Args:
        point: A minimiser.
        ways: The directions that keep the equalities, as orthonormal columns, in the well-scaled coordinates z.
        walls: In the user's coordinates s = transform·z.
        touches: Whether the point lies on each wall.
        transform: From z to s.
        idle: Further directions of s, as rows, that change nothing at all.
    """
    if idle is None and not _leaves_a_way(_of_length_one(walls.normals[touches] @ transform) @ ways):
        return None
    directions = transform @ ways if idle is None else np.hstack([transform @ ways, idle.T])
    return Face(point, np.linalg.qr(directions)[0], walls)


def null_space(rows: Array) -> Array:
    """Gives orthonormal columns."""
    square = np.zeros((rows.shape[1], rows.shape[1]))
    _, singular, axes = np.linalg.svd(np.vstack([_of_length_one(rows), square]), full_matrices=False)
    return axes[singular <= FLAT].T


def _leaves_a_way(normals: Array) -> bool:
    """Whether some direction other than zero leads through none of these walls, which all meet at zero."""
    from scipy.optimize import linprog  # slow to import

    if not normals.shape[1]:
        return False
    normals = _of_length_one(normals[np.linalg.norm(normals, axis=1) > FLAT])
    if null_space(normals).size:
        return True
    # Any way out can be stretched until it is a whole unit away from some wall.
    within_one = np.vstack([normals, -normals]), np.repeat([0, 1], len(normals))
    farthest = linprog(normals.sum(axis=0), *within_one, bounds=(None, None))
    return bool(farthest.success and farthest.fun < -0.5)


def _of_length_one(rows: Array) -> Array:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(lengths > 0, lengths, 1)
