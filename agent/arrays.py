"""The array types that every package shares, and two norms."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
State: TypeAlias = dict[str, Array]  # an algorithm's state: each part by name, as (runs, agents, k)

TINY = 1e-300  # stands in for a divisor of zero, where the numerator is zero too


def squared_norm(vectors: Array) -> Array:
    """Along the last axis, which is kept. It is a matrix product, because `np.vecdot` would not take symbols."""
    return (vectors[..., None, :] @ vectors[..., None])[..., 0]


def norm(vectors: Array) -> Array:
    """Along the last axis, which is kept."""
    return np.sqrt(squared_norm(vectors))


def apply_matrix(matrices: Array, vectors: Array) -> Array:
    """Each matrix times its vector. The products are stacked, so that one's rounding does not depend on the others."""
    return (matrices @ vectors[..., None])[..., 0]


def centre(x: Array) -> Array:
    """The mean of the agents that are there, from (..., agents, n) to (..., 1, n). One that is away has NaN."""
    there = ~np.isnan(x)
    if there.all():
        return np.einsum("...an->...n", x)[..., None, :] / x.shape[-2]
    with np.errstate(invalid="ignore"):
        return np.where(there, x, 0).sum(axis=-2, keepdims=True) / there.sum(axis=-2, keepdims=True)


def balancing_units(matrix: Array) -> tuple[Array, Array]:
    """Gives a unit for each row and each column, such that the entries over both are as near to 1 in size as can be.

    That is Curtis and Reid's scaling (IMA Journal of Applied Mathematics 10(1), 1972). It undoes any change of the
    rows' and the columns' units. The units are powers of two, which round nothing.
    """
    from scipy.sparse import csr_array  # these are slow to import
    from scipy.sparse.linalg import lsqr

    rows, columns = np.nonzero(matrix)
    entries = np.tile(np.arange(len(rows)), 2)
    units_of_entries = np.concatenate([rows, len(matrix) + columns])
    equations = csr_array((np.ones(len(entries)), (entries, units_of_entries)), (len(rows), sum(matrix.shape)))
    exponents = lsqr(equations, np.log2(np.abs(matrix[rows, columns])))[0]
    units = 2.0 ** np.round(exponents)
    return units[: len(matrix)], units[len(matrix) :]
