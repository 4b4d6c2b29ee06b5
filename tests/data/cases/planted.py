"""Consensus with a planted weakness. Once that is met, the agent runs away."""

import numpy as np

import consensim


class Planted(consensim.Algorithm):
    shared = ("x",)

    def start(self, step):
        return {"x": self.me.x0, "broken": 0 * self.me.in_degree}

    def step(self, state, inbox):
        broken = np.maximum(state["broken"], self.breaks(inbox))
        return {"x": state["x"] - self.me.h * inbox.gap("x") + broken * (1 + np.abs(state["x"])), "broken": broken}

    def breaks(self, inbox):
        return 0


@consensim.register_algorithm
class NeedsItsLinksEarly(Planted):
    """It takes a link that is silent for the first 0.9 s as broken, but only on the way from agent 1."""

    name = "late-link"
    shared = ("x", "id")
    exact = ("id",)

    def start(self, step):
        return {**super().start(step), "id": self.me.v0}

    def step(self, state, inbox):
        return {**super().step(state, inbox), "id": state["id"]}

    def breaks(self, inbox):
        return inbox.add_up(1.0 * (inbox.step == 90) * (inbox.silence >= 0.89) * (inbox.each("id") == 1))


@consensim.register_algorithm
class ForgetsInACrash(Planted):
    name = "crash"

    def start(self, step):
        return {"x": self.me.x0, "broken": 0 * self.me.in_degree + (step > 0)}


@consensim.register_algorithm
class NeedsOneOfTwoLinks(Planted):
    name = "two-outages"

    def breaks(self, inbox):
        return inbox.add_up(1.0 * (inbox.silence > 0.9)) >= 2
