import math

import numpy as np

from agent.algorithms.adaptive import squared_norm, start_primal_dual, step_primal_dual
from agent.algorithms.base import Algorithm
from agent.arrays import Array, State
from agent.inbox import Inbox

FRESH_SECONDS = 0.25  # older frames slow the agent down in proportion
COST_SCALE = 4.0  # costs steeper than this are scaled down to it
FAINT_MASS = 1e-7  # below this, rounding in the running sums would show in w
FAINT_MOVE = 1e-7  # below this, relative to x, rounding would show in a secant


class Robust(Algorithm):
    """This project's variant of `adaptive`, which stays exact on bad links. Backed by runs, not a proof.

    The same equations, with five local changes:

    1. frames carry running sums W of w, so a late or lost frame loses no mass;
    2. the agents agree on the scale of their costs, and divide it out;
    3. the step of x, v and σ is damped where the system is stiff,
    4. and where the held frames are stale;
    5. w starts over, under a new epoch, when the network changes.
    """

    name = "robust"
    shared = ("x", "v", "scale", "epoch", "W")
    keyed = ("w", "W", "counted")
    defaults = {"sigma0": 1.0, "patience": math.inf}

    def start(self, step: int) -> State:
        me = self.me
        gradient = me.gradient(me.x0)
        anchor = me.x0 + 0.1 * (1 + _norm(me.x0))
        anchor_gradient = me.gradient(anchor)
        probe = _secant(anchor_gradient - gradient, _norm(anchor - me.x0))
        return {
            **start_primal_dual(self),
            **self._fresh_estimate(),
            "epoch": np.full_like(probe, step),
            "scale": probe,
            "anchor": anchor,
            "anchor_gradient": anchor_gradient,
            "curvature": probe,
            "last_x": me.x0,
            "last_gradient": gradient,
        }

    def step(self, state: State, inbox: Inbox) -> State:
        h, x = self.me.h, state["x"]
        inbox, degree, epoch = self._review_links(state, inbox)
        gradient = self.me.gradient(x)
        steepness = self._measure_cost(state, inbox, gradient)

        ids_heard = (state["W"] > 0).sum(axis=-1, keepdims=True)
        z = state["ratio"] * ids_heard * np.maximum(1, steepness["scale"] / COST_SCALE)
        rho = squared_norm(inbox.gap("x"))
        coupling = degree * (state["sigma"] + 3 * rho + 1)
        cost, staleness = steepness["curvature"] / z, inbox.age / FRESH_SECONDS
        # v and σ do not feel the cost. Where all is calm, holding them back with x stalls an agent whose ξ is tiny.
        unrest = np.where(staleness > 1, 1, np.minimum(1, rho / state["sigma"] ** 2))
        damping = np.maximum(1, np.maximum(h * (coupling + unrest * cost), staleness))
        x_damping = np.maximum(damping, h * (coupling + cost))
        return {
            **step_primal_dual(state, inbox, gradient / z, h / damping, h / x_damping),
            **steepness,
            **self._estimate_weight(state, inbox, degree, epoch),
        }

    def observe(self, state: State) -> State:
        return {"v": state["v"], "sigma": state["sigma"], "own_weight": state["ratio"]}

    def _review_links(self, state: State, inbox: Inbox) -> tuple[Inbox, Array, Array]:
        """Change 5: the links still trusted, their total weight, and the epoch to be in."""
        epoch, weights, patience = state["epoch"], inbox.link_weights, self.parameters["patience"]
        if np.isfinite(patience).any():
            trusted = inbox.silence <= patience
            changed = inbox.add_up(1.0 * (trusted != (inbox.silence_before <= patience))) > 0
            epoch = np.where(changed, np.maximum(epoch + 1, inbox.step), epoch)
            inbox, weights = inbox.only(trusted), weights * trusted
        return inbox, inbox.add_up(weights), np.maximum(epoch, inbox.max("epoch"))

    def _fresh_estimate(self) -> State:
        unit = self.me.unit
        return {"w": unit, "W": self.me.h * unit, "counted": 0 * unit, "ratio": self.me.own(unit)}

    def _estimate_weight(self, state: State, inbox: Inbox, degree: Array, epoch: Array) -> State:
        """Change 1: `ratio` tends to ξ_i."""
        h, restart = self.me.h, epoch > state["epoch"]
        if restart.any():
            state = {name: np.where(restart, new, state[name]) for name, new in self._fresh_estimate().items()}
        counted = inbox.only(inbox.each("epoch") == inbox.to_links(epoch)).sum("W")
        w = (1 - h * degree) * state["w"] + (counted - state["counted"])
        mass = w.sum(axis=-1, keepdims=True)
        # Through a long silence w drains away, and the last sound ratio stands.
        ratio = np.where(mass > FAINT_MASS, np.maximum(self.me.own(w) / mass, 1e-100), state["ratio"])
        return {"w": w, "W": state["W"] + h * w, "counted": counted, "ratio": ratio, "epoch": epoch}

    def _measure_cost(self, state: State, inbox: Inbox, gradient: Array) -> State:
        """Changes 2 and 3: the cost's steepness over long moves, and over the last step."""
        x = state["x"]
        size = 1 + _norm(x)
        found = {name: state[name] for name in ("anchor", "anchor_gradient")}
        scale = np.maximum(state["scale"], inbox.max("scale"))
        distance = _norm(x - state["anchor"])
        far = distance >= 0.05 * size
        if far.any():
            scale = np.maximum(scale, far * _secant(gradient - state["anchor_gradient"], distance))
            found["anchor"] = np.where(far, x, state["anchor"])
            found["anchor_gradient"] = np.where(far, gradient, state["anchor_gradient"])

        # Moves too small to measure add up until they are not.
        move = _norm(x - state["last_x"])
        moved = move > FAINT_MOVE * size
        recent = np.maximum(_secant(gradient - state["last_gradient"], move), 0.99 * state["curvature"])
        return {
            **found,
            "scale": scale,
            "curvature": np.where(moved, recent, state["curvature"]),
            "last_x": np.where(moved, x, state["last_x"]),
            "last_gradient": np.where(moved, gradient, state["last_gradient"]),
        }


def _norm(vectors: Array) -> Array:
    return np.sqrt(squared_norm(vectors))


def _secant(gradient_change: Array, distance: Array) -> Array:
    """Zero where it is undefined, as when a probe lands outside the cost's domain."""
    secant = _norm(gradient_change) / distance
    return np.where(secant < np.inf, secant, 0)
