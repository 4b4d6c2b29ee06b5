"""A smaller trust radius for a price that swings.

Generators with linear costs make the supply a staircase. On a tread the model has no curvature, and the price can run
past a narrow riser before the network hears of it, to and fro for ever. So the trust radius shrinks whenever the
price turns round, as in Kesten's rule (Annals of Mathematical Statistics 29(1), 1958), and grows back slowly.
"""

import numpy as np

from agent.arrays import Array, State

TRUST_RADIUS_PARTS = {
    "trust_radius": (
        "the farthest that its Newton point may lie from x, as a share of x's extent, with the sign of its last move"
    ),
    "imbalance": "the largest gap between supply and demand that its pooled model has shown",
}
SHRINKAGE = 0.7  # at each turn
GROWTH = 0.05  # for each whole way to the Newton point that x could have moved
SHORTEST = 0.005  # a sixth of the narrowest riser
SLIGHT = 1e-3  # of the largest imbalance. A smaller one moves the price in proportion.


def start_trust_radius(x0: Array) -> State:
    return {"trust_radius": np.ones_like(x0), "imbalance": np.zeros_like(x0)}


def curvature_of_a_tread(imbalance: Array, extent: Array) -> Array:
    """Where a whole tread is optimal, the last trace of an imbalance must not drive the price far."""
    return (SLIGHT * imbalance / extent)[..., None]


def next_trust_radius(radius: Array, way: Array, rate: Array) -> Array:
    """`way` leads from x to the newton_point, and `rate` is the share of it that x moves in this step."""
    direction = np.where(way >= 0, 1, -1)
    change = np.where(direction * radius < 0, SHRINKAGE, 1 + GROWTH * rate)
    return direction * (change * np.abs(radius)).clip(SHORTEST, 1)


def within_trust_radius(way: Array, radius: Array, extent: Array) -> Array:
    longest = np.abs(radius) * extent
    return way.clip(-longest, longest)
