"""Where a quadratic model of the summed cost says to go. Matrices are (runs, agents, n, n).

The model is scaled before it is factorised, so that the units of the coordinates do not matter.
"""

from typing import NamedTuple, Self

import numpy as np

from agent.arrays import Array, State, apply_matrix, norm

FACTOR_PARTS = {
    "scale": "the diagonal by which the pooled Hessian was last scaled",
    "eigenvalues": "those of the scaled Hessian",
    "axes": "its eigenvectors",
    "likeness": "for each two eigenvalues, from 1 if they are equal to 0 if they are clearly apart",
}

LEAST_SCALE = 1e-12  # of the largest
LEAST_CURVATURE = 1e-13  # of the scaled model, whose diagonal is at most 1: any less is rounding
ALIKE = 1e-3  # eigenvalues this close, relative to their size, have no axes of their own
SUM_PRECISION = 2 * float(np.finfo(float).eps)
FAR = 1e5  # times the size of the start. Up to there, growth is how a distant optimum is found.
PLANE = 0.01  # the model counts as one where its slope would fall by less than this share along the whole way


class Factors(NamedTuple):
    """A Hessian as D · axes · diag(eigenvalues) · axesᵀ · D, where D = diag(scale)."""

    scale: Array
    axes: Array  # as columns
    eigenvalues: Array
    likeness: Array

    @classmethod
    def from_state(cls, state: State) -> Self:
        matrices = (*state["scale"].shape, -1)
        return cls(
            state["scale"], state["axes"].reshape(matrices), state["eigenvalues"], state["likeness"].reshape(matrices)
        )

    def as_state(self) -> State:
        rows = (*self.scale.shape[:2], -1)
        return self._asdict() | {"axes": self.axes.reshape(rows), "likeness": self.likeness.reshape(rows)}

    def slopes(self, gradient: Array) -> Array:
        """Along the axes."""
        return ((gradient / self.scale)[..., None, :] @ self.axes)[..., 0, :]

    def step(self, along_axes: Array) -> Array:
        """Gives the step in the coordinates of s."""
        return apply_matrix(self.axes, along_axes) / self.scale


def start_factors(x0: Array) -> State:
    """They only hold the places, until the first step."""
    no_matrix = np.zeros((*x0.shape, x0.shape[-1]))
    return Factors(np.ones_like(x0), no_matrix, 0 * x0, no_matrix).as_state()


def units_of(x0: Array) -> Array:
    """Each coordinate's unit is 1, unless a start that is smaller shows that it is smaller too."""
    return np.where(x0 == 0, 1, np.minimum(1, np.abs(x0)))


def factorise(hessian: Array, gradient: Array, extent: Array) -> Factors:
    """`extent` is each coordinate's unit plus its size. Where the curvature gives no scale, the gradient does."""
    scale = np.sqrt(np.abs(hessian.diagonal(0, -2, -1)) + np.abs(gradient) / extent)
    largest = scale.max(axis=-1, keepdims=True)
    widest = (scale * extent).max(axis=-1, keepdims=True)
    stand_in = np.where(widest > 0, widest, 1) / extent  # with it, a move by its extent counts as another's does
    scale = np.where(scale > 0, np.maximum(scale, LEAST_SCALE * largest), stand_in)
    scaled = hessian / (scale[..., None] * scale[..., None, :])
    eigenvalues, axes = np.linalg.eigh(np.where(np.isfinite(scaled), scaled, 0))  # a blow-up shows in the gradient
    reach = ALIKE * np.abs(eigenvalues) + LEAST_CURVATURE
    apart = (eigenvalues[..., None] - eigenvalues[..., None, :]) / (reach[..., None] + reach[..., None, :])
    return Factors(scale, axes, eigenvalues, np.maximum(0, 1 - apart * apart))


def free_newton_point(factors: Factors, x: Array, gradient: Array, extent: Array, wear: Array) -> Array:
    """The model's minimum, where there is no constraint and no penalty. For `wear`, see `rounding_of_slopes`."""
    slopes = without_rounding(factors.slopes(gradient), rounding_of_slopes(factors, x, wear))
    curvatures = cautious_curvatures(factors, slopes, radius=norm(factors.scale * extent))
    return x - factors.step(slopes / curvatures)


def rounding_of_slopes(factors: Factors, x: Array, wear: Array) -> Array:
    """The error of a slope grows with the running sums that it comes from, which are `wear` times the model."""
    return SUM_PRECISION * (1 + wear) * norm(factors.scale * x)


def without_rounding(slopes: Array, rounding: Array) -> Array:
    """Otherwise the error would creep up in a long run, and x would wander along collinear columns."""
    return slopes - np.minimum(np.maximum(slopes, -rounding), rounding)


def cautious_curvatures(factors: Factors, slopes: Array, radius: Array) -> Array:
    """With these in place of the eigenvalues, the minimum lies downhill, and within the radius along each axis."""
    # Among equal eigenvalues the axes are arbitrary, so those share the length of their slopes.
    steepness = np.sqrt(apply_matrix(factors.likeness, slopes * slopes))
    return np.abs(factors.eigenvalues) + LEAST_CURVATURE + steepness / radius


def without_running_away(way: Array, x: Array, x0: Array, gradient: Array, hessian: Array) -> Array:
    """Far out on a plane, the way grows no longer, so x only drifts at a steady speed.

    A fault can leave agents without an optimum, such as generators that cannot meet their own group's demand. Their
    pooled model is a plane, on which x would grow geometrically, and blow up before the others were back.
    """
    farness = norm(x) / (FAR * (1 + norm(x0)))
    if not (farness > 1).any():
        return way
    leads_outward = np.vecdot(way, x) > 0
    is_plane = np.abs(np.vecdot(way, apply_matrix(hessian, way))) < PLANE * np.abs(np.vecdot(way, gradient))
    return way / np.where((leads_outward & is_plane)[..., None], np.maximum(1, farness), 1)
