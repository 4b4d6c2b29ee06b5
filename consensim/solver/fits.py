"""The optimum of least squares and logistic regression, in coordinates in which the columns are orthonormal."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from agent.arrays import Array
from agent.costs.fitting import FITS_LINEAR_MODEL, LinearModel
from agent.costs.outliers import WILD, typical_size
from agent.errors import join_some
from consensim.solver.descent import descend
from consensim.solver.newton_step import newton_step
from consensim.solver.objective import Objective, SummedCost
from consensim.solver.optimum import Optimum
from consensim.solver.search import search_in_own_units
from consensim.solver.whitening import Whitening, precisely

VERIFIED = 1e-8  # the longest Newton step, relative to the point
BALANCED = 1e-6  # the largest sum of the rows' pulls, relative to the sum of their sizes
FAINT_CURVATURE = 1e-6  # below this the classes may be separable
SEARCHABLE_CONDITION = 1e6  # of the columns, for a search in the user's coordinates: the Hessian squares it
SHARE_OF_A_ROW = 1e-6  # of what one row could move the optimum by: the least size that it counts as having
LEAST_MARGIN = 1e-6  # that some row must gain along a way that separates the classes
MARGIN_ROUNDING = 1e-9  # of the greatest gain, which another row may lose


class Fit(Objective):
    """All the agents' rows, as a function of z, where s = transform · z."""

    def __init__(self, models: Sequence[LinearModel], weights: Array, left_out: Array | None = None) -> None:
        self._models = models
        counts = [len(model.data) for model in models]
        self._ends = np.cumsum(counts)[:-1]
        self._weights = np.repeat(weights, counts)
        self.data = np.vstack([model.data for model in models])
        if left_out is not None:
            self.data[left_out] = 0
        self.ridges = weights @ np.array([model.ridges for model in models])
        self.labels = np.concatenate([model.target * model.reads_labels for model in models])  # 0 for a number
        self.columns = Whitening(np.vstack([self.data, np.diag(np.sqrt(self.ridges))[self.ridges > 0]]))
        self._rows, ridge_rows = np.split(self.columns.whitened, [len(self.data)])
        self._ridge = ridge_rows.T @ ridge_rows

    def value(self, points: Array) -> Array:
        ridge = np.vecdot(points @ self._ridge, points) / 2
        return self._by_row("losses", points @ self._rows.T).sum(axis=-1) + ridge

    def gradient(self, point: Array) -> Array:
        return self._by_row("slopes", self._rows @ point) @ self._rows + self._ridge @ point

    def hessian(self, point: Array) -> Array:
        return self._rows.T * self._by_row("curvatures", self._rows @ point) @ self._rows + self._ridge

    def verifies(self, s: Array, z: Array) -> bool:
        """By Newton's step at s, with the gradient taken from the data as they were read, in extended precision."""
        s = s.astype(np.longdouble)
        transform = self.columns.transform
        gradient = self._by_row("slopes", self.data @ s) @ self.data + self.ridges * s
        step = transform @ newton_step(self, z, precisely(gradient, transform))
        # An optimum at the origin has no size, so there the step counts against what one row could move it by.
        size = max(
            np.linalg.norm(s), SHARE_OF_A_ROW * np.linalg.norm(transform) * np.sqrt(self.total_at(z) / len(self.data))
        )
        return bool(self.columns.sound and np.linalg.norm(step) <= VERIFIED * size)

    def slopes_balance(self, s: Array) -> bool:
        """Whether the rows' pulls cancel along each column. Where the curvature is faint, no step can show that."""
        pulls = self._by_row("slopes", self.data @ s)[:, None] * self.data
        gradient = pulls.sum(axis=0) + self.ridges * s
        return bool((np.abs(gradient) <= BALANCED * np.abs(pulls).sum(axis=0)).all())

    def _by_row(self, part: str, predictions: Array) -> Array:
        shares = zip(self._models, np.split(predictions, self._ends, axis=-1), strict=True)
        return np.concatenate([getattr(model, part)(own) for model, own in shares], -1) * self._weights


def solve_fit(cost: SummedCost) -> Optimum:
    models = cost.able(FITS_LINEAR_MODEL)
    fit = Fit(models, cost.weights)
    transform = fit.columns.transform
    flat = fit.columns.null_space
    if cost.regulariser.active or not transform.size:  # a set and a penalty are simple only along the user's axes
        optimum = search_in_own_units(cost)
        doubtful = optimum.trusted and fit.columns.condition > SEARCHABLE_CONDITION
        return replace(optimum, kind="unverified", unique=None) if doubtful else optimum

    end = descend(fit, np.zeros(transform.shape[1]))
    suspect = end.ending != "rest" or np.linalg.eigvalsh(fit.hessian(end.point))[0] < FAINT_CURVATURE
    may_be_separable = suspect and bool(fit.labels.any())
    if may_be_separable and (remark := _separation(fit, cost.coordinates)):
        return Optimum.missing(cost.dimension, remark=remark)
    if may_be_separable and (tame := _without_wild_rows(cost, models, fit)):
        return tame
    s = precisely(transform, end.point)
    for point in (s,) if flat is None else (s - s @ flat.T @ flat, s):  # the shortest of many, if that holds
        is_verified = end.ending == "rest" and fit.verifies(point, end.point)
        if is_verified and (not may_be_separable or fit.slopes_balance(point)):
            return Optimum(point, "global", flat is None, end.value, flat)
    return Optimum(s, "unverified", value=end.value)


def _without_wild_rows(cost: SummedCost, models: Sequence[LinearModel], whole: Fit) -> Optimum | None:
    """A row with a wild feature pulls not at all if the other rows' fit puts it on the right side."""
    is_wild = (np.abs(whole.data) > WILD * np.array([typical_size(column) for column in whole.data.T])).any(axis=1)
    if not is_wild.any():
        return None
    fit = Fit(models, cost.weights, left_out=is_wild)
    if fit.columns.null_space is not None:
        return None
    end = descend(fit, np.zeros(cost.dimension))
    s = precisely(fit.columns.transform, end.point)
    if end.ending == "rest" and fit.verifies(s, end.point) and whole.slopes_balance(s):
        return Optimum(s, "global", True, cost.total_at(s))
    return None


def _separation(fit: Fit, names: Sequence[str]) -> str | None:
    """Where some direction that no ridge holds leaves no row worse classified and some better, in words."""
    from scipy.optimize import linprog  # slow to import

    free = fit.ridges == 0
    labelled = fit.labels != 0
    if not free.any() or not (rows := Whitening(_levelled(fit.data[:, free])).whitened).size:
        return None
    margins = fit.labels[labelled, None] * rows[labelled]
    held = rows[~labelled]
    way = linprog(-margins.sum(axis=0), -margins, np.zeros(len(margins)), held, np.zeros(len(held)), bounds=(-1, 1)).x
    if way is None or (gains := margins @ way).max() < LEAST_MARGIN or gains.min() < -MARGIN_ROUNDING * gains.max():
        return None
    signed = fit.labels[labelled, None] * fit.data[labelled]
    alone = free & signed.any(axis=0) & ((signed >= 0).all(axis=0) | (signed <= 0).all(axis=0))
    culprits = [name for name, separates in zip(names, alone, strict=True) if separates]
    who = f"the column {join_some(culprits[:1])} separates" if culprits else "the columns separate"
    return (
        f"The summed cost has no minimiser: {who} the classes, wholly or in part, so the fit improves without end "
        "as s grows. Give the cost a ridge, such as ridge = 1."
    )


def _levelled(data: Array) -> Array:
    """A row's length has no bearing on which side it lies, and a wild row would hide all the others."""
    rows = data / _next_power_of_two(np.array([typical_size(column) for column in data.T]))
    return rows / _next_power_of_two(np.abs(rows).max(axis=1, keepdims=True))


def _next_power_of_two(sizes: Array) -> Array:
    """Dividing by one rounds nothing."""
    _, exponents = np.frexp(sizes)
    return 2.0**exponents
