"""How far agents are from their goal: the optimum, one another, or each its own target."""

from collections.abc import Sequence

import numpy as np

from agent.arrays import Array
from consensim.analysis.distances import consensus_error, farthest, optimality_error
from consensim.solver.optimum import Optimum
from scenarios.resolved import RunSetup


def without(x: Array, positions: Sequence[int]) -> Array:
    """x is (..., agents, n). The agents at those positions become NaN, like those that are away."""
    if not positions:
        return x
    rest = x.copy()
    rest[..., positions, :] = np.nan
    return rest


def honest(setup: RunSetup, x: Array, last_step: int) -> Array:
    return without(x, [setup.graph.index[name] for name in setup.attackers_at(last_step)])


def distance_to_goal(setup: RunSetup, step: int, x: Array, optimum: Optimum) -> float:
    """Of the farthest agent, where x is (agents, n)."""
    if setup.goal == "agreement":
        return float(consensus_error(x))
    if setup.goal == "targets":
        return float(farthest(x, setup.targets_at(step)))
    return float(optimality_error(x, optimum.point, optimum.flat))
