"""Plain consensus."""

from agent.algorithms.base import Algorithm, FaultsMet
from agent.algorithms.inbox import Inbox
from agent.arrays import State


class Consensus(Algorithm):
    """Plain consensus, which ignores any cost. Each agent keeps within its own constraints.

    ẋ_i = −Σ a_ij (x_i − x_j).

    Source: Olfati-Saber and Murray, "Consensus Problems in Networks of Agents with Switching Topology and
    Time-Delays", IEEE Transactions on Automatic Control 49(9), 2004.
    """

    name = "consensus"
    state_parts = {"x": "its value"}
    shared = ("x",)
    proximal = True
    seeks = "agreement"

    def start(self, step: int) -> State:
        return {"x": self.me.x0}

    def step(self, state: State, inbox: Inbox) -> State:
        return {"x": self.me.prox(state["x"] - self.me.h * inbox.gap("x"), 0)}

    @classmethod
    def explain_bias(cls, faults: FaultsMet, *, balanced: bool) -> str | None:
        return "consensus ignores the costs, and ends at a weighted mean of the starts."
