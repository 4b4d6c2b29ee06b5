import numpy as np

from agent.algorithms.base import Algorithm
from agent.arrays import Array, State
from agent.inbox import Inbox


class Adaptive(Algorithm):
    """The algorithm of arXiv:2211.16977, with no safeguard. Delay moves its limit off the optimum.

    With e_i = Σ a_ij (x_i − x_j) and ρ_i = e_iᵀe_i:

        ẋ_i = −∇f_i(x_i) / w_i[i] − (σ_i + ρ_i) e_i − Σ a_ij (v_i − v_j)
        v̇_i = (σ_i + ρ_i) e_i
        ẇ_i = −Σ a_ij (w_i − w_j)
        σ̇_i = ρ_i
    """

    name = "adaptive"
    shared = ("x", "v", "w")
    keyed = ("w",)
    defaults = {"sigma0": 1.0}

    def start(self, step: int) -> State:
        return {**start_primal_dual(self), "w": self.me.unit}

    def step(self, state: State, inbox: Inbox) -> State:
        me, w = self.me, state["w"]
        following = step_primal_dual(state, inbox, me.gradient(state["x"]) / me.own(w), me.h, me.h)
        following["w"] = w - me.h * inbox.gap("w")
        return following

    def observe(self, state: State) -> State:
        return {"v": state["v"], "sigma": state["sigma"], "own_weight": self.me.own(state["w"])}


def start_primal_dual(algorithm: Algorithm) -> State:
    me = algorithm.me
    return {"x": me.x0, "v": me.v0, "sigma": np.ones_like(me.x0[..., :1]) * algorithm.parameters["sigma0"]}


def step_primal_dual(state: State, inbox: Inbox, descent: Array, h: float | Array, h_x: float | Array) -> State:
    """One Euler step, of `h_x` for x and `h` for v and σ. `descent` stands for ∇f_i(x_i) / w_i[i]."""
    e = inbox.gap("x")
    rho = squared_norm(e)
    pull = (state["sigma"] + rho) * e
    return {
        "x": state["x"] - h_x * (descent + pull + inbox.gap("v")),
        "v": state["v"] + h * pull,
        "sigma": state["sigma"] + h * rho,
    }


def squared_norm(vectors: Array) -> Array:
    squares: Array = (vectors[..., None, :] @ vectors[..., None])[..., 0]  # vecdot would not take symbols
    return squares
