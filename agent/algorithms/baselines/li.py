"""The method of Li, Ding, Sun and Li."""

from agent.algorithms.families import SumPreserving
from agent.algorithms.inbox import Inbox
from agent.algorithms.parts.primal_dual import PRIMAL_DUAL_PARTS, start_primal_dual, step_primal_dual
from agent.arrays import State
from agent.ranges import POSITIVE


class Li(SumPreserving):
    """`adaptive` with the true ξ_i in place of its estimate.

    Source: Li, Ding, Sun and Li, "Distributed Adaptive Convex Optimization on Directed Graphs via Continuous-Time
    Algorithms", IEEE Transactions on Automatic Control 63(5), 2018.
    """

    name = "li"
    state_parts = PRIMAL_DUAL_PARTS
    shared = ("x", "v")
    told = ("xi",)
    defaults = {"sigma0": 1.0}
    ranges = dict.fromkeys(defaults, POSITIVE)
    proximal = True
    traceable = True

    def start(self, step: int) -> State:
        return start_primal_dual(self)

    def step(self, state: State, inbox: Inbox) -> State:
        me = self.me
        return step_primal_dual(me, state, inbox, me.gradient(state["x"]), me.told["xi"], dual_step=me.h, x_step=me.h)

    def observe(self, state: State) -> State:
        return {"v": state["v"], "sigma": state["sigma"]}
