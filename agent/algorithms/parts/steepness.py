"""How steep an agent's cost is, and the shorter steps that a stiff system or stale frames call for."""

import numpy as np

from agent.algorithms.local import Local
from agent.arrays import Array, State, norm

COST_SCALE = 4.0  # costs steeper than this are scaled down to it
KINK_CAP = 10  # times the scale: across a kink the secant has no bound, and would freeze the agent
FAINT_MOVE = 1e-7  # below this, relative to x, rounding would show in a secant
# Both are relative to 1 + ‖x‖.
PROBE_DISTANCE = 0.1  # of the first probe from the start, in each coordinate
LONG_MOVE = 0.05  # over less than this, a secant would show a kink or a ripple, and not the cost's scale
CURVATURE_MEMORY = 0.99  # the share of an old secant that still counts one step later

STEEPNESS_PARTS = {
    "scale": "the largest secant of any agent's gradient over a long move, as far as it has heard",
    "anchor": "where its present long move began",
    "anchor_gradient": "its gradient there",
    "curvature": "the largest recent secant of its own gradient over single steps",
    "last_x": "where it last measured that",
    "last_gradient": "its gradient there",
}
FRESH_SECONDS = 0.25  # older frames slow the agent down in proportion


def probe_steepness(me: Local) -> State:
    """The first `scale` and `curvature`, from one probe beside the start."""
    gradient = me.gradient(me.x0)
    anchor = me.x0 + PROBE_DISTANCE * (1 + norm(me.x0))
    anchor_gradient = me.gradient(anchor)
    probe = _secant(anchor_gradient - gradient, norm(anchor - me.x0))
    return {
        "scale": probe,
        "anchor": anchor,
        "anchor_gradient": anchor_gradient,
        "curvature": probe,
        "last_x": me.x0,
        "last_gradient": gradient,
    }


def track_scale(me: Local, state: State, gradient: Array, heard: Array) -> State:
    """`scale` is the largest secant over a long move that the agent has measured or `heard` of."""
    x = state["x"]
    scale = np.maximum(state["scale"], heard)
    distance = norm(x - state["anchor"])
    far = distance >= LONG_MOVE * (1 + norm(x))
    if not far.any():
        return {"scale": scale, "anchor": state["anchor"], "anchor_gradient": state["anchor_gradient"]}
    # Both ends of a secant must be on the same cost, or each change of it would pass for steepness, and for good.
    anchor_gradient = me.gradient(state["anchor"]) if me.costs.moves else state["anchor_gradient"]
    return {
        "scale": np.maximum(scale, far * _secant(gradient - anchor_gradient, distance)),
        "anchor": np.where(far, x, state["anchor"]),
        "anchor_gradient": np.where(far, gradient, state["anchor_gradient"]),
    }


def track_curvature(state: State, gradient: Array, scale: Array) -> State:
    """`curvature` is the recent secant over single steps. Moves too small to measure add up until they are not."""
    x = state["x"]
    move = norm(x - state["last_x"])
    moved = move > FAINT_MOVE * (1 + norm(x))
    recent = np.maximum(_secant(gradient - state["last_gradient"], move), CURVATURE_MEMORY * state["curvature"])
    recent = np.minimum(recent, KINK_CAP * np.maximum(scale, COST_SCALE))
    return {
        "curvature": np.where(moved, recent, state["curvature"]),
        "last_x": np.where(moved, x, state["last_x"]),
        "last_gradient": np.where(moved, gradient, state["last_gradient"]),
    }


def _secant(gradient_change: Array, distance: Array) -> Array:
    """Zero where it is undefined, as when a probe lands outside the cost's domain."""
    secant = norm(gradient_change) / distance
    return np.where(secant < np.inf, secant, 0)


def damped_steps(
    h: float, degree: Array, sigma: Array, rho: Array, cost_curvature: Array, age: Array
) -> tuple[Array, Array]:
    """The step of v and σ, and that of x. Each is h, divided by what would make a step of h unstable."""
    coupling = degree * (sigma + 3 * rho + 1)  # the slope of (σ + ρ)e in e is σ + 3ρ, and v adds 1
    staleness = age / FRESH_SECONDS
    # v and σ do not feel the cost. Where all is calm, holding them back with x stalls an agent whose ξ is tiny.
    unrest = np.where(staleness > 1, 1, np.minimum(1, rho / sigma**2))
    dual_damping = np.maximum(1, np.maximum(h * (coupling + unrest * cost_curvature), staleness))
    x_damping = np.maximum(dual_damping, h * (coupling + cost_curvature))
    return h / dual_damping, h / x_damping
