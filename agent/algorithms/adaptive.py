"""The published algorithm."""

from agent.algorithms.families import WeightEstimating
from agent.algorithms.inbox import Inbox
from agent.algorithms.parts.primal_dual import PRIMAL_DUAL_PARTS, start_primal_dual, step_primal_dual
from agent.arrays import State
from agent.ranges import POSITIVE


class Adaptive(WeightEstimating):
    """The algorithm of arXiv:2211.16977, with no safeguard. Delay moves its limit off the optimum.

    With e_i = Σ a_ij (x_i − x_j) and ρ_i = e_iᵀe_i:

        ẋ_i = −∇f_i(x_i) / w_i[i] − (σ_i + ρ_i) e_i − Σ a_ij (v_i − v_j)
        v̇_i = (σ_i + ρ_i) e_i
        ẇ_i = −Σ a_ij (w_i − w_j)
        σ̇_i = ρ_i

    Source: Zhang, Hao, Liu and Ji, "Fully Distributed Continuous-Time Algorithm for Nonconvex Optimization over
    Unbalanced Directed Networks", arXiv:2211.16977.
    """

    name = "adaptive"
    state_parts = {**PRIMAL_DUAL_PARTS, "w": "its estimate of the left eigenvector ξ, with an entry for each id"}
    shared = ("x", "v", "w")
    keyed = ("w",)
    defaults = {"sigma0": 1.0}
    ranges = {"sigma0": POSITIVE}
    proximal = True
    traceable = True

    def start(self, step: int) -> State:
        return {**start_primal_dual(self), "w": self.me.unit}

    def step(self, state: State, inbox: Inbox) -> State:
        me = self.me
        gradient = me.gradient(state["x"])
        following = step_primal_dual(me, state, inbox, gradient, me.own(state["w"]), dual_step=me.h, x_step=me.h)
        following["w"] = state["w"] - me.h * inbox.gap("w")
        return following

    def observe(self, state: State) -> State:
        return {"v": state["v"], "sigma": state["sigma"], "own_weight": self.me.own(state["w"])}
