"""The method of Kia, Cortés and Martínez."""

import numpy as np

from agent.algorithms.base import Algorithm, FaultsMet
from agent.algorithms.families import SumPreserving
from agent.algorithms.inbox import Inbox
from agent.arrays import Array, State
from agent.ranges import POSITIVE


class Kia(SumPreserving):
    """A continuous-time method with fixed gains, for balanced digraphs. On others it minimises Σ ξ_i f_i.

    With e_i = Σ a_ij (x_i − x_j):   ẋ = −α∇f − βe − v,   v̇ = αβe,   v(0) = 0.

    Source: Kia, Cortés and Martínez, "Distributed convex optimization via continuous-time coordination algorithms
    with discrete-time communication", Automatica 55, 2015.
    """

    name = "kia"
    state_parts = {"x": "its estimate of the optimum", "v": "the integral of its disagreement with its neighbours"}
    shared = ("x",)
    defaults = {"alpha": 1.0, "beta": 5.0}
    ranges = dict.fromkeys(defaults, POSITIVE)
    traceable = True

    def start(self, step: int) -> State:
        return {"x": self.me.x0, "v": np.zeros_like(self.me.x0)}

    def step(self, state: State, inbox: Inbox) -> State:
        return step_fixed_gains(self, state, inbox, self.me.gradient(state["x"]))

    def observe(self, state: State) -> State:
        return {"v": state["v"]}

    @classmethod
    def explain_bias(cls, faults: FaultsMet, *, balanced: bool) -> str | None:
        if balanced:
            return super().explain_bias(faults, balanced=balanced)
        return "On an unbalanced digraph kia minimises the ξ-weighted sum of the costs, not the plain one."


def step_fixed_gains(algorithm: Algorithm, state: State, inbox: Inbox, descent: Array) -> State:
    """One Euler step of x and v, with `descent` in place of the gradient."""
    h = algorithm.me.h
    alpha = algorithm.parameters["alpha"]
    pull = algorithm.parameters["beta"] * inbox.gap("x")
    return {"x": state["x"] - h * (alpha * descent + pull + state["v"]), "v": state["v"] + h * alpha * pull}
