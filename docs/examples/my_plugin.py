import numpy as np

import consensim


@consensim.register_cost("log-cosh")
class LogCosh(consensim.Cost):
    """A smooth stand-in for the distance to a centre."""

    def __init__(self, centre):
        self.centre = np.array(centre)

    def value(self, s):  # s is (points, n)
        return np.log(np.cosh(s - self.centre)).sum(axis=-1)

    def gradient(self, s):
        return np.tanh(s - self.centre)


@consensim.register_algorithm
class Descent(consensim.Algorithm):
    """Consensus and a gradient step. It ends near the optimum, not on it."""

    name = "descent"
    shared = ("x",)  # what goes into a frame
    defaults = {"alpha": 0.1}

    def start(self, step):
        return {"x": self.me.x0}

    def step(self, state, inbox):  # every array is (runs, agents, k)
        x = state["x"]
        slope = inbox.gap("x") + self.parameters["alpha"] * self.me.gradient(x)
        return {"x": x - self.me.h * slope}
