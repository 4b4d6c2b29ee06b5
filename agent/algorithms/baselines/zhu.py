"""The method of Zhu, Yu, Wen and Ren."""

import numpy as np

from agent.algorithms.baselines.kia import Kia, step_fixed_gains
from agent.algorithms.families import WeightEstimating
from agent.algorithms.inbox import Inbox
from agent.arrays import State
from agent.ranges import POSITIVE


class Zhu(WeightEstimating):
    """`kia` with ∇f / w_i[i], for unbalanced digraphs. Its fixed gain β must be large enough.

    As in `adaptive`, ẇ_i = −Σ a_ij (w_i − w_j).

    Source: Zhu, Yu, Wen and Ren, "Continuous-Time Coordination Algorithm for Distributed Convex Optimization over
    Weight-Unbalanced Directed Networks", IEEE Transactions on Circuits and Systems II 66(7), 2019.
    """

    name = "zhu"
    state_parts = {**Kia.state_parts, "w": "its estimate of the left eigenvector ξ, with an entry for each id"}
    shared = ("x", "w")
    keyed = ("w",)
    defaults = {"alpha": 0.2, "beta": 5.0}
    ranges = dict.fromkeys(defaults, POSITIVE)
    traceable = True

    def start(self, step: int) -> State:
        return {"x": self.me.x0, "v": np.zeros_like(self.me.x0), "w": self.me.unit}

    def step(self, state: State, inbox: Inbox) -> State:
        me = self.me
        w = state["w"]
        following = step_fixed_gains(self, state, inbox, me.gradient(state["x"]) / me.own(w))
        return {**following, "w": w - me.h * inbox.gap("w")}

    def observe(self, state: State) -> State:
        return {"v": state["v"], "own_weight": self.me.own(state["w"])}
