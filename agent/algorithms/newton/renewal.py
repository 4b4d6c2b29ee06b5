"""In many dimensions, the Hessian and its factors are most of a step's work, and are kept for a few steps.

The gradient is always fresh, so stale ones cannot change where the agents end.
"""

from collections.abc import Callable

import numpy as np

from agent.arrays import Array, State

RENEWAL_PARTS = {
    "hessian": "its own cost's Hessian, as it was last renewed",
    "renewed_at": "the step of that renewal",
    "renewed_x": "and its x then",
}
COSTLY_DIMENSION = 8
SOONEST = 4  # steps between two renewals, on average
LATEST = 64  # however still x stands
STANDING_STILL = 1e-6  # a move of this share of a coordinate's extent


def start_renewal(x0: Array) -> State:
    runs, agents, dimension = x0.shape
    never = np.full((runs, agents, 1), -LATEST)
    return {"hessian": np.zeros((runs, agents, dimension**2)), "renewed_at": never, "renewed_x": x0}


def is_due(state: State, step: int, extent: Array) -> Array:
    """Steps are counted off in blocks, so that all agents renew together, and a batch can skip the work between."""
    last = state["renewed_at"]
    due = last < step - step % SOONEST
    if due.any():
        has_moved = (np.abs(state["x"] - state["renewed_x"]) > STANDING_STILL * extent).any(axis=-1, keepdims=True)
        due &= has_moved | (last < step - step % LATEST)
    return due


def renewed(state: State, due: Array | None, work_out: Callable[[], State]) -> State:
    """The state, with fresh parts for the agents that are due. None stands for all of them."""
    if due is None or due.all():
        return state | work_out()
    if not due.any():
        return state
    return state | {name: np.where(due, part, state[name]) for name, part in work_out().items()}


def triangle_size(dimension: int) -> int:
    """A symmetric matrix is sent as the entries of its upper triangle."""
    return dimension * (dimension + 1) // 2


class Triangle:
    def __init__(self, dimension: int) -> None:
        rows, columns = np.triu_indices(dimension)
        self._places_in_matrix = rows * dimension + columns
        self._places_in_triangle = np.empty((dimension, dimension), dtype=int)
        self._places_in_triangle[rows, columns] = self._places_in_triangle[columns, rows] = np.arange(len(rows))

    def pack(self, flat_matrices: Array) -> Array:
        """From (..., n²)."""
        return flat_matrices.take(self._places_in_matrix, axis=-1)

    def diagonal(self, triangles: Array) -> Array:
        """The matrices' diagonals, as (..., n)."""
        return triangles.take(self._places_in_triangle.diagonal(), axis=-1)

    def unpack(self, triangles: Array) -> Array:
        """To (..., n, n)."""
        return triangles.take(self._places_in_triangle, axis=-1)
