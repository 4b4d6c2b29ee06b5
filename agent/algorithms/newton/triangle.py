"""A symmetric matrix is sent as the entries of its upper triangle."""

import numpy as np

from agent.arrays import Array


def triangle_size(dimension: int) -> int:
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
