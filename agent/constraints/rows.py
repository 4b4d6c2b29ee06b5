"""A row is one inequality, as n + 2 numbers that fit into a frame: (is_ball, vector, bound).

A plane's row means vector·s ≤ bound, where the vector has length 1. A ball's means ‖s − vector‖ ≤ bound.
A row of zeros holds everywhere, and pads a list of rows to a fixed length.
"""

from typing import NamedTuple

import numpy as np

from agent.arrays import TINY, Array

BEYOND_VECTOR = 2  # numbers in a row


class Planes(NamedTuple):
    """The half-spaces normals·s ≤ offsets."""

    normals: Array
    offsets: Array


def plane_rows(normals: Array, offsets: Array) -> Array:
    """The normals may have any length."""
    lengths = np.linalg.norm(normals, axis=-1, keepdims=True)
    rows = np.concatenate([np.zeros_like(lengths), normals, offsets[..., None]], axis=-1)
    return rows / np.where(lengths > 0, lengths, 1)


def ball_row(centre: Array, radius: float) -> Array:
    return np.concatenate([[1.0], centre, [radius]])


def excess(rows: Array, points: Array) -> Array:
    """How far each point lies beyond each row, as (points, rows). It is negative inside."""
    vectors = rows[:, 1:-1]
    reach = points @ vectors.T
    if (is_ball := rows[:, 0] > 0).any():
        reach[:, is_ball] = np.linalg.norm(points[:, None] - vectors[is_ball], axis=-1)
    return reach - rows[:, -1]


def flattened(rows: Array, point: Array) -> tuple[Planes, Array]:
    """Each ball gives way to the plane that touches it nearest to the point. Also gives each row's curvature."""
    normals = rows[:, 1:-1]
    offsets = rows[:, -1]
    is_ball = rows[:, 0] > 0
    curvatures = np.zeros(len(rows))
    if is_ball.any():
        centres = normals[is_ball]
        radii = offsets[is_ball]
        distances = np.linalg.norm(point - centres, axis=-1)
        outward = (point - centres) / (distances[:, None] + TINY)
        normals = normals.copy()
        offsets = offsets.copy()
        normals[is_ball] = outward
        offsets[is_ball] = np.vecdot(outward, centres) + radii
        curvatures[is_ball] = 1 / np.maximum(distances, radii)
    return Planes(normals, offsets), curvatures
