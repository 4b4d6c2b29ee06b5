"""run.until_settled: the sample at which a run may end. Both engines ask this, so they end alike."""

import math

import numpy as np

from agent.arrays import Array, centre
from agent.links.effects.trace import Replay
from agent.links.timing import to_steps
from agent.usercode import blaming_user_code
from consensim.analysis.scale import distance_to_goal, honest, measure_scale
from consensim.engines.outcome import Settled
from consensim.results.distances import consensus_error, farthest
from consensim.solver.optimum import Optimum
from consensim.solver.solutions import Solution, Solutions
from scenarios.setup import RunSetup

# Agents that came within tolerance at t₀ must stay there until STRETCH · t₀ + EXTRA_SECONDS.
STRETCH = 1.5
EXTRA_SECONDS = 2.0
TIME_ROUNDING = 1e-9
STANDING_STILL = 0.1  # of the tolerance, from one sample to the next
SEARCH_SPACING = 1.2  # each search for the nearest minimiser is a descent, so they grow rarer as the run goes on


def settled_check(setup: RunSetup, solutions: Solutions) -> Settled | None:
    return Settling(setup, solutions.of(setup)) if setup.may_end_early else None


class Settling:
    """Is called with each sample in turn, and says whether the run may end there."""

    def __init__(self, setup: RunSetup, solution: Solution) -> None:
        self._setup = setup
        self._solution = solution
        self._scale = measure_scale(setup, solution)
        needed = (requirement.steps_needed for requirement in setup.requirements)
        self._earliest_step = max([_step_after_events(setup), *needed])
        self._within_since: float | None = None
        self._nearest: Optimum | None = None  # of several minimisers
        self._next_search_step = 0.0
        self._last_x: Array | None = None

    def __call__(self, step: int, rows: Array) -> bool:
        time = self._setup.time_of(step)
        x = honest(self._setup, self._setup.judged_in(rows), self._setup.spec.steps)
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
        """Where there are several, the one nearest to the agents. It is sought once they agree and stand still."""
        optimum = self._solution.at(step)
        if optimum.unique is not False or optimum.flat is not None:
            return optimum
        tolerance = self._scale.tolerance
        last_x, self._last_x = self._last_x, x
        known = self._nearest or optimum
        if last_x is None or step < self._next_search_step or self._is_within(step, x, known):
            return known
        if farthest(x, last_x) <= STANDING_STILL * tolerance and consensus_error(x) <= tolerance:
            self._nearest = self._solution.nearest(step, centre(x)[0], tolerance, agreed=True)
            self._next_search_step = SEARCH_SPACING * step
        return self._nearest or optimum

    def _is_within(self, step: int, x: Array, optimum: Optimum) -> bool:
        tolerance = self._scale.tolerance
        agreed = optimum.flat is None or consensus_error(x) <= tolerance  # each on a minimiser of its own will not do
        return bool(optimum.trusted and agreed and distance_to_goal(self._setup, step, x, optimum) <= tolerance)


def _step_after_events(setup: RunSetup) -> int:
    """The first step by which every event and reading has come once, and every trace has been played.

    One that repeats, or lasts for good, is also given time to act: through the longest delay and any patience.
    """
    run = setup.checked.run
    time_to_act = EXTRA_SECONDS + (setup.patience if math.isfinite(setup.patience) else 0.0)
    steps_to_act = setup.longest_delay + to_steps(time_to_act, run.step)
    settings = (
        faults for link, _ in setup.links for faults in (link.faults, *(each.settings for each in link.changes))
    )
    periods = [value.period for faults in settings for value in faults.values() if isinstance(value, Replay)]
    earliest = int(setup.change_steps[-1]) + steps_to_act if len(setup.change_steps) else 0
    for event in setup.checked.events:
        if event.at > run.duration:
            continue
        step = to_steps(event.until or event.at, run.step) + 1
        if event.every is not None or event.until is None:
            step += steps_to_act
        earliest = max(earliest, step)
    return earliest + (to_steps(max(periods), run.step) + steps_to_act if periods else 0)
