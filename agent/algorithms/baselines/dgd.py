"""Distributed gradient descent."""

from agent.algorithms.base import Algorithm, FaultsMet
from agent.algorithms.inbox import Inbox
from agent.algorithms.parts.metropolis import METROPOLIS_PARTS
from agent.arrays import State
from agent.ranges import POSITIVE, Range


class Dgd(Algorithm):
    """Distributed gradient descent, with Metropolis weights W and a constant or falling step. One iteration a step.

    x⁺ = prox(Wx − α_k ∇f(x)),   α_k = α / (k + 1)^decay.

    Source: Nedić and Ozdaglar, "Distributed Subgradient Methods for Multi-Agent Optimization", IEEE Transactions on
    Automatic Control 54(1), 2009.
    """

    name = "dgd"
    state_parts = METROPOLIS_PARTS
    shared = ("x", "degree")
    exact = ("degree",)
    defaults = {"alpha": 0.01, "decay": 0.0}
    ranges = {"alpha": POSITIVE, "decay": Range(0, 1)}
    step_parameter = "alpha"
    decay_parameter = "decay"
    proximal = True

    def start(self, step: int) -> State:
        return {"x": self.me.x0, "degree": self.me.in_degree}

    def step(self, state: State, inbox: Inbox) -> State:
        alpha = self.parameters["alpha"] / (inbox.step + 1) ** self.parameters["decay"]
        descended = inbox.mix("x") - alpha * self.me.gradient(state["x"])
        return {**state, "x": self.me.prox(descended, alpha)}

    @classmethod
    def explain_bias(cls, faults: FaultsMet, *, balanced: bool) -> str | None:
        return "dgd ends off the optimum in proportion to its step, and weights the costs unevenly on one-way links."
