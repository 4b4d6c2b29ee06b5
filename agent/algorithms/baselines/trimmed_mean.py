"""Descent on a trimmed mean, which withstands attackers."""

from agent.algorithms.base import Algorithm, FaultsMet
from agent.algorithms.inbox import Inbox
from agent.arrays import State
from agent.ranges import POSITIVE, Range


class TrimmedMean(Algorithm):
    """Leaves out the most extreme values that it hears, and so withstands attackers. One iteration a step.

    y = the trimmed mean,   x⁺ = prox(y − α_k ∇f(y)),   α_k = α / (k + 1)^decay.

    With no cost this is W-MSR: LeBlanc, Zhang, Koutsoukos and Sundaram, IEEE Journal on Selected Areas in
    Communications 31(4), 2013. With costs: Sundaram and Gharesifard, arXiv:1606.08939.
    """

    name = "trimmed-mean"
    state_parts = {"x": "its estimate"}
    shared = ("x",)
    defaults = {"trim": 1.0, "alpha": 0.1, "decay": 0.6}
    ranges = {"trim": Range(0, whole=True), "alpha": POSITIVE, "decay": Range(0, 1)}
    step_parameter = "alpha"
    decay_parameter = "decay"
    proximal = True
    seeks = "resilience"
    compares = False

    def start(self, step: int) -> State:
        return {"x": self.me.x0}

    def step(self, state: State, inbox: Inbox) -> State:
        mean = inbox.trimmed_mean("x", self.parameters["trim"])
        alpha = self.parameters["alpha"] / (inbox.step + 1) ** self.parameters["decay"]
        descended = mean - alpha * self.me.gradient(mean) if self.me.has_cost else mean
        return {"x": self.me.prox(descended, alpha)}

    @classmethod
    def explain_bias(cls, faults: FaultsMet, *, balanced: bool) -> str | None:
        return (
            "trimmed-mean does not aim at the optimum. Only in one dimension, or for separable costs, is it sure to "
            "end among the honest agents' own minimisers."
        )
