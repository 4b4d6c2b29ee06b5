import numpy as np

from agent.algorithms.base import Algorithm, FaultsMet, SumPreserving
from agent.algorithms.inbox import Inbox
from agent.arrays import Array, State
from agent.ranges import POSITIVE


class Kia(SumPreserving):
    """Kia, Cortés and Martínez 2015. For balanced digraphs: on others it minimises Σ ξ_i f_i.

    With e_i = Σ a_ij (x_i − x_j):   ẋ = −α∇f − βe − v,   v̇ = αβe,   v(0) = 0.
    """

    name = "kia"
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
    h, alpha = algorithm.me.h, algorithm.parameters["alpha"]
    pull = algorithm.parameters["beta"] * inbox.gap("x")
    return {"x": state["x"] - h * (alpha * descent + pull + state["v"]), "v": state["v"] + h * alpha * pull}
