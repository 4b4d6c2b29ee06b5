"""Kinks, rounded off by a barrier as an interior-point method does.

Every kink is some |r|. Its barrier form is the minimum over t of t − μ·log(t² − r²), which tends to |r| as μ falls.
"""

from typing import NamedTuple

import numpy as np

from agent.arrays import Array


class Rounded(NamedTuple):
    """A cost whose kinks are in their barrier form, at some points. Arrays have a row for each point."""

    gradient: Array
    hessian: Array
    residual: Array  # the mean |r| of its kinks
    terms: Array  # the mean size of the terms that make up r, which its rounding is relative to
    jump: Array  # the mean jump of its slope at a kink, which is 1 for a hinge


def barrier_derivatives(residual: Array, barrier: Array) -> tuple[Array, Array]:
    """Gives what the barrier form adds to the slope of |r|, and its curvature, where μ is `barrier`.

    Far from the kink that addition is all that a hinge's level side has, and the whole slope would round it away.
    """
    root = np.hypot(barrier, residual)
    share = barrier / (barrier + root)
    return -np.sign(residual) * share * (1 + barrier / (root + np.abs(residual))), share / root
