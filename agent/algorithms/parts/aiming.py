"""Where a quadratic model of the summed cost says to go. Matrices are (runs, agents, n, n)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from agent.arrays import TINY, Array, apply_matrix, norm

RIDGE = 1e-6  # relative to the diagonal, so that rounding cannot drive x along a flat valley
RIDGE_FLOOR = 1e-8  # of the largest entry on the diagonal, for a coordinate that has none
ALIKE = 1e-3  # eigenvalues this close, relative to their size, have no axes of their own
LEAST_CURVATURE = 1e-150  # its square is still above zero
ADMM_ITERATIONS = 2  # at each step, going on from the last


class Model(NamedTuple):
    """A convex quadratic around x, whose Hessian is B = axes · diag(curvatures) · axesᵀ."""

    x: Array
    gradient: Array
    axes: Array  # as columns
    curvatures: Array

    def solve(self, vector: Array, shift: Array | float = 0.0) -> Array:
        """(B + shift)⁻¹ · vector."""
        return apply_matrix(self.axes, _along(self.axes, vector) / (self.curvatures + shift))


def cautious_model(x: Array, gradient: Array, hessian: Array) -> Model:
    """Along an axis of eigenvalue λ and slope r, its curvature is |λ| + |r| / (1 + ‖x‖).

    So its minimum lies downhill even where the sum is not convex, and is never much farther off than ‖x‖.
    """
    diagonal = np.abs(hessian.diagonal(0, -2, -1))
    ridge = RIDGE * (diagonal + RIDGE_FLOOR * diagonal.max(axis=-1, keepdims=True))
    ridged = hessian + ridge[..., None] * np.eye(x.shape[-1])
    eigenvalues, axes = np.linalg.eigh(np.where(np.isfinite(ridged), ridged, 0))  # a blow-up shows in the gradient
    slopes = _pooled_among_equals(_along(axes, gradient), eigenvalues)
    curvatures = np.abs(eigenvalues) + slopes / (1 + norm(x))
    return Model(x, gradient, axes, np.maximum(curvatures, LEAST_CURVATURE))


def aim_within(model: Model, aim: Array, dual: Array, prox: Callable[[Array, Array], Array]) -> tuple[Array, Array]:
    """Toward the model's minimum with a set or a penalty, by ADMM from the last step's `aim` and `dual`."""
    penalty = np.sqrt(model.curvatures.min(axis=-1, keepdims=True) * model.curvatures.max(axis=-1, keepdims=True))
    for _ in range(ADMM_ITERATIONS):
        unconstrained = model.x + model.solve(penalty * (aim - model.x) - model.gradient - dual, penalty)
        aim = prox(unconstrained + dual / penalty, 1 / penalty)
        dual = dual + penalty * (unconstrained - aim)
    return aim, dual


def _along(axes: Array, vector: Array) -> Array:
    components: Array = (vector[..., None, :] @ axes)[..., 0, :]
    return components


def _pooled_among_equals(slopes: Array, eigenvalues: Array) -> Array:
    """The slopes' sizes. Among equal eigenvalues the axes are arbitrary, so those share the length of their slopes."""
    sizes = np.abs(eigenvalues)
    differences = eigenvalues[..., None] - eigenvalues[..., None, :]
    apart = differences / (ALIKE * (sizes[..., None] + sizes[..., None, :]) + TINY)
    return np.sqrt(apply_matrix(np.maximum(0, 1 - apart**2), slopes**2))
