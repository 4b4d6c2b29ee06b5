"""EXTRA."""

from agent.algorithms.families import SumPreserving
from agent.algorithms.inbox import Inbox
from agent.algorithms.parts.metropolis import METROPOLIS_PARTS, TwoWay
from agent.arrays import State


class Extra(TwoWay, SumPreserving):
    """EXTRA: gradient descent with a correction that makes it exact, on two-way graphs. One iteration a step.

    With Metropolis weights W:   x⁺ = Wx − α∇f(x) + c,   c⁺ = c + (Wx − x) / 2,   c(0) = 0.

    Source: Shi, Ling, Wu and Yin, "EXTRA: An Exact First-Order Algorithm for Decentralized Consensus Optimization",
    arXiv:1404.6264.
    """

    name = "extra"
    state_parts = {**METROPOLIS_PARTS, "correction": "c, which sums up its disagreement with its neighbours"}
    shared = ("x", "degree")

    def start(self, step: int) -> State:
        return {"x": self.me.x0, "degree": self.me.in_degree, "correction": 0 * self.me.x0}

    def step(self, state: State, inbox: Inbox) -> State:
        x = state["x"]
        correction = state["correction"]
        mean = inbox.mix("x")
        descended = mean - self.parameters["alpha"] * self.me.gradient(x) + correction
        return {**state, "x": descended, "correction": correction + (mean - x) / 2}
