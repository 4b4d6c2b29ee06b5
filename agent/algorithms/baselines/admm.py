"""The alternating direction method of multipliers."""

import numpy as np

from agent.algorithms.base import Algorithm, FaultsMet
from agent.algorithms.inbox import Inbox
from agent.arrays import Array, State
from agent.ranges import POSITIVE, Range


class Admm(Algorithm):
    """Relaxed ADMM on two-way graphs, which stays exact under loss and delay. One iteration a step.

    Agent i keeps z_ij for each of its d_i neighbours, and sends j only q_ij = 2ρ·x_i − z_ij.

        z_ij ← (1 − α) z_ij + α q_ji     where the link has delivered a new frame
        x_i  ← the minimiser of f_i(x) − xᵀ Σ_j z_ij + ρ d_i / 2 · ‖x‖², within its constraints

    Source: Bastianello, Carli, Schenato and Todescato, "Asynchronous Distributed Optimization over Lossy Networks via
    Relaxed ADMM: Stability and Linear Convergence", arXiv:1901.09252.
    """

    name = "admm"
    state_parts = {
        "x": "its estimate of the optimum",
        "z": "its dual variable for each neighbour",
        "q": "what it sends to each neighbour",
    }
    by_link = ("z", "q")
    shared = ("q",)
    defaults = {"rho": 1.0, "relaxation": 0.5}
    ranges = {"rho": POSITIVE, "relaxation": Range(0, 1, above=True)}
    proximal = True
    needs_convex_costs = True
    compares = False
    under_sampling = "admm takes proximal steps on the exact cost, so sampled gradients change nothing."

    def start(self, step: int) -> State:
        return self._state(self.me.x0, self.me.to_links(0 * self.me.x0))

    def step(self, state: State, inbox: Inbox) -> State:
        relaxation = self._on_links("relaxation")
        z = np.where(inbox.is_new, (1 - relaxation) * state["z"] + relaxation * inbox.each("q"), state["z"])
        stiffness = self.parameters["rho"] * self.me.in_degree
        return self._state(self.me.proximal_point(inbox.add_up(z) / stiffness, stiffness, state["x"]), z)

    def _state(self, x: Array, z: Array) -> State:
        return {"x": x, "z": z, "q": 2 * self._on_links("rho") * self.me.to_links(x) - z}

    def _on_links(self, parameter: str) -> Array:
        return self.me.to_links(self.parameters[parameter] * np.ones_like(self.me.in_degree))

    @classmethod
    def explain_bias(cls, faults: FaultsMet, *, balanced: bool) -> str | None:
        return None
