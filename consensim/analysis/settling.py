"""run.until_settled: the sample at which a run may end. Both engines ask this, so they end alike."""

import math

import numpy as np

from agent.arrays import Array
from agent.links.timing import to_steps
from agent.usercode import blaming_user_code
from consensim.analysis.distances import centre, consensus_error
from consensim.analysis.goals import distance_to_goal, honest
from consensim.analysis.scale import measure_scale
from consensim.engines.outcome import Settled
from consensim.solver.optimum import Optimum
from consensim.solver.solutions import Solution, Solutions
from scenarios.resolved import RunSetup

# Agents that came within tolerance at t₀ must stay there until STRETCH · t₀ + EXTRA_SECONDS.
STRETCH = 1.5
EXTRA_SECONDS = 2.0
TIME_ROUNDING = 1e-9
SEARCH_SPACING = 1.05  # each search for the nearest minimiser is a descent, so they grow rarer as the run goes on


def settled_check(setup: RunSetup, solutions: Solutions) -> Settled | None:
    return Settling(setup, solutions.of(setup)) if setup.checked.run.until_settled else None


class Settling:
    """Is called with each sample in turn, and says whether the run may end there."""

    def __init__(self, setup: RunSetup, solution: Solution) -> None:
        self._setup = setup
        self._solution = solution
        self._scale = measure_scale(setup, solution)
        self._earliest_step = _step_after_events(setup)
        self._within_since: float | None = None
        self._nearest: Optimum | None = None  # of several minimisers
        self._next_search_step = 0.0

    def __call__(self, step: int, rows: Array) -> bool:
        time = self._setup.time_of(step)
        x = honest(self._setup, rows[:, : self._setup.dimension], self._setup.common.steps)
        with np.errstate(all="ignore"), blaming_user_code():
            optimum = self._optimum_for(step, x)
            if not self._is_within(step, x, optimum):
                self._within_since = None
                return False
            if self._within_since is None:
                self._within_since = time
            stayed = time >= STRETCH * self._within_since + EXTRA_SECONDS - TIME_ROUNDING
            if not stayed or step < self._earliest_step:
                return False
            gap = self._solution.cost_gaps([step], centre(x), optimum.point[None])[0]
        return not gap > self._scale.allowed_gap

    def _optimum_for(self, step: int, x: Array) -> Optimum:
        """Where there are several, the one nearest to the agents, once they agree."""
        optimum = self._solution.at(step)
        tolerance = self._scale.tolerance
        has_rivals = optimum.unique is False and optimum.flat is None
        if not (has_rivals and consensus_error(x) <= tolerance):
            return optimum
        if self._nearest is None or step >= self._next_search_step or self._setup.moves:
            self._nearest = self._solution.nearest(step, centre(x)[0], tolerance, agreed=True)
            self._next_search_step = SEARCH_SPACING * step
        return self._nearest

    def _is_within(self, step: int, x: Array, optimum: Optimum) -> bool:
        tolerance = self._scale.tolerance
        agreed = optimum.flat is None or consensus_error(x) <= tolerance  # each on a minimiser of its own will not do
        return bool(optimum.trusted and agreed and distance_to_goal(self._setup, step, x, optimum) <= tolerance)


def _step_after_events(setup: RunSetup) -> int:
    """The first step by which every event has happened once.

    One that repeats, or lasts for good, is also given time to act: through the longest delay and any patience.
    """
    run = setup.checked.run
    patience = setup.common.parameters.get("patience", 0.0)
    time_to_act = EXTRA_SECONDS + (patience if math.isfinite(patience) else 0.0)
    earliest = 0
    for event in setup.checked.events:
        if event.at > run.duration:
            continue
        step = to_steps(event.until or event.at, run.step) + 1
        if event.every is not None or event.until is None:
            step += setup.longest_delay + to_steps(time_to_act, run.step)
        earliest = max(earliest, step)
    return earliest
