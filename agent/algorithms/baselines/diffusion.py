"""Diffusion."""

from agent.algorithms.base import FaultsMet
from agent.algorithms.inbox import Inbox
from agent.algorithms.parts.metropolis import METROPOLIS_PARTS, TwoWay
from agent.arrays import Array, State


class Diffusion(TwoWay):
    """Diffusion on two-way graphs, in the form that adapts and then combines. One iteration a step.

    With Metropolis weights W:   ψ = x − α∇f(x),   x⁺ = Wψ.

    Source: Chen and Sayed, "Diffusion Adaptation Strategies for Distributed Optimization and Learning over Networks",
    arXiv:1111.0034.
    """

    name = "diffusion"
    state_parts = {**METROPOLIS_PARTS, "psi": "ψ, which is x after a step down its own gradient"}
    shared = ("psi", "degree")

    def start(self, step: int) -> State:
        return self._state(self.me.x0)

    def step(self, state: State, inbox: Inbox) -> State:
        return self._state(inbox.mix("psi"))

    def _state(self, x: Array) -> State:
        return {"x": x, "psi": x - self.parameters["alpha"] * self.me.gradient(x), "degree": self.me.in_degree}

    @classmethod
    def explain_bias(cls, faults: FaultsMet, *, balanced: bool) -> str | None:
        return "diffusion ends off the optimum in proportion to its step."
