"""An agent of `robust` or of `newton`, in one dimension: python exact_agent.py LOGIN.json robust|newton

Both keep to the rules on which their neighbours rely, so the run ends at the optimum. They leave out most of the
built-in methods' safeguards, so they do not match those step by step.
"""

import json
import sys
from pathlib import Path

from adaptive_agent import serve

CURVATURE = 2.0
CENTRE = 6.0
DAMPING = 0.1  # of newton's step


def gradient(x):
    """Of (x − 6)². Put your own cost's here, and its curvature above."""
    return CURVATURE * (x - CENTRE)


def combine(*terms):
    """Gives the sum of factor × part, over pairs of a factor and a part by id."""
    ids = {key for _, part in terms for key in part}
    return {key: sum(factor * part.get(key, 0) for factor, part in terms) for key in ids}


class RunningSums:
    """What both methods have: x, and an epoch with which their running sums start over."""

    def __init__(self, name, ask):
        self.name = name
        self.k = ask["k"]
        self.h = ask["h"]
        self.in_weight = ask["d"]
        self.shared = {"x": ask["x0"], "epoch": [ask["k"]]}
        self.start_epoch()

    def step(self, ask):
        self.k = ask["k"]
        epoch = max(link["epoch"] for link in [self.shared, *ask["in"]])
        if epoch > self.shared["epoch"]:
            self.shared["epoch"] = epoch
            self.start_epoch()
        self.update(ask["in"], [link for link in ask["in"] if link["epoch"] == epoch])

    def gap(self, heard, part):
        return sum(link["a"] * (self.shared[part][0] - link[part][0]) for link in heard)


class Robust(RunningSums):
    def __init__(self, name, ask):
        super().__init__(name, ask)
        self.shared |= {"v": [0.0], "scale": [CURVATURE]}
        self.sigma = 1.0

    def start_epoch(self):
        self.w = {self.name: 1.0}
        self.counted = {}
        self.shared["sent_w"] = {self.name: self.h}

    def update(self, heard, in_epoch):
        shared, h = self.shared, self.h
        (x,), (v,) = shared["x"], shared["v"]
        (scale,) = shared["scale"] = max(link["scale"] for link in [shared, *heard])
        own_share = self.w[self.name] / sum(self.w.values())
        divisor = own_share * len(self.w) * max(1, scale / 4)
        e = self.gap(heard, "x")
        pull = (self.sigma + e**2) * e
        stiffness = self.in_weight * (self.sigma + 3 * e**2 + 1) + CURVATURE / divisor
        safe_step = min(h, 1 / stiffness)
        shared["x"] = [x - safe_step * (gradient(x) / divisor + pull + self.gap(heard, "v"))]
        shared["v"] = [v + safe_step * pull]
        self.sigma += safe_step * e**2

        held = combine(*((link["a"], link["sent_w"]) for link in in_epoch))
        self.w = combine((1 - h * self.in_weight, self.w), (1, held), (-1, self.counted))
        self.counted = held
        shared["sent_w"] = combine((1, shared["sent_w"]), (h, self.w))


class Newton(RunningSums):
    def start_epoch(self):
        self.weights = {self.name: 1.0}
        self.counted_weights = {}
        self.model = self.counted_model = self.contribution = [0.0, 0.0]
        self.clock = 0.0
        self.shared |= {"sent_weights": {}, "sent_model": [0.0, 0.0]}

    def update(self, heard, in_epoch):
        shared = self.shared
        (x,) = shared["x"]
        mean_age = sum(link["a"] * link["age"] for link in heard) / self.in_weight
        rate = 1 / (2 + mean_age / self.h)
        self.clock += rate

        held = combine(*((link["a"] / self.in_weight, link["sent_weights"]) for link in in_epoch))
        weights = combine((1, self.weights), (1, held), (-1, self.counted_weights))
        self.counted_weights = held
        least_share = 1 / (len(weights) * (1 + self.clock / 4) ** 2)
        own_share = max(weights[self.name] / sum(weights.values()), least_share)

        held = [sum(link["a"] / self.in_weight * link["sent_model"][entry] for link in in_epoch) for entry in (0, 1)]
        contribution = [(CURVATURE * x - gradient(x)) / own_share, CURVATURE / own_share]
        model = [
            self.model[entry] + held[entry] - self.counted_model[entry] + contribution[entry] - self.contribution[entry]
            for entry in (0, 1)
        ]
        self.counted_model = held
        self.contribution = contribution

        vector, curvature = model
        to_newton_point = (vector / curvature - x) if curvature > 0 else 0.0
        shared["x"] = [x + rate * (DAMPING * to_newton_point - self.gap(heard, "x") / self.in_weight / 4)]
        shared["sent_weights"] = combine((1, shared["sent_weights"]), (rate, weights))
        shared["sent_model"] = [sent + rate * part for sent, part in zip(shared["sent_model"], model, strict=True)]
        self.weights = combine((1 - rate, weights))
        self.model = [(1 - rate) * part for part in model]


if __name__ == "__main__":
    serve(json.loads(Path(sys.argv[1]).read_text(encoding="utf-8")), {"robust": Robust, "newton": Newton}[sys.argv[2]])
