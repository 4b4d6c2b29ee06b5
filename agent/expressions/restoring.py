"""What keeps the barrier form of a kink from driving s off to infinity, in an expression or in a fit."""

import numpy as np

from agent.arrays import Array

RESTORING = 0.1  # the two forces then balance where |r| is about 10,
NEAREST_REST = 1e-3  # or this share of ten times r's terms, if that is more


def restoring_share(barrier: Array, terms: Array) -> Array:
    """Gives the share by which each |r| is weighted up. It vanishes with μ.

    On the level side of a hinge the barrier alone pushes r outward without end, with the force μ / |r|. This pushes
    back, so that of unbounded minimisers a finite one is found. IPOPT damps its one-sided bounds in the same way
    (Wächter and Biegler, Mathematical Programming 106(1), 2006).
    """
    return RESTORING * barrier / (barrier + np.maximum(1, NEAREST_REST * terms))
