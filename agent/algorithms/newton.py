"""Newton's method on a quadratic model that the agents pool."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from agent.algorithms.base import FaultTolerant
from agent.algorithms.inbox import Inbox
from agent.algorithms.parts.aiming import aim_within, cautious_model
from agent.algorithms.parts.epochs import EPOCH_PARTS, review_links, start_epochs, start_over
from agent.algorithms.parts.running_sums import collect, in_epoch, send
from agent.arrays import TINY, Array, State, apply_matrix
from agent.ranges import POSITIVE_TIME

# On fresh links an agent sends one part in this many of its mass at each step. Each step of age adds one more.
FRESH_DIVISOR = 2
# x moves at this share of the rate at which mass does, so that the pooled model keeps up with it.
PACE = 0.25


class Triangle(NamedTuple):
    """A symmetric matrix is sent as the entries of its upper triangle."""

    rows: Array
    columns: Array
    positions: Array  # (n, n): where in that list each entry of the whole matrix stands


class Newton(FaultTolerant):
    """The agents pool quadratic models of their costs, so conditioning does not slow them. Backed by runs, not a proof.

    An agent's own model is (Hx − g, H), where g and H are its gradient and Hessian. The agents pass on mass in two
    parts, `weights` and `model`. Divided by the sum of the first, the second estimates the sum of all their models.
    It takes one iteration a step, whatever h is.

    This is the project's own. Its idea is that of Bof, Carli, Notarstefano, Schenato and Varagnolo,
    "Newton-Raphson Consensus under asynchronous and lossy communications for peer-to-peer networks", arXiv:1707.09178.
    """

    name = "newton"
    state_parts = {
        "x": "its estimate of the optimum",
        "aim": "the minimum of the pooled model, which x moves toward",
        "dual": "the multiplier of the constraint or penalty at that minimum",
        **EPOCH_PARTS,
        "clock": "how far the epoch has mixed: the sum of the shares of its mass that it has sent at each step",
        "weights": "the mass that it holds of each id's unit",
        "sent_weights": "the running sum of that mass as it was sent",
        "counted_weights": "the weighted sum of its in-neighbours' running sums, as far as it has taken them in",
        "model": "the mass that it holds of the agents' models: a vector, and then a matrix's upper triangle",
        "sent_model": "the running sum of that mass as it was sent",
        "counted_model": "the weighted sum of its in-neighbours' running sums, as far as it has taken them in",
        "contribution": "how much of its own model it has put in",
    }
    shared = ("x", "epoch", "sent_model", "sent_weights")
    exact = ("epoch",)
    keyed = ("weights", "sent_weights", "counted_weights")
    defaults = {"patience": math.inf}
    ranges = {"patience": POSITIVE_TIME}
    proximal = True
    second_order = True
    max_dimension = 200

    def start(self, step: int) -> State:
        x = self.me.x0
        return {"x": x, "aim": x, "dual": 0 * x, **start_epochs(x, step), **self._fresh_mass()}

    def step(self, state: State, inbox: Inbox) -> State:
        review = review_links(inbox, state, self.parameters["patience"])
        if (review.epoch > state["epoch"]).any():
            state = start_over(state, review.epoch, self._fresh_mass())
        x = state["x"]
        per_weight = 1 / np.where(review.degree > 0, review.degree, 1)  # makes the links' weights sum to one
        rate = 1 / (FRESH_DIVISOR + review.inbox.age / self.me.h)  # κ: older frames slow everything alike
        clock = state["clock"] + rate

        # Collect the mass that has arrived.
        current = in_epoch(review.inbox, review.epoch)
        arrived_weights, counted_weights = collect(current, "sent_weights", state["counted_weights"])
        arrived_model, counted_model = collect(current, "sent_model", state["counted_model"])
        weights = state["weights"] + per_weight * arrived_weights
        mass = weights.sum(axis=-1, keepdims=True)
        ids_heard = ((state["sent_weights"] > 0) | (weights > 0)).sum(axis=-1, keepdims=True)

        # Bring its own contribution up to date. The multiple tends to one over the agent's weight ξ in the network,
        # and is held back until its own unit has had time to come round.
        inverse_weight = mass / np.maximum(self.me.own(weights), TINY)
        multiple = np.minimum(inverse_weight, ids_heard * (1 + PACE * clock) ** 2)
        contribution = multiple * self._own_model(x)
        model = state["model"] + per_weight * arrived_model + (contribution - state["contribution"])

        # Move toward the pooled model's minimum, and toward the neighbours.
        aim, dual = self._aim(state, model / np.maximum(mass, TINY), ids_heard)
        x = self.me.prox(x + PACE * rate * (aim - x - per_weight * review.inbox.gap("x")), 0.0)

        # Send a share of the mass on.
        weights, sent_weights = send(weights, state["sent_weights"], rate)
        model, sent_model = send(model, state["sent_model"], rate)
        return {
            "x": x,
            "aim": aim,
            "dual": dual,
            "epoch": review.epoch,
            "dropped": review.dropped,
            "clock": clock,
            "weights": weights,
            "sent_weights": sent_weights,
            "counted_weights": counted_weights,
            "model": model,
            "sent_model": sent_model,
            "counted_model": counted_model,
            "contribution": contribution,
        }

    @classmethod
    def frame_width(cls, dimension: int, agents: int) -> int:
        epoch_width = 1
        return dimension + epoch_width + _model_width(dimension) + agents

    def _fresh_mass(self) -> State:
        """What an epoch starts with."""
        runs, agents, dimension = self.me.x0.shape
        no_model = np.zeros((runs, agents, _model_width(dimension)))
        return {
            "clock": np.zeros((runs, agents, 1)),
            "weights": self.me.unit,
            **dict.fromkeys(("sent_weights", "counted_weights"), 0 * self.me.unit),
            **dict.fromkeys(("model", "sent_model", "counted_model", "contribution"), no_model),
        }

    def _own_model(self, x: Array) -> Array:
        hessian = self.me.hessian(x)
        hessian = np.where(np.isfinite(hessian), hessian, 0)
        vector = apply_matrix(hessian, x) - self.me.gradient(x)
        return np.concatenate([vector, hessian[..., self._triangle.rows, self._triangle.columns]], axis=-1)

    def _aim(self, state: State, pooled: Array, ids_heard: Array) -> tuple[Array, Array]:
        """The new `aim` and `dual`."""
        x = state["x"]
        dimension = x.shape[-1]
        vector = pooled[..., :dimension]
        hessian = pooled[..., dimension + self._triangle.positions]
        model = cautious_model(x, apply_matrix(hessian, x) - vector, hessian)
        if not self.me.constrained:
            return x - model.solve(model.gradient), state["dual"]
        # The pooled model is of all the agents heard of, so it takes all their shares of the penalty.
        return aim_within(model, state["aim"], state["dual"], lambda point, step: self.me.prox(point, ids_heard * step))

    @cached_property
    def _triangle(self) -> Triangle:
        dimension = self.me.x0.shape[-1]
        rows, columns = np.triu_indices(dimension)
        positions = np.empty((dimension, dimension), dtype=int)
        positions[rows, columns] = positions[columns, rows] = np.arange(len(rows))
        return Triangle(rows, columns, positions)


def _model_width(dimension: int) -> int:
    """A vector, and the upper triangle of a matrix."""
    return dimension + dimension * (dimension + 1) // 2
