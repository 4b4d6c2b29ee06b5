"""What counts as arrived, and as blown up, at the scale of one problem."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from agent.arrays import Array
from agent.randomness import normals
from agent.step import BLOW_UP_LIMIT
from agent.usercode import blaming_user_code
from consensim.results.distances import goal_error, optimality_error, without
from consensim.solver.objective import SummedCost, starts_of
from consensim.solver.optimum import Optimum
from consensim.solver.solutions import Solution
from scenarios.setup import RunSetup

USUAL_TOLERANCE = 1e-4
LEAST_SHARE_OF_OPTIMUM = 1e-6  # a default tolerance is never finer, since rounding may not let agents come nearer
MOST_SHARE_OF_PROBLEM = 1e-3  # nor coarser, or agents could meet it without solving anything
COST_GAP_SHARE = 1e-3  # of the worst start's gap, which a run must get below under the default tolerance
BEYOND_OPTIMUM = 1e6  # times the optimum's length, before a state counts as blown up
HIGHEST_BLOW_UP_LIMIT = 1e150  # its square must be a number
NEGLIGIBLE_LENGTH = 1e-6  # an optimum this near the origin may be the origin, with the solver's rounding
ROUNDING_PROBES = 8
RELATIVE_PRECISION = 1e-14  # relative, of a coordinate and of a sum of costs


@dataclass(frozen=True)
class Scale:
    """The yardsticks of one run."""

    tolerance: float
    start_gap: float = math.nan  # the summed cost at the worst start, less that at the optimum
    cost_rounding: float = 0.0  # how far the summed cost near the optimum can differ by rounding alone
    allowed_gap: float = math.inf  # for a run to count as converged
    warnings: tuple[str, ...] = ()


def measure_scale(setup: RunSetup, solution: Solution) -> Scale:
    """Measures from the optimum and the starts of the agents that the solution is for."""
    if setup.drawn_starts is None or setup.drawn_starts.spans:
        return _measure_scale(setup, solution)
    return setup.for_all_seeds(("scale", *solution.agents), lambda: _measure_scale(setup, solution))


def _measure_scale(setup: RunSetup, solution: Solution) -> Scale:
    given = setup.checked.run.tolerance
    if not setup.goal.needs_solving:
        return _scale_without_an_optimum(setup, solution)
    starts = np.array([setup.agents[position].x0 for position in solution.agents])
    with np.errstate(all="ignore"), blaming_user_code():
        optimum = solution.at(0)
        cost = solution.cost
        if not np.isfinite(optimum.point).all():
            return Scale(given or USUAL_TOLERANCE)
        cost.set_time(0.0)
        lowest = cost.total_at(optimum.point)
        rounding = _cost_rounding(cost, optimum.point, lowest)
        start_gap = float(cost.total(starts_of(setup, solution.agents)).max()) - lowest
        start_distance = float(optimality_error(starts, optimum.point, optimum.flat))
        length = _optimum_length(setup, solution)
        size = max(length, start_distance)
        if length < NEGLIGIBLE_LENGTH and not setup.moves and cost.total_at(0 * optimum.point) <= lowest + rounding:
            size = float(optimality_error(starts, 0 * optimum.point, optimum.flat))

    if given is not None:
        already_met = start_distance <= given and not setup.moves
        warning = f"The starts are within run.tolerance ({given:g}) of the optimum already, so arriving shows nothing."
        return Scale(given, start_gap, rounding, warnings=(warning,) if already_met else ())
    # Agents that start on the optimum have no gap to close.
    allowed_gap = max(COST_GAP_SHARE * start_gap, rounding) if size and start_gap > rounding else math.inf
    return Scale(_default_tolerance(length, size), start_gap, rounding, allowed_gap)


def _default_tolerance(length: float, size: float) -> float:
    tolerance = max(USUAL_TOLERANCE, LEAST_SHARE_OF_OPTIMUM * length)
    return min(tolerance, MOST_SHARE_OF_PROBLEM * size) if size else tolerance


def _scale_without_an_optimum(setup: RunSetup, solution: Solution) -> Scale:
    """Agreement is measured against how far apart the starts are, wherever they lie."""
    length = _optimum_length(setup, solution) if setup.goal.is_a_place else 0.0
    all_starts = without(
        np.array([agent.x0 for agent in setup.agents]), sorted({*range(len(setup.agents))} - {*solution.agents})
    )
    start_distance = distance_to_goal(setup, 0, all_starts, solution.at(0))
    size = max(length, start_distance)
    tolerance = setup.checked.run.tolerance or _default_tolerance(length, size)
    warning = "The starts meet the goal already, so arriving shows nothing. Give the agents other starts (x0)."
    return Scale(tolerance, warnings=(warning,) if start_distance <= tolerance and not setup.moves else ())


def blow_up_limit(setup: RunSetup, solution: Solution) -> float:
    """The size of x at which a run ends as diverged. As a power of ten it tells an agent little of the optimum."""
    with np.errstate(all="ignore"), blaming_user_code():
        beyond = BEYOND_OPTIMUM * _optimum_length(setup, solution)
    if not beyond > BLOW_UP_LIMIT:
        return BLOW_UP_LIMIT
    return 10.0 ** math.ceil(math.log10(min(beyond, HIGHEST_BLOW_UP_LIMIT)))


def _optimum_length(setup: RunSetup, solution: Solution) -> float:
    """The greatest over the run, where it moves. NaN where there is none."""
    steps = setup.spec.sampled_steps() if setup.moves else [0]
    if (targets := setup.targets_at(steps)) is not None:
        return float(np.linalg.norm(targets, axis=-1).max())
    return float(np.fmax.reduce(np.linalg.norm([solution.at(step).point for step in steps], axis=1)))


def _cost_rounding(cost: SummedCost, point: Array, value: float) -> float:
    """Each coordinate is nudged in its last digits, whatever its unit."""
    nudges = _nudges(len(point))
    beside = cost.total(cost.project(point * (1 + RELATIVE_PRECISION * nudges)))
    spread = np.abs(beside[np.isfinite(beside)] - value).max(initial=0)
    return float(ROUNDING_PROBES * spread + RELATIVE_PRECISION * abs(value))


@cache
def _nudges(dimension: int) -> Array:
    return normals(ROUNDING_PROBES * dimension, "rounding").reshape(ROUNDING_PROBES, -1)


def honest(setup: RunSetup, x: Array, last_step: int) -> Array:
    return without(x, [setup.graph.index[name] for name in setup.attackers_at(last_step)])


def distance_to_goal(setup: RunSetup, step: int, x: Array, optimum: Optimum) -> float:
    """Gives that of the farthest agent, where x is (agents, n)."""
    return float(goal_error(x, setup.goal.places(x[None], [setup.time_of(step)], optimum.point)[0], optimum.flat))
