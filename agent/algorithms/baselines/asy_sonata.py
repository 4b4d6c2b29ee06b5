"""ASY-SONATA."""

from agent.algorithms.base import FaultsMet
from agent.algorithms.families import FaultTolerant
from agent.algorithms.inbox import Inbox
from agent.arrays import Array, State
from agent.links.effects.outage import Outage
from agent.ranges import POSITIVE


class AsySonata(FaultTolerant):
    """ASY-SONATA: gradient tracking that tolerates delay and loss, by running sums ρ. One iteration a step.

    v = x − αz,   x⁺ = Rv,   z' = z + Σ_j (ρ_j − ρ_j already counted) + ∇f(x⁺) − ∇f(x),
    and z' is split evenly between z⁺ and each listener, whose share is added to ρ.   z(0) = ∇f(x(0)).

    Source: Tian, Sun and Scutari, "Achieving Linear Convergence in Distributed Asynchronous Multi-agent
    Optimization", arXiv:1803.10359.
    """

    name = "asy-sonata"
    compares = False
    state_parts = {
        "x": "its estimate of the optimum",
        "v": "that estimate after a step along z",
        "gradient": "its gradient at x",
        "z": "its share of the tracked sum of all the gradients",
        "rho": "the running sum of what it has sent of that to each listener",
        "counted": "the sum of its in-neighbours' running sums, as far as it has taken them in",
    }
    shared = ("v", "rho")
    told = ("out_degree",)
    defaults = {"alpha": 0.01}
    ranges = {"alpha": POSITIVE}
    step_parameter = "alpha"

    def start(self, step: int) -> State:
        x = self.me.x0
        gradient = self.me.gradient(x)
        return self._state(x, gradient, z=gradient, rho=0 * x, counted=0 * x)

    def step(self, state: State, inbox: Inbox) -> State:
        x = inbox.mean("v")
        gradient = self.me.gradient(x)
        counted = inbox.add_up(inbox.heard * inbox.each("rho"))
        whole = state["z"] + (counted - state["counted"]) + gradient - state["gradient"]
        listeners = self.me.told["out_degree"]
        rho = state["rho"] + whole / (listeners + 1)
        # It keeps what the listeners do not get after rounding. Otherwise a large ρ would leak z at every step.
        z = whole - listeners * (rho - state["rho"])
        return self._state(x, gradient, z, rho, counted)

    def _state(self, x: Array, gradient: Array, z: Array, rho: Array, counted: Array) -> State:
        return {
            "x": x,
            "v": x - self.parameters["alpha"] * z,
            "gradient": gradient,
            "z": z,
            "rho": rho,
            "counted": counted,
        }

    @classmethod
    def explain_bias(cls, faults: FaultsMet, *, balanced: bool) -> str | None:
        if Outage.name not in faults.names:
            return None
        return "asy-sonata is exact under delay and loss, but not once an agent has crashed."
