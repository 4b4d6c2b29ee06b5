"""In many dimensions, the Hessian and its factors are most of a step's work, and are kept for a few steps.

The gradient is always fresh, so stale ones cannot change where the agents end.
"""

from collections.abc import Callable

import numpy as np

from agent.arrays import Array, State

RENEWAL_PARTS = {
    "hessian": "its own cost's Hessian, as it was last renewed",
    "renewed_at": "the step of that renewal",
    "renewed_x": "and its x then",
}
COSTLY_DIMENSION = 8
SOONEST = 4  # steps between two renewals, on average
LATEST = 64  # however still x stands
STANDING_STILL = 1e-6  # a move of this share of a coordinate's extent


def start_renewal(x0: Array) -> State:
    runs, agents, dimension = x0.shape
    never = np.full((runs, agents, 1), -LATEST)
    return {"hessian": np.zeros((runs, agents, dimension**2)), "renewed_at": never, "renewed_x": x0}


def is_due(state: State, step: int, extent: Array) -> Array:
    """Steps are counted off in blocks, so that all agents renew together, and a batch can skip the work between."""
    last = state["renewed_at"]
    due = last < step - step % SOONEST
    if due.any():
        has_moved = (np.abs(state["x"] - state["renewed_x"]) > STANDING_STILL * extent).any(axis=-1, keepdims=True)
        due &= has_moved | (last < step - step % LATEST)
    return due


def renewed(state: State, due: Array | None, work_out: Callable[[], State]) -> State:
    """The state, with fresh parts for the agents that are due. None stands for all of them."""
    if due is None or due.all():
        return state | work_out()
    if not due.any():
        return state
    return state | {name: np.where(due, part, state[name]) for name, part in work_out().items()}
