"""A sum of kinks with a ridge, and the conditions under which a point minimises it, in the user's own units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agent.arrays import Array
from agent.costs.fitting import KinkedFit
from consensim.solver.objective import SummedCost

ROUNDING = 1e-14  # of the largest force on any coordinate, which may spill into the others


class Kinks(NamedTuple):
    """Σ max(below·r, above·r), where r = targets − rows·s. A half-space is a kink whose slope below is −∞."""

    rows: Array
    targets: Array
    below: Array
    above: Array

    def residuals(self, s: Array) -> Array:
        return (self.targets - self.rows.astype(np.longdouble) @ s).astype(float)

    def slopes(self, residuals: Array) -> Array:
        """Gives each one's on the side of that residual."""
        return np.where(residuals < 0, self.below, self.above)

    def rescaled(self, factors: Array) -> "Kinks":
        """Gives the same sum, with each r multiplied by its factor."""
        return Kinks(self.rows * factors[:, None], self.targets * factors, self.below / factors, self.above / factors)

    def with_half_spaces(self, normals: Array, offsets: Array) -> "Kinks":
        added = (normals, offsets, np.full(len(offsets), -np.inf), np.zeros(len(offsets)))
        return Kinks(*map(np.concatenate, zip(self, added, strict=True)))


def kinks_of(cost: SummedCost, fits: Sequence[KinkedFit]) -> Kinks:
    """Those of the rows of data, and then those of the L1 penalty."""
    parts = []
    for fit, weight in zip(fits, cost.weights, strict=True):
        tilts = np.broadcast_to(fit.tilt, fit.target.shape)
        parts.append(Kinks(fit.data, fit.target, weight * (tilts - 0.5), weight * (tilts + 0.5)))
    l1 = np.broadcast_to(cost.regulariser.l1, cost.dimension)
    penalised = l1[l1 > 0]
    parts.append(Kinks(np.eye(cost.dimension)[l1 > 0], 0 * penalised, -penalised, penalised))
    return Kinks(*map(np.concatenate, zip(*parts, strict=True)))


def lies_on(kinks: Kinks, s: Array, unit: float, tolerance: float) -> Array:
    """Says for each kink whether its r is zero, to that share of its terms. `unit` is the size of a typical one."""
    terms = unit + np.abs(kinks.targets) + np.abs(kinks.rows) @ np.abs(s)
    return np.abs(kinks.residuals(s)) <= tolerance * terms


def balancing_slopes(
    kinks: Kinks, ridges: Array, s: Array, is_on: Array, transform: Array, tolerance: float
) -> Array | None:
    """Gives a slope for each kink, within its range if s is on it, by which all the forces on s cancel.

    There are such slopes just where s is a minimum. Each coordinate is held against its own forces, so the test comes
    out the same in any units. The slopes are sought in the well-scaled coordinates z of s = transform·z.
    """
    from scipy.optimize import lsq_linear  # slow to import

    slopes = np.where(is_on, 0, kinks.slopes(kinks.residuals(s)))
    if not np.isfinite(slopes).all():  # it is outside a half-space
        return None
    scaled_rows = kinks.rows @ transform

    def net_force() -> Array:
        return (ridges * s - slopes.astype(np.longdouble) @ kinks.rows).astype(float)

    wanted = net_force() @ transform
    if is_on.any() and (size := np.linalg.norm(wanted)):
        ranges = kinks.below[is_on] / size, kinks.above[is_on] / size
        slopes[is_on] = size * lsq_linear(scaled_rows[is_on].T, wanted / size, ranges, "bvls", tol=ROUNDING).x
    forces = np.abs(ridges * s) + np.abs(slopes) @ np.abs(kinks.rows)
    largest = (np.abs(ridges * s @ transform) + np.abs(slopes) @ np.abs(scaled_rows)).max()
    spill = ROUNDING * largest * np.abs(kinks.rows).max(axis=0) / np.abs(scaled_rows).max()
    balances = (np.abs(net_force()) <= tolerance * forces + spill).all()
    # Among columns that are all but collinear, a force along their difference shows only in z.
    return slopes if balances and np.abs(net_force() @ transform).max() <= tolerance**0.5 * largest else None
