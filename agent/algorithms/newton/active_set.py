"""The Newton point under constraints and the L1 penalty. The agents pass on their active sets.

That is constraints consensus: Notarstefano and Bullo, IEEE Transactions on Automatic Control 56(10), 2011. A row stays
true however old it is, so delay and loss do no harm.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from agent.algorithms.inbox import Inbox
from agent.algorithms.local import Local
from agent.algorithms.newton.newton_point import cautious_curvatures, factorise, rounding_of_slopes, without_rounding
from agent.algorithms.newton.pacing import trust_in
from agent.arrays import Array, State, norm
from agent.constraints.least_distance import minimum_with_signs, signs_of
from agent.constraints.rows import BEYOND_VECTOR, flattened

ACTIVE_SET_PARTS = {
    "newton_point": "the minimum of the pooled model within the rows that it knows, which x moves toward",
    "signs": "the sign that each coordinate of the Newton point keeps under an L1 penalty",
    "active_set": "the rows that bind at the newton_point, one after the other, and then zeros",
    "sent_rows": "the same where the agents' sets differ, and otherwise empty",
    "bending": "the curvature that the balls among those rows add to the model",
}
CURVATURE_OF_A_PLANE = 1e-4  # relative to its slope over the radius. It gives a linear cost a single minimum.
# The Newton point is found anew after this much of the clock. That is at every step on fresh links, and less often
# where all else is slower too. It is irrational, so that rounding in the clock cannot decide the step.
SOLVING_PERIOD = 5**-0.5


def rows_width(dimension: int) -> int:
    """At most n rows bind."""
    return dimension * (dimension + BEYOND_VECTOR)


def start_newton_point(me: Local) -> State:
    return {"newton_point": me.x0, "signs": signs_of(me.x0)}


def empty_active_set(me: Local) -> State:
    """What an epoch starts with. So the rows of an agent that has gone are forgotten."""
    runs, agents, dimension = me.x0.shape
    active_set = np.zeros((runs, agents, rows_width(dimension) if me.constrained else 0))
    return _with_active_set(me, active_set, bending=np.zeros((runs, agents, 1)))


class Pooled(NamedTuple):
    """What an agent has of the summed cost."""

    gradient: Array  # at its x
    hessian: Array
    ids_heard: Array  # how many agents' costs are in it
    wear: Array  # how many times itself the running sums hold


def constrained_newton_point(
    me: Local, state: State, inbox: Inbox, pooled: Pooled, extent: Array, clock: Array
) -> State:
    """Gives the parts of the state that change."""
    due = (clock // SOLVING_PERIOD > state["clock"] // SOLVING_PERIOD) | (state["clock"] == 0)
    if not due.any():
        return {}
    gradient, hessian, ids_heard, wear = pooled
    x = state["x"]
    dimension = x.shape[-1]
    # The pooled model is of all the agents heard of, so it takes all their shares of the penalty.
    l1 = ids_heard * me.gain * me.regularisers.by_agent[0].l1 * np.ones(dimension)
    gradient = gradient + l1 * state["signs"] + state["bending"] * (x - state["newton_point"])
    hessian = hessian + state["bending"][..., None] * np.eye(dimension)

    factors = factorise(hessian, gradient, extent)
    slopes = without_rounding(factors.slopes(gradient), rounding_of_slopes(factors, x, wear))
    radius = norm(factors.scale * extent)
    curvatures = cautious_curvatures(factors, slopes, radius) + CURVATURE_OF_A_PLANE * norm(slopes) / radius
    centres = x - factors.step(slopes / curvatures)
    whitenings = factors.axes / (factors.scale[..., None] * np.sqrt(curvatures)[..., None, :])

    newton_point, signs, active_set, bending = (
        state[name].copy() for name in ("newton_point", "signs", "active_set", "bending")
    )
    for one, rows in _known_rows(me, state, inbox, due):
        planes, roundness = flattened(rows, newton_point[one])
        minimum, signs[one] = minimum_with_signs(planes, centres[one], whitenings[one], l1[one], signs[one])
        if minimum is not None:  # otherwise all stays as it was
            newton_point[one] = minimum.point
            bending[one] = minimum.multipliers @ roundness
            bound = rows[minimum.multipliers > 0][:dimension].ravel()
            active_set[one] = 0
            active_set[one][: len(bound)] = bound
    return {
        "newton_point": newton_point,
        "signs": signs,
        "scale": np.where(due, factors.scale, state["scale"]),
        "trust": np.where(due, trust_in(factors, state["hessian"]), state["trust"]),
        **_with_active_set(me, active_set, bending),
    }


def _known_rows(me: Local, state: State, inbox: Inbox, due: Array) -> Iterator[tuple[tuple[int, int], Array]]:
    """For each (run, agent) that is due: its own rows at its last Newton point, its active set, and those it hears."""
    width = state["x"].shape[-1] + BEYOND_VECTOR
    heard = inbox.each("sent_rows") * inbox.heard
    first_links = [0, *np.cumsum(me.in_degree[0], dtype=int).tolist()]
    for run, agent, _ in np.argwhere(due).tolist():
        own = me.regularisers.by_agent[agent].region.rows_at(state["newton_point"][run, agent])
        from_links = heard[run, first_links[agent] : first_links[agent + 1]]
        learnt = np.concatenate([state["active_set"][run, agent], from_links.ravel()]).reshape(-1, width)
        yield (run, agent), np.concatenate([own, learnt[learnt.any(axis=1)]])


def _with_active_set(me: Local, active_set: Array, bending: Array) -> State:
    return {
        "active_set": active_set,
        "sent_rows": active_set if me.sets_differ else active_set[..., :0],
        "bending": bending,
    }
