"""Newton's method on convex costs with kinks: the agents round the kinks off over a width μ, and let μ fall together.

That is the path of an interior-point method. The Newton decrement λ says how far x is from the path. While λ is large,
x moves by a damped step and μ waits.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from agent.algorithms.inbox import Inbox
from agent.arrays import Array, State, apply_matrix
from agent.costs import build_cost
from agent.costs.bank import CostBank, has_kinks
from agent.costs.fitting import ROUNDS_KINKS
from agent.costs.kinks import Rounded
from agent.costs.outliers import WILD
from agent.costs.spec import EXPRESSION, CostSpec

Rounding: TypeAlias = Callable[[Array, Array], tuple[Array, ...]]  # from one agent's points and μ to a `Rounded`

BARRIER_PARTS = {
    "log_barrier": "log μ, where μ is the width over which it rounds kinks off. It is empty if no cost has any.",
    "first_barrier": "the μ that it began this epoch with",
}
# μ falls at this share of the rate at which x moves. Any faster, and where the network mixes slowly the agents' own
# curvatures outrun the pooled one, and x circles for good.
LOWERING = 0.3
LEAST_BARRIER = 1e-9  # of the terms that make up r. Below that, rounding costs more accuracy than a small μ gains.
LEAST_START = 1e-3  # likewise. An agent that happens to start on its own kinks must not hold the others back.
WILD_GAP = math.log(WILD)  # between two agents' log μ
FAINT_RIDGE = 1e-7  # a ridge is faint if it costs less than this share of the first μ
LEAST_SHARE = 1e-30  # of the first μ, for kinks whose terms all vanish at the optimum


def rounding_of(spec: CostSpec, dimension: int) -> Rounding | None:
    """Gives the barrier form of a cost, or None if it has no kinks."""
    if not has_kinks(spec):
        return None
    if spec.kind != EXPRESSION:
        fit = ROUNDS_KINKS.of(build_cost(spec))
        return fit.rounded if fit else None
    from agent.expressions.barrier import compile_rounded, needs_a_barrier  # loads SymEngine

    expression = (spec.text, dimension, spec.position, spec.variables)
    return compile_rounded(*expression) if needs_a_barrier(*expression) else None


class RoundedCosts:
    """Each agent's cost with its kinks in their barrier form. Arrays are (runs, agents, k)."""

    def __init__(self, costs: CostBank) -> None:
        self._ridges = np.zeros((costs.agents, costs.dimension))
        for agent, cost in ROUNDS_KINKS.among(costs.objects).items():
            self._ridges[agent] = cost.ridges
        self._stack = ROUNDS_KINKS.of(costs.one_stack)
        dimension = costs.dimension
        unstacked = () if self._stack else costs.specs
        self._roundings = [rounding_of(spec, dimension) or _unrounded(spec, dimension) for spec in unstacked]

    def at(self, x: Array, log_barrier: Array) -> Rounded:
        barrier = np.exp(log_barrier)
        if self._stack:
            return self._stack.rounded(x, barrier)
        by_agent = [rounding(x[:, agent], barrier[:, agent]) for agent, rounding in enumerate(self._roundings)]
        return Rounded(*(np.stack(parts, axis=1) for parts in zip(*by_agent, strict=True)))

    def has_faint_ridge(self, state: State) -> Array:
        """Whether a ridge holds x, and so faintly that the curvature must fall by very much before it does."""
        ridge_cost = np.vecdot(self._ridges * state["x"], state["x"])[..., None]
        return (ridge_cost > 0) & (ridge_cost < FAINT_RIDGE * state["first_barrier"])

    def start(self, x: Array) -> State:
        """μ starts at the mean |r| of the agent's own kinks, or at 1 if they have no size at all."""
        own = self.at(x, np.zeros_like(x[..., :1]))
        barrier = np.maximum(own.residual, LEAST_START * own.terms)
        barrier = np.where(barrier > 0, barrier, 1)
        return {"log_barrier": np.log(barrier), "first_barrier": barrier}


def squared_decrement(pooled_hessian: Array, way: Array, to_neighbours: Array, barrier: Array) -> Array:
    """λ², with the disagreement counted as a further distance from the path."""

    def squared_length(move: Array) -> Array:
        return np.abs(np.vecdot(move, apply_matrix(pooled_hessian, move)))[..., None]

    return (squared_length(way) + squared_length(to_neighbours)) / barrier


def damped(way: Array, decrement_squared: Array) -> Array:
    """The step that is safe for a self-concordant function. Undamped, some fits diverge."""
    return way / (1 + np.sqrt(decrement_squared))


def lowered(state: State, own: Rounded, inbox: Inbox, pull: Array, pace: Array, decrement_squared: Array) -> State:
    """Gives the next barrier parts.

    log μ moves by `pull` for each unit of a link's weight toward that neighbour's, and `pace` is the share of its way
    that x moves. A μ that is wildly above another comes from a wild reading, so it is not followed.
    """
    above_own = inbox.each("log_barrier") - inbox.own("log_barrier")
    first_barrier = state["first_barrier"]
    if (np.abs(above_own) >= WILD_GAP).any():
        is_wild = inbox.add_up(1.0 * (inbox.heard & (above_own <= -WILD_GAP))) > 0
        first_barrier = np.where(is_wild, np.minimum(first_barrier, np.exp(state["log_barrier"])), first_barrier)
        inbox = inbox.only(above_own < WILD_GAP)
    toward_neighbours = -inbox.gap("log_barrier")
    least = np.maximum(LEAST_BARRIER * own.terms, LEAST_SHARE * first_barrier)
    log_barrier = state["log_barrier"] + pull * toward_neighbours - LOWERING * pace / (1 + decrement_squared)
    floor = np.minimum(np.log(least), state["log_barrier"])  # it stops the fall, and never drives μ up
    return {"log_barrier": np.maximum(log_barrier, floor), "first_barrier": first_barrier}


def _unrounded(spec: CostSpec, dimension: int) -> Rounding:
    """An agent with no kinks of its own still keeps a μ, and passes it on."""
    bank = CostBank([spec], dimension)

    def as_it_is(s: Array, barrier: Array) -> Rounded:
        x = s[:, None]
        return Rounded(bank.gradient(x)[:, 0], bank.hessian(x)[:, 0], 0 * barrier, 0 * barrier, np.ones_like(barrier))

    return as_it_is
