"""Orthonormal columns in place of a table's own, whatever their units and offsets."""

import numpy as np

from agent.arrays import Array

EPSILON = np.finfo(float).eps
SUSPECT = 1e-13  # a singular value this small, on scaled columns, may be rounding
PLAIN_CONDITION = 1e5  # up to which ordinary precision will do
# Columns count as collinear only if the other directions stand well clear of rounding. The powers of a year do not:
# their singular values fall by degrees, and those that are lost in rounding still matter to the fit.
CLEAR_OF_ROUNDING = 1e8
SOUND_PRECISION = 1e-7  # what the condition number may make of the longest float's rounding
NOISE_OF_AN_ENTRY = 10 * EPSILON  # of the null space, for each unit of the condition number
NEGLIGIBLE_SHARE = 1e-6  # of a column's size, or of a vector of the null space
ROUNDINGS_ALLOWED = 32  # by which collinear columns may fail to cancel
ROUNDINGS_ALLOWED_IF_NARROW = 0.5


def precisely(left: Array, right: Array) -> Array:
    """A product in extended precision, where the machine has it."""
    return (left.astype(np.longdouble) @ right.astype(np.longdouble)).astype(float)


class Whitening:
    """`whitened` = table · `transform`. Collinear columns leave it narrower, and give a `null_space`."""

    def __init__(self, table: Array) -> None:
        lengths = np.linalg.norm(table, axis=0)
        scale = 2.0 ** np.round(np.log2(np.where(lengths > 0, lengths, 1)))  # powers of two round nothing
        scaled = table / scale
        width = table.shape[1]
        _, computed, axes = np.linalg.svd(np.linalg.qr(scaled, mode="r"))
        singular = np.pad(computed, (0, width - len(computed)))
        kept = singular > SUSPECT * singular[0]
        self.condition = float(singular[0] / singular[kept][-1]) if kept.any() else 1.0
        inverse = axes[kept].T / singular[kept]
        self.transform = inverse / scale[:, None]
        self.whitened = scaled @ inverse if self.condition < PLAIN_CONDITION else precisely(scaled, inverse)
        self.sound = bool(self.condition * np.finfo(np.longdouble).eps < SOUND_PRECISION)
        self.null_space: Array | None = None
        if not kept.all():
            null = _sparse_basis(axes[~kept])
            if len(computed) > kept.sum():  # and not merely for want of rows
                null = null - (inverse @ (self.whitened.T @ precisely(scaled, null.T))).T
                self.sound &= self.condition < CLEAR_OF_ROUNDING and _are_collinear(scaled, null)
            null = np.where(np.abs(null) > NOISE_OF_AN_ENTRY * self.condition, null, 0) / scale
            self.null_space = np.linalg.qr((null / np.linalg.norm(null, axis=1, keepdims=True)).T)[0].T


def _sparse_basis(rows: Array) -> Array:
    """By elimination, so that unrelated columns of very different sizes are not mixed."""
    rows = rows.copy()
    for index, row in enumerate(rows):
        pivot = np.abs(row).argmax()
        row /= row[pivot]
        rows -= np.outer(np.where(np.arange(len(rows)) == index, 0, rows[:, pivot]), row)
    return rows


def _are_collinear(scaled: Array, null: Array) -> bool:
    """To the rounding of their numbers. A column that is all but constant gets no benefit of the doubt."""
    left = np.linalg.norm(precisely(scaled, null.T), axis=0)
    spread = np.ptp(scaled, axis=0)
    narrow = (spread > 0) & (spread < NEGLIGIBLE_SHARE * np.abs(scaled).max(axis=0))
    allowed = (
        np.where(
            (np.abs(null[:, narrow]) > NEGLIGIBLE_SHARE).any(axis=1), ROUNDINGS_ALLOWED_IF_NARROW, ROUNDINGS_ALLOWED
        )
        * EPSILON
    )
    return bool((left <= allowed * np.linalg.norm(np.abs(scaled) @ np.abs(null.T), axis=0)).all())
