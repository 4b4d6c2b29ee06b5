"""Costs that fit a model to an agent's rows of data."""

import copy
from abc import abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from agent.arrays import Array, apply_matrix
from agent.costs.base import Cost, Scaling, stacked
from agent.costs.kinks import Rounded, barrier_derivatives
from agent.errors import InputError

LARGEST_EXPONENT = 700.0  # beyond it, exp overflows
MOST_STACKED_NUMBERS = 20_000  # in one agent's data. On more, a call for each agent costs nothing to speak of.


class Huber(Cost):
    """The Huber loss between s and each row, summed over rows and columns."""

    convex = True
    reads_data = True

    def __init__(self, data: Array, threshold: float = 1.0) -> None:
        self._columns = np.ascontiguousarray(data.T)
        self._threshold = threshold

    def value(self, s: Array) -> Array:
        size = np.abs(s[..., None] - self._columns)
        inner = np.minimum(size, self._threshold)
        return (inner * (size - inner / 2)).sum(axis=(-2, -1))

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


class KinkedFit(LinearModel):
    """A fit whose loss is |r|/2 + tilt·r, where r is the target less the prediction."""

    kink_width = 0.0  # over which |r| is rounded off, for a solver that wants curvature

    @property
    @abstractmethod
    def tilt(self) -> Array | float:
        """For each row, between −½ and ½."""

    def losses(self, predictions: Array) -> Array:
        residuals = self.target - predictions
        return np.hypot(residuals, self.kink_width) / 2 + self.tilt * residuals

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
        """Gives that of each column, and last that of the target."""
        return np.abs(np.column_stack([self.data, self.target])).mean(axis=0)

    @classmethod
    def _stack(cls, costs: Sequence[Self]) -> Self:
        return stacked(costs, "data", "target", "ridges", "_row_count", "_mean_sizes")

    def rounded(self, s: Array, barrier: Array) -> Rounded:
        """With the kinks in their barrier form. `barrier` is μ, as (points, 1)."""
        residuals = self.target - apply_matrix(self.data, s)
        slopes, curvatures = barrier_derivatives(residuals, barrier)
        terms = np.vecdot(np.abs(s), self._mean_sizes[..., :-1]) + self._mean_sizes[..., -1]
        return Rounded(
            gradient=self.ridges * s - ((slopes / 2 + self.tilt)[..., None, :] @ self.data)[..., 0, :],
            hessian=self._hessian_from(curvatures / 2),
            residual=np.abs(residuals).sum(axis=-1, keepdims=True) / self._row_count,
            terms=terms[..., None],
            jump=np.ones_like(barrier),
        )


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
