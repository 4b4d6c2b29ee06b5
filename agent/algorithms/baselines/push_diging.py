"""Push-DIGing."""

import numpy as np

from agent.algorithms.families import SumPreserving
from agent.algorithms.inbox import Inbox
from agent.arrays import Array, State
from agent.ranges import POSITIVE


class PushDiging(SumPreserving):
    """Push-DIGing: gradient tracking over push-sum, with column-stochastic weights C. One iteration a step.

    u⁺ = C(u − αy),   p⁺ = Cp,   x⁺ = u⁺/p⁺,   y⁺ = Cy + ∇f(x⁺) − ∇f(x),
    u(0) = x(0),   p(0) = 1,   y(0) = ∇f(x(0)).

    Source: Nedić, Olshevsky and Shi, "Achieving Geometric Convergence for Distributed Optimization over Time-Varying
    Graphs", arXiv:1607.03218.
    """

    name = "push-diging"
    compares = False
    state_parts = {
        "x": "its estimate of the optimum",
        "gradient": "its gradient at x",
        "u_share": "what it keeps, and gives to each listener, of u − αy",
        "p_share": "likewise of the push-sum weight p",
        "y_share": "likewise of the gradient tracker y",
    }
    shared = ("u_share", "p_share", "y_share")
    told = ("present_out_degree",)
    defaults = {"alpha": 0.01}
    ranges = dict.fromkeys(defaults, POSITIVE)
    step_parameter = "alpha"

    def start(self, step: int) -> State:
        x = self.me.x0
        gradient = self.me.gradient(x)
        return {"x": x, "gradient": gradient, **self._shares(x, np.ones_like(x[..., :1]), gradient)}

    def step(self, state: State, inbox: Inbox) -> State:
        u = inbox.total("u_share")
        p = inbox.total("p_share")
        x = u / p
        gradient = self.me.gradient(x)
        y = inbox.total("y_share") + gradient - state["gradient"]
        return {"x": x, "gradient": gradient, **self._shares(u, p, y)}

    def _shares(self, u: Array, p: Array, y: Array) -> State:
        parts = self.me.told["present_out_degree"] + 1
        descended = u - self.parameters["alpha"] * y
        return {"u_share": descended / parts, "p_share": p / parts, "y_share": y / parts}
