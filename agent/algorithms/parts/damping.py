"""Shorter steps where the system is stiff, or the held frames are stale."""

import numpy as np

from agent.arrays import Array

FRESH_SECONDS = 0.25  # older frames slow the agent down in proportion


def damped_steps(
    h: float, degree: Array, sigma: Array, rho: Array, cost_curvature: Array, age: Array
) -> tuple[Array, Array]:
    """The step of v and σ, and that of x. Each is h, divided by what would make a step of h unstable."""
    coupling = degree * (sigma + 3 * rho + 1)  # the slope of (σ + ρ)e in e is σ + 3ρ, and v adds 1
    staleness = age / FRESH_SECONDS
    # v and σ do not feel the cost. Where all is calm, holding them back with x stalls an agent whose ξ is tiny.
    unrest = np.where(staleness > 1, 1, np.minimum(1, rho / sigma**2))
    dual_damping = np.maximum(1, np.maximum(h * (coupling + unrest * cost_curvature), staleness))
    x_damping = np.maximum(dual_damping, h * (coupling + cost_curvature))
    return h / dual_damping, h / x_damping
