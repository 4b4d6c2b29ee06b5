"""Gradient tracking."""

from agent.algorithms.families import SumPreserving
from agent.algorithms.inbox import Inbox
from agent.algorithms.parts.metropolis import METROPOLIS_PARTS, TwoWay
from agent.arrays import State


class GradientTracking(TwoWay, SumPreserving):
    """Gradient tracking on two-way graphs, also called DIGing. One iteration a step.

    With Metropolis weights W:   x⁺ = Wx − αy,   y⁺ = Wy + ∇f(x⁺) − ∇f(x),   y(0) = ∇f(x(0)).

    Source: Nedić, Olshevsky and Shi, "Achieving Geometric Convergence for Distributed Optimization over Time-Varying
    Graphs", arXiv:1607.03218.
    """

    name = "gradient-tracking"
    state_parts = {**METROPOLIS_PARTS, "y": "its estimate of the mean gradient", "gradient": "its gradient at x"}
    shared = ("x", "y", "degree")

    def start(self, step: int) -> State:
        gradient = self.me.gradient(self.me.x0)
        return {"x": self.me.x0, "y": gradient, "gradient": gradient, "degree": self.me.in_degree}

    def step(self, state: State, inbox: Inbox) -> State:
        x = inbox.mix("x") - self.parameters["alpha"] * state["y"]
        gradient = self.me.gradient(x)
        return {**state, "x": x, "y": inbox.mix("y") + gradient - state["gradient"], "gradient": gradient}
