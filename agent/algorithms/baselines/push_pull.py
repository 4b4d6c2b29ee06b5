"""Push-Pull."""

from agent.algorithms.families import SumPreserving
from agent.algorithms.inbox import Inbox
from agent.arrays import Array, State
from agent.ranges import POSITIVE


class PushPull(SumPreserving):
    """Push-Pull: averages x by rows (R), and splits the gradient tracker by columns (C). One iteration a step.

    x⁺ = R(x − αy),   y⁺ = Cy + ∇f(x⁺) − ∇f(x),   y(0) = ∇f(x(0)).

    Source: Pu, Shi, Xu and Nedić, "Push-Pull Gradient Methods for Distributed Optimization in Networks",
    arXiv:1810.06653.
    """

    name = "push-pull"
    compares = False
    state_parts = {
        "x": "its estimate of the optimum",
        "descended": "that estimate after a step along the gradient tracker y",
        "y_share": "what it keeps, and gives to each listener, of y",
        "gradient": "its gradient at x",
    }
    shared = ("descended", "y_share")
    told = ("present_out_degree",)
    defaults = {"alpha": 0.01}
    ranges = dict.fromkeys(defaults, POSITIVE)
    step_parameter = "alpha"

    def start(self, step: int) -> State:
        gradient = self.me.gradient(self.me.x0)
        return self._state(self.me.x0, gradient, gradient)

    def step(self, state: State, inbox: Inbox) -> State:
        x = inbox.mean("descended")
        gradient = self.me.gradient(x)
        return self._state(x, inbox.total("y_share") + gradient - state["gradient"], gradient)

    def _state(self, x: Array, y: Array, gradient: Array) -> State:
        descended = x - self.parameters["alpha"] * y
        y_share = y / (self.me.told["present_out_degree"] + 1)
        return {"x": x, "descended": descended, "y_share": y_share, "gradient": gradient}
