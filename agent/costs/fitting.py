"""Costs that fit a model to an agent's rows of data."""

import copy
from abc import abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from agent.arrays import Array, apply_matrix
from agent.costs.base import Ability, Cost, Scaling, stacked
from agent.costs.kinks import Rounded, barrier_derivatives
from agent.costs.outliers import WILD, growth_of_distance, tame_mean_size
from agent.errors import InputError
from agent.expressions.restoring import restoring_share

LARGEST_EXPONENT = 700.0  # beyond it, exp overflows
MOST_STACKED_NUMBERS = 20_000  # in one agent's data. On more, a call for each agent costs nothing to speak of.
SLIGHT_RIDGE = 1e-3  # of the terms that make up a residual
NEAR_A_KINK = 100.0  # times the width μ over which it is rounded off


BEARS_OUTLIERS = Ability["RobustFit"]("it can leave the loss of a wild reading out of its value")
FITS_LINEAR_MODEL = Ability["LinearModel"]("it is a sum of losses, each of one row's linear prediction")
ROUNDS_KINKS = Ability["KinkedFit"]("its loss has a kink, which it can round off")


class RobustFit(Cost):
    """A fit whose loss grows only in proportion to a residual, so that a wild reading hardly moves it.

    That reading's loss is all but constant, and would swamp every difference between two values.
    """

    _is_wild: Array | None = None  # for each reading, once the constants are left out

    @property
    @abstractmethod
    def readings(self) -> Array:
        """Those that are fitted, as (columns, rows)."""

    def leave_out_constants(self, is_wild: Array) -> None:
        """From now on, `value` counts the loss of each of these `readings` from what it is at the origin."""
        self._is_wild = is_wild


class Huber(RobustFit):
    """The Huber loss between s and each row, summed over rows and columns."""

    convex = True
    reads_data = True
    abilities = (BEARS_OUTLIERS,)

    def __init__(self, data: Array, threshold: float = 1.0) -> None:
        self._columns = np.ascontiguousarray(data.T)
        self._threshold = threshold

    @property
    def readings(self) -> Array:
        return self._columns

    def value(self, s: Array) -> Array:
        size = np.abs(s[..., None] - self._columns)
        inner = np.minimum(size, self._threshold)
        losses = inner * (size - inner / 2)
        if (wild := self._is_wild) is not None:
            growth = growth_of_distance(s[:, np.nonzero(wild)[0]], self._columns[wild])
            losses[:, wild] = self._threshold * growth + (self._threshold - inner[:, wild]) ** 2 / 2
        return losses.sum(axis=(-2, -1))

    def gradient(self, s: Array) -> Array:
        return (s[..., None] - self._columns).clip(-self._threshold, self._threshold).sum(axis=-1)

    def sampled_gradient(self, s: Array, rows: Array) -> Array:
        slopes = (s[:, None] - self._columns.T[rows]).clip(-self._threshold, self._threshold)
        return self._columns.shape[1] * slopes.mean(axis=1)

    def _stack_key(self) -> Hashable:
        return (self._columns.shape, self._threshold) if self._columns.size <= MOST_STACKED_NUMBERS else None

    @classmethod
    def _stack(cls, costs: Sequence[Self]) -> Self:
        return stacked(costs, "_columns")

    def hessian(self, s: Array) -> Array:
        near = (np.abs(s[..., None] - self._columns) < self._threshold).sum(axis=-1)
        return near[..., None] * np.eye(s.shape[-1])

    @classmethod
    def in_data_units(cls, s: Array, scaling: Scaling) -> dict[str, float]:
        return dict(zip(scaling.names, (scaling.means + scaling.deviations * s).tolist(), strict=True))


class LinearModel(Cost):
    """Σ loss(aᵀs, target) + ridge/2·‖s‖², where `ridge` is this agent's share. An intercept is last, and spared."""

    convex = True
    reads_data = True
    shared_keys = ("ridge",)
    abilities: ClassVar[tuple[Ability[Any], ...]] = (FITS_LINEAR_MODEL,)

    def __init__(self, data: Array, target: Array, ridge: float = 0.0, intercept: bool = False) -> None:
        self.data = data
        self.target = target
        self.ridges = np.full(data.shape[1], float(ridge))  # by coordinate
        if intercept:
            self.ridges[-1] = 0.0

    @abstractmethod
    def losses(self, predictions: Array) -> Array:
        """The loss of each row, from its prediction aᵀs."""

    @abstractmethod
    def slopes(self, predictions: Array) -> Array:
        """The losses' first derivatives."""

    @abstractmethod
    def curvatures(self, predictions: Array) -> Array:
        """The losses' second derivatives."""

    def value(self, s: Array) -> Array:
        return self.losses(apply_matrix(self.data, s)).sum(axis=-1) + np.vecdot(self.ridges * s, s) / 2

    def gradient(self, s: Array) -> Array:
        slopes = self.slopes(apply_matrix(self.data, s))
        return self.ridges * s + (slopes[..., None, :] @ self.data)[..., 0, :]

    def sampled_gradient(self, s: Array, rows: Array) -> Array:
        batch = copy.copy(self)
        batch.data, batch.target = self.data[rows], self.target[rows]
        slopes = batch.slopes(apply_matrix(batch.data, s))
        return self.ridges * s + len(self.data) / rows.shape[1] * (slopes[:, None] @ batch.data)[:, 0]

    def _stack_key(self) -> Hashable:
        """Fits whose numbers of rows are within a factor of two, so that padding them at most doubles the memory."""
        return (len(self.data) - 1).bit_length() if self.data.size <= MOST_STACKED_NUMBERS else None

    @classmethod
    def _stack(cls, costs: Sequence[Self]) -> Self:
        """A row of zeros adds nothing to a gradient."""
        return stacked(costs, "data", "target", "ridges")

    def hessian(self, s: Array) -> Array:
        return self._hessian_from(self.curvatures(apply_matrix(self.data, s)))

    def _hessian_from(self, curvatures: Array) -> Array:
        weighted = self.data * np.sqrt(curvatures)[..., None]
        # numpy sees that this is a matrix times its own transpose, and does half the work.
        return weighted.swapaxes(-1, -2) @ weighted + self.ridges[..., None] * np.eye(self.data.shape[-1])

    @classmethod
    def in_data_units(cls, s: Array, scaling: Scaling) -> dict[str, float]:
        """Taking the means off the columns amounts to an intercept, whether or not one was fitted."""
        features = len(scaling.names)
        slopes = s[:features] / scaling.deviations
        intercept = s[features:].sum() - slopes @ scaling.means
        return dict(zip(scaling.names, slopes.tolist(), strict=True)) | {"intercept": float(intercept)}


class LeastSquares(LinearModel):
    """½‖As − b‖² + ridge/2·‖s‖², where `ridge` is this agent's share."""

    def __init__(self, data: Array, target: Array, ridge: float = 0.0, intercept: bool = False) -> None:
        super().__init__(data, target, ridge, intercept)
        self._hessian = data.T @ data + np.diag(self.ridges)
        self._moment = data.T @ target

    def losses(self, predictions: Array) -> Array:
        return (predictions - self.target) ** 2 / 2

    def slopes(self, predictions: Array) -> Array:
        return predictions - self.target

    def curvatures(self, predictions: Array) -> Array:
        return np.ones_like(predictions)

    def gradient(self, s: Array) -> Array:
        return apply_matrix(self._hessian, s) - self._moment

    def _stack_key(self) -> Hashable:
        return () if self._hessian.size <= MOST_STACKED_NUMBERS else None

    @classmethod
    def _stack(cls, costs: Sequence[Self]) -> Self:
        return stacked(costs, "_hessian", "_moment")

    def hessian(self, s: Array) -> Array:
        return self._hessian[None].repeat(len(s), axis=0)


class Logistic(LinearModel):
    """Σ log(1 + exp(−y aᵀs)) + ridge/2·‖s‖², where y is ±1 and `ridge` is this agent's share."""

    reads_labels = True

    def losses(self, predictions: Array) -> Array:
        return np.logaddexp(0, -self.target * predictions)

    def slopes(self, predictions: Array) -> Array:
        return -self.target / (1 + np.exp(np.minimum(self.target * predictions, LARGEST_EXPONENT)))

    def curvatures(self, predictions: Array) -> Array:
        small = np.exp(-np.abs(predictions))
        return small / (1 + small) ** 2


class KinkedFit(LinearModel, RobustFit):
    """A fit whose loss is |r|/2 + tilt·r, where r is the target less the prediction."""

    abilities = (FITS_LINEAR_MODEL, BEARS_OUTLIERS, ROUNDS_KINKS)
    kink_width = 0.0  # over which |r| is rounded off, for a solver that wants curvature

    @property
    @abstractmethod
    def tilt(self) -> Array | float:
        """For each row, between −½ and ½."""

    @property
    def readings(self) -> Array:
        return self.target[None]

    def losses(self, predictions: Array) -> Array:
        residuals = self.target - predictions
        losses = np.hypot(residuals, self.kink_width) / 2 + self.tilt * residuals
        if self._is_wild is not None:
            (wild,) = self._is_wild
            growth = growth_of_distance(predictions[..., wild], self.target[wild])
            losses[..., wild] = growth / 2 - (self.tilt * predictions)[..., wild]
        return losses

    def slopes(self, predictions: Array) -> Array:
        residuals = self.target - predictions
        signs = residuals / np.hypot(residuals, self.kink_width) if self.kink_width else np.sign(residuals)
        return -signs / 2 - self.tilt

    def curvatures(self, predictions: Array) -> Array:
        if not self.kink_width:
            return np.zeros_like(predictions)
        return self.kink_width**2 / np.hypot(self.target - predictions, self.kink_width) ** 3 / 2

    @cached_property
    def _row_count(self) -> Array:
        return np.array([len(self.data)])

    @cached_property
    def _mean_sizes(self) -> Array:
        """Gives that of each column, and last that of the target. Wild readings do not count."""
        return np.array([tame_mean_size(column) for column in (*self.data.T, self.target)])

    @classmethod
    def _stack(cls, costs: Sequence[Self]) -> Self:
        return stacked(costs, "data", "target", "ridges", "_row_count", "_mean_sizes")

    def rounded(self, s: Array, barrier: Array) -> Rounded:
        """With the kinks in their barrier form. `barrier` is μ, as (points, 1)."""
        residuals = self.target - apply_matrix(self.data, s)
        easing, curvatures = barrier_derivatives(residuals, barrier)
        signs = np.sign(residuals)
        size_of_predictions = np.vecdot(np.abs(s), self._mean_sizes[..., :-1])[..., None]
        size_of_targets = self._mean_sizes[..., -1:]
        # Only a kink that s lies near can limit μ, and that one's target is no larger than its prediction.
        terms = size_of_predictions + np.minimum(size_of_targets, size_of_predictions)
        sizes = np.abs(residuals)
        tame_sizes = np.where(sizes <= WILD * (size_of_predictions + size_of_targets), sizes, 0)
        easing += (signs + easing) * restoring_share(barrier, terms)
        slopes = (signs / 2 + self.tilt) + easing / 2
        return Rounded(
            gradient=self.ridges * s - (slopes[..., None, :] @ self.data)[..., 0, :],
            hessian=self._hessian_from(curvatures / 2),
            residual=tame_sizes.sum(axis=-1, keepdims=True) / self._row_count,
            terms=self._terms_that_limit(s, terms, sizes, barrier),
            jump=np.ones_like(barrier),
        )

    def _terms_that_limit(self, s: Array, terms: Array, distances: Array, barrier: Array) -> Array:
        """Gives the `terms`, or less under a ridge that is slight beside them, as it is beside a large column.

        Such a ridge pulls s onto its kinks only once μ is slighter still. While s is far from all of them, their
        rounding sets no limit to μ.
        """
        ridge_cost = np.vecdot(self.ridges * s, s)[..., None]
        is_slight = (ridge_cost > 0) & (ridge_cost < SLIGHT_RIDGE * terms)
        if not is_slight.any():
            return terms
        nearest = np.where(self._is_a_row, distances, np.inf).min(axis=-1, keepdims=True)
        nearness = NEAR_A_KINK * barrier / np.maximum(nearest, NEAR_A_KINK * barrier)
        return np.where(is_slight, np.maximum(nearness * terms, ridge_cost / SLIGHT_RIDGE), terms)

    @cached_property
    def _is_a_row(self) -> Array:
        """A stack is padded with rows of zeros, which follow the first."""
        is_a_row = np.any(self.data, axis=-1)
        is_a_row[..., 0] = True
        return is_a_row


class Quantile(KinkedFit):
    """Σ of the pinball loss of b − aᵀs, + ridge/2·‖s‖². At the quantile 0.5 that is half the absolute deviations."""

    def __init__(
        self, data: Array, target: Array, quantile: float = 0.5, ridge: float = 0.0, intercept: bool = False
    ) -> None:
        super().__init__(data, target, ridge, intercept)
        self._quantile = quantile

    @property
    def tilt(self) -> float:
        return self._quantile - 0.5

    def _stack_key(self) -> Hashable:
        rows = super()._stack_key()
        return None if rows is None else (rows, self._quantile)

    @classmethod
    def check_together(cls, arguments: Mapping[str, Mapping[str, Any]], *, alone: bool) -> None:
        for own in arguments.values():
            quantile = own.get("quantile", 0.5)
            if not (isinstance(quantile, float) and 0 < quantile < 1):
                raise InputError(
                    f"quantile: {quantile!r} is not a number between 0 and 1, both left out. "
                    "Give 0.5 for the median, or 0.9 for the ninetieth percentile."
                )


class Hinge(KinkedFit):
    """Σ max(0, 1 − y aᵀs) + ridge/2·‖s‖², where y is ±1: the support vector machine."""

    reads_labels = True

    @property
    def tilt(self) -> Array:
        """Since y² = 1, the margin 1 − y aᵀs is y·r."""
        return self.target / 2
