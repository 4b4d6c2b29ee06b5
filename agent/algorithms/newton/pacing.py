"""Changing nothing faster than the network mixes. An agent that outruns the pooled model blows up on a long ring.

The agent measures the mixing by how fast its estimate of the agents' weights comes to rest.
"""

import numpy as np

from agent.algorithms.newton.newton_point import Factors
from agent.arrays import TINY, Array, State, apply_matrix

PACING_PARTS = {
    "shares": "each id's share of the mass that it held at the last step, which tends to ξ",
    "drift": "how much those shares have lately changed, for each unit of the clock",
    "damping": "the share of the way to its Newton point that x moves, for each unit of the clock",
    "trust": "the share of that damping that it keeps, which is small while the pooled model is in doubt",
    "readiness": "the share of a change in its own weight that it takes up in one step",
    "own_weight": "its own id's share, as far as it has taken that up",
}
LIGHTEST_DAMPING = 0.25  # on a network that mixes at once, the pooled model keeps up with this
SETTLED = 1e-6  # a smaller drift would soon be rounding, so the measurement ends
# The drift's fall is counted in factors of e. After the first few of them, the pooled model is roughly right.
ROUGHLY_MIXED = 3.0
BOLDEST = 2.0  # by then x may move at this many times the mixing rate
CONTRIBUTION_LEAD = 3.0  # the contribution follows this many times faster than the weight that it is divided by
FLOOR_CLOCK = 4.0  # after this much of the clock, the floor on the own share has fallen to a quarter
DOUBTFUL = 0.1  # the trust in a model that curves downward where the agent's own cost does not
NO_CURVATURE = 1e-9  # of the scaled model, whose diagonal is at most 1


def start_pacing(unit: Array) -> State:
    ones = np.ones_like(unit[..., :1])
    return {
        "shares": unit,
        "drift": ones,
        "damping": 0 * ones,
        "trust": ones,
        "readiness": 0 * ones,
        "own_weight": ones,
    }


def follow_mixing(state: State, shares: Array, rate: Array, clock: Array) -> State:
    """Gives the parts that change. The drift falls as exp(−mixing rate × clock), which shows that rate."""
    measuring = state["drift"] >= SETTLED
    if not measuring.any():
        return {}
    change = np.abs(shares - state["shares"]).sum(axis=-1, keepdims=True) / rate
    # It may fall only so fast, since the shares also stand still between two frames.
    drift = np.minimum(1, np.maximum(change, state["drift"] * (1 - LIGHTEST_DAMPING * rate)))
    fall = -np.log(drift)
    mixing_rate = fall / clock
    confidence = 1 + (fall / ROUGHLY_MIXED) ** 2
    measured = {
        "drift": drift,
        "damping": np.minimum(LIGHTEST_DAMPING, np.minimum(BOLDEST, confidence) * mixing_rate),
        "readiness": np.where(drift < SETTLED, 1, np.minimum(1, confidence * mixing_rate * rate)),
    }
    if not measuring.all():
        measured = {name: np.where(measuring, part, state[name]) for name, part in measured.items()}
    return {"shares": shares, **measured}


def least_share(ids_heard: Array, clock: Array) -> Array:
    """The smallest own share that an agent believes.

    While a link is down at the start, its own unit cannot come round, and its share falls toward zero. Its model
    over that share would be so large that its rounding stayed in the running sums for good. This floor falls with the
    clock, so that any true share is above it in the end, and the limit stays exact.
    """
    return 1 / (ids_heard * (1 + clock / FLOOR_CLOCK) ** 2)


def contribute(state: State, own_share: Array, own_model: Array) -> State:
    """The new `own_weight` and `contribution`, which tends to the agent's own model over its weight ξ.

    Both change gradually. On a ring, an agent's own share all but vanishes until its unit has come round. If it put in
    its model over that share, it would soon have to take most of it back, and could leave a model that curves downward.
    """
    own_weight = state["own_weight"] + state["readiness"] * (own_share - state["own_weight"])
    wanted = own_model / np.maximum(own_weight, TINY)
    held_back = np.maximum(0, 1 - CONTRIBUTION_LEAD * state["readiness"])
    contribution = wanted + held_back * (state["contribution"] - wanted) if held_back.any() else wanted
    return {"own_weight": own_weight, "contribution": contribution}


def trust_in(pooled: Factors, own_hessian: Array) -> Array:
    """A sum of convex costs curves downward only if the agents' curvatures have fallen faster than the network mixes.

    The drift can miss that, where a few links join two clusters. Slowing down lets the pooled model catch up.
    """
    curves_down = pooled.eigenvalues[..., :1] < -NO_CURVATURE
    if curves_down.any():
        axis = pooled.axes[..., 0] / pooled.scale
        own_curvature = np.vecdot(axis, apply_matrix(own_hessian.reshape(pooled.axes.shape), axis))
        curves_down &= own_curvature[..., None] >= -NO_CURVATURE
    return np.where(curves_down, DOUBTFUL, 1.0)
