"""Finite differences of a gradient, which stand in for a Hessian that the user's code does not give."""

from collections.abc import Callable

import numpy as np

from agent.arrays import Array


def gradient_slopes(
    gradient: Callable[[Array], Array], points: Array, nudge: float, axes: Array | None = None
) -> Array:
    """One-sided estimates of the Hessian's rows, as (points, axes, n). `axes` chooses rows, and is all by default.

    Each coordinate is moved by `nudge` times 1 + its own size. A negative nudge looks to the other side.
    """
    count, dimension = points.shape
    axes = np.arange(dimension) if axes is None else axes
    widths = nudge * (1 + np.abs(points[:, axes]))[..., None]
    offsets = np.concatenate([np.zeros((count, 1, dimension)), widths * np.eye(dimension)[axes]], axis=1)
    around = points[:, None] + offsets
    gradients = gradient(around.reshape(-1, dimension)).reshape(around.shape)
    return (gradients[:, 1:] - gradients[:, :1]) / widths


def symmetrised(matrices: Array) -> Array:
    return (matrices + matrices.swapaxes(-1, -2)) / 2
