"""Finding the optimum that each of a run's samples is measured against, and whose costs that is of."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from agent.arrays import Array, centre
from consensim.analysis.scale import Scale, honest, measure_scale
from consensim.analysis.verdicts.assessment import Assessment, judged_errors
from consensim.analysis.verdicts.feature import faults_of_agents, features_of
from consensim.analysis.verdicts.trends import Trends
from consensim.engines.outcome import Outcome
from consensim.results.distances import consensus_error, farthest, optimality_error
from consensim.solver.objective import SummedCost
from consensim.solver.optimum import Optimum
from consensim.solver.solutions import Solution, Solutions
from scenarios.setup import RunSetup

RIVALS = 32  # agents, and as many earlier estimates, whose cost is compared with the optimum's
CLEARLY_LOWER = 1e-9  # of the costs involved, beyond their measured rounding
MOST_MEMBERSHIPS = 32  # each needs an optimum of its own. The samples of any earlier ones are not measured.


class _Yardsticks(NamedTuple):
    """What one run is measured against."""

    solution: Solution
    scale: Scale
    optimum: Optimum
    path: Array | None = None
    earlier: Sequence[tuple[Solution, Array]] = ()


def assess(setups: Sequence[RunSetup], outcomes: Sequence[Outcome], solutions: Solutions) -> list[Assessment]:
    """Measures runs that differ in their seeds alone, and have the same steps as samples. There is at least one."""
    first = setups[0]
    steps = outcomes[0].steps
    x = honest(first, np.stack([first.judged_in(outcome.samples) for outcome in outcomes]), steps[-1])
    centres = centre(x)[..., 0, :]
    disagreements = farthest(x, centres[..., None, :])
    are_away = np.isnan(x[..., 0]) if np.isnan(x[..., 0]).any() else [None] * len(x)
    yardsticks = [
        _yardsticks(setup, outcome, x[row], centres[row], disagreements[row], are_away[row], solutions)
        for row, (setup, outcome) in enumerate(zip(setups, outcomes, strict=True))
    ]

    if not first.goal.is_a_place:
        errors = disagreements
    elif not first.goal.needs_solving:
        errors = farthest(x, first.goal.places(x[0], first.times_of(steps), yardsticks[0].optimum.point))
    elif any(each.path is not None or each.optimum.flat is not None for each in yardsticks):
        errors = np.array([_errors(own, each) for own, each in zip(x, yardsticks, strict=True)])
    else:
        errors = farthest(x, np.array([each.optimum.point for each in yardsticks])[:, None, None])

    tolerances = np.array([each.scale.tolerance for each in yardsticks])
    trends = Trends(steps, x, centres, errors, judged_errors(first, errors, disagreements), tolerances)
    of_features = faults_of_agents(first), [feature.objects for feature in features_of(first)]
    return [
        Assessment(
            *(setups[row], outcomes[row], solution, scale, optimum, path),
            *(x[row], errors[row], disagreements[row], trends, row),
            *of_features,
            earlier=earlier,
        )
        for row, (solution, scale, optimum, path, earlier) in enumerate(yardsticks)
    ]


def _errors(x: Array, yardsticks: _Yardsticks) -> Array:
    optimum = yardsticks.optimum
    return optimality_error(x, optimum.point if yardsticks.path is None else yardsticks.path, optimum.flat)


def _yardsticks(
    setup: RunSetup,
    outcome: Outcome,
    x: Array,
    centres: Array,
    disagreements: Array,
    is_away: Array | None,
    solutions: Solutions,
) -> _Yardsticks:
    last_step = outcome.steps[-1]
    everybody = list(range(len(setup.agents)))
    alive = everybody if is_away is None else np.flatnonzero(~is_away[-1]).tolist() or everybody
    solution = solutions.of(setup, alive)
    scale = measure_scale(setup, solution)
    optimum = solution.at(last_step)
    if not setup.goal.needs_solving:
        return _Yardsticks(solution, scale, optimum)

    path = None
    if setup.moves:
        optima = [solution.at(step) for step in outcome.steps]
        path = solution.nearest_at(np.array(outcome.steps), centres)
        optimum = replace(optimum, point=path[-1], flat=None if len(setup.change_steps) else optimum.flat)
        second_half = optima[len(optima) // 2 :]
        if optimum.trusted and not all(each.trusted for each in second_half):
            optimum = replace(optimum, kind="unverified")
    elif outcome.ending == "finished":
        agreed = disagreements[-1] <= scale.tolerance
        optimum = solution.nearest(last_step, centres[-1], scale.tolerance, agreed=agreed)
    solution.cost.set_time(setup.time_of(last_step))
    is_searched = optimum.kind == "global" and not solution.is_in_closed_form
    if is_searched and _agents_did_better(x, centres, optimum, solution.cost, scale):
        optimum = replace(optimum, kind="unverified", unique=None, flat=None)
    if is_away is None or setup.checked.problem.optimum is not None:
        return _Yardsticks(solution, scale, optimum, path)

    *before, latest = memberships(setup, outcome.steps, is_away)
    earlier = [(solutions.of(setup, agents), samples) for agents, samples in before if agents]
    if before:
        latest_path = optimum.point if path is None else path[latest.samples]
        path = np.full((len(x), setup.dimension), np.nan)
        path[latest.samples] = latest_path
        for each, samples in earlier:
            path[samples] = _earlier_optima(each, setup, np.array(outcome.steps)[samples], x[samples[-1]], scale)
    return _Yardsticks(solution, scale, optimum, path, earlier)


def _earlier_optima(solution: Solution, setup: RunSetup, steps: Array, last_x: Array, scale: Scale) -> Array:
    """Gives the optima at those steps. Of several minimisers, it is the nearest to where those agents came."""
    if setup.moves:
        return solution.points_at(steps)
    agreed = bool(consensus_error(last_x) <= scale.tolerance)
    return solution.nearest(int(steps[-1]), centre(last_x)[0], scale.tolerance, agreed=agreed).point


def _agents_did_better(x: Array, centres: Array, optimum: Optimum, cost: SummedCost, scale: Scale) -> bool:
    """Whether some point that they reached costs less than the solver's optimum, which is then wrong."""
    final_points = x[-1, :: max(1, x.shape[1] // RIVALS)]
    earlier_estimates = centres[:: max(1, len(x) // RIVALS)]
    points = np.vstack([final_points, earlier_estimates])
    points = cost.project(points[np.isfinite(points).all(axis=1)])
    lowest = cost.total_at(optimum.point)
    margin = scale.cost_rounding + CLEARLY_LOWER * (abs(lowest) + abs(scale.start_gap))
    return bool(len(points) and cost.total(points).min() < lowest - margin)


class Membership(NamedTuple):
    """Some agents, and the samples at which just they count."""

    agents: list[int]
    samples: Array


def memberships(setup: RunSetup, steps: Sequence[int], is_away: Array) -> list[Membership]:
    """The last is that at the end. `is_away` is (samples, agents).

    An agent has left while it is away for good, or for longer than the others' patience. Through a shorter crash
    they still count on it, and so does the optimum.
    """
    has_left = is_away.copy()
    for agent in np.flatnonzero(is_away.any(axis=0)):
        edges = np.flatnonzero(np.diff(is_away[:, agent], prepend=False, append=False))
        for first, stop in edges.reshape(-1, 2).tolist():
            if stop < len(steps) and setup.time_of(steps[stop] - steps[first]) <= setup.patience:
                has_left[first:stop, agent] = False
    if not has_left.any():
        return [Membership(list(range(is_away.shape[1])), np.arange(len(steps)))]
    patterns, pattern_of_sample = np.unique(has_left, axis=0, return_inverse=True)
    found = [
        Membership(np.flatnonzero(~pattern).tolist(), np.flatnonzero(pattern_of_sample.ravel() == number))
        for number, pattern in enumerate(patterns)
    ]
    return sorted(found, key=lambda each: each.samples[-1])[-MOST_MEMBERSHIPS:]
