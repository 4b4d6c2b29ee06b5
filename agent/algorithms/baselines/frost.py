"""FROST."""

from agent.algorithms.families import SumPreserving
from agent.algorithms.inbox import Inbox
from agent.arrays import State
from agent.ranges import POSITIVE


class Frost(SumPreserving):
    """FROST: gradient tracking with row-stochastic weights R alone. One iteration a step.

    Y⁺ = RY,   x⁺ = Rx − αz,   z⁺ = Rz + ∇f(x⁺)/Y⁺_ii − ∇f(x)/Y_ii,   Y(0) = I,   z(0) = ∇f(x(0)).

    Source: Xin, Xi and Khan, "FROST: Fast row-stochastic optimization with uncoordinated step-sizes", arXiv:1803.09169.
    """

    name = "frost"
    compares = False
    state_parts = {
        "x": "its estimate of the optimum",
        "z": "its estimate of the summed gradient",
        "Y": "its estimate of the left eigenvector of R, with an entry for each id",
        "scaled": "its gradient at x, divided by its own entry of Y",
    }
    shared = ("x", "z", "Y")
    keyed = ("Y",)
    defaults = {"alpha": 0.001}
    ranges = dict.fromkeys(defaults, POSITIVE)
    step_parameter = "alpha"

    def start(self, step: int) -> State:
        gradient = self.me.gradient(self.me.x0)
        return {"x": self.me.x0, "z": gradient, "Y": self.me.unit, "scaled": gradient}

    def step(self, state: State, inbox: Inbox) -> State:
        weights = inbox.mean("Y")
        x = inbox.mean("x") - self.parameters["alpha"] * state["z"]
        scaled = self.me.gradient(x) / self.me.own(weights)
        return {"x": x, "z": inbox.mean("z") + scaled - state["scaled"], "Y": weights, "scaled": scaled}
