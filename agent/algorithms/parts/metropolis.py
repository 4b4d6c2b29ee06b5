"""Metropolis weights: row-stochastic on any digraph, and symmetric too where every link runs both ways."""

import numpy as np

from agent.algorithms.inbox import Inbox
from agent.arrays import Array, State

METROPOLIS_PARTS = {"x": "its estimate of the optimum", "degree": "how many in-links it has"}


def metropolis_mean(state: State, inbox: Inbox) -> Array:
    """x_i + Σ (x_j − x_i) / (1 + max(d_i, d_j)), where d is the shared `degree`."""
    larger_degree = np.maximum(inbox.to_links(state["degree"]), inbox.each("degree"))
    weights = inbox.heard / (1 + larger_degree)
    differences = inbox.each("x") - inbox.own("x")
    mean: Array = state["x"] + inbox.add_up(weights * differences)
    return mean
