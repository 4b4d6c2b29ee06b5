"""The paper's equations for x, v and σ."""

import numpy as np

from agent.algorithms.base import Algorithm
from agent.algorithms.inbox import Inbox
from agent.algorithms.local import Local
from agent.arrays import Array, State, squared_norm

PRIMAL_DUAL_PARTS = {
    "x": "its estimate of the optimum",
    "v": "the dual variable, which sums up its disagreement with its neighbours",
    "sigma": "the coupling gain σ, which grows for as long as it disagrees with them",
}


def start_primal_dual(algorithm: Algorithm) -> State:
    me = algorithm.me
    return {"x": me.x0, "v": me.v0, "sigma": np.ones_like(me.x0[..., :1]) * algorithm.parameters["sigma0"]}


def step_primal_dual(
    me: Local,
    state: State,
    inbox: Inbox,
    gradient: Array,
    weight: Array,
    dual_step: float | Array,
    x_step: float | Array,
) -> State:
    """One Euler step, of `x_step` for x and of `dual_step` for v and σ. `weight` stands for the paper's w_i[i]."""
    disagreement = inbox.gap("x")  # the paper's e
    rho = squared_norm(disagreement)
    pull = (state["sigma"] + rho) * disagreement
    x = state["x"] - x_step * (gradient / weight + pull + inbox.gap("v"))
    return {
        "x": me.prox(x, x_step / weight) if me.constrained else x,
        "v": state["v"] + dual_step * pull,
        "sigma": state["sigma"] + dual_step * rho,
    }
