"""The two distances that every result reports side by side."""

from collections.abc import Sequence

import numpy as np

from agent.arrays import Array, centre


def farthest(x: Array, point: Array) -> Array:
    """The largest distance of an agent from a point, over (..., agents, n). Agents that are away do not count."""
    offsets = x - point
    return np.sqrt(np.fmax.reduce(np.einsum("...i,...i", offsets, offsets), axis=-1))


def consensus_error(x: Array) -> Array:
    return farthest(x, centre(x))


def goal_error(x: Array, places: Array, flat: Array | None = None) -> Array:
    """Measures from the places where the agents should be. Along the `flat` directions every point is as good."""
    offsets = x - places
    return farthest(offsets if flat is None else offsets - offsets @ flat.T @ flat, np.zeros(1))


def optimality_error(x: Array, optimum: Array, flat: Array | None = None) -> Array:
    """From one optimum, or one for each sample."""
    return goal_error(x, optimum[..., None, :], flat)


def without(x: Array, positions: Sequence[int]) -> Array:
    """x is (..., agents, n). The agents at those positions become NaN, like those that are away."""
    if not positions:
        return x
    rest = x.copy()
    rest[..., positions, :] = np.nan
    return rest
