"""Running a diagnosis's trials on the batch engine, within a budget.

The budget is counted in steps and not in seconds, so that a diagnosis follows from the seed and not from the machine.
Its unit is one step of `adaptive` on a few agents.
"""

import math
import threading
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from agent.errors import InputError, UserCodeError
from agent.links.timing import to_steps
from agent.stages import stages_for
from agent.usercode import blaming_user_code
from consensim.analysis.scale import blow_up_limit
from consensim.analysis.verdicts.batches import run_and_judge
from consensim.analysis.verdicts.feature import Change
from consensim.analysis.verdicts.verdict import Verdict, judge
from consensim.dynamics.flow import Flow, TooHard
from consensim.engines import preflight
from consensim.engines.batch import batch_key
from consensim.engines.batching import BatchingCheck, first_steps
from consensim.engines.progress import Meter
from consensim.results.status import SUCCESSES, Status
from consensim.solver.solutions import Solutions
from scenarios.resolving import resolve
from scenarios.setup import RunSetup

RUNS_IN_THE_BUDGET = 3  # of the scenario's full duration
LEAST_BUDGET = 90_000  # which takes about 5 s
# What a step costs, by the kind of algorithm, and what it costs more:
SOLVING_STEP = 11
FAULT_TOLERANT_STEP = 4
EACH_STAGE = 0.6
MOVING_LINKS = 8  # which cannot be planned ahead
NUMBERS_FOR_A_STEP = 6000  # that go over the links, or are rows of data
A_SLOPE = 2.5
TIMES_THE_FAILURE = 3  # a trial that the budget cuts short counts, if it has outlasted a divergence by so much
# It stops by itself after so many times the moment of that divergence, or after so many of the scenario's steps:
LONG_ENOUGH = 10
LONG_ENOUGH_STEPS = 20_000
# From the mildest. A change cures if it leads to a milder status.
SEVERITY = {
    Status.LOCAL: 1,
    Status.BIASED: 1,
    Status.UNSETTLED: 2,
    Status.VIOLATED: 3,
    Status.DIVERGED: 4,
    Status.FAILED: 4,
}


class Stopped(Exception):
    """The user has interrupted the diagnosis."""


@dataclass(frozen=True)
class Attempt:
    change: Change
    status: Status
    cures: bool
    time: float  # at which it ended

    @property
    def succeeds(self) -> bool:
        return self.status in SUCCESSES


def cost_of_a_step(setups: Sequence[RunSetup]) -> float:
    """For the whole batch, roughly."""
    first = setups[0]
    algorithm = first.algorithm
    solves = algorithm.solves_subproblems or algorithm.needs_convex_costs
    kind = SOLVING_STEP if solves else FAULT_TOLERANT_STEP if algorithm.running_sums else 1
    numbers = len(first.links) * preflight.planned_frame_width(first, algorithm) + first.rows * first.dimension
    stages = len(stages_for([setup.brief for setup in setups]))
    return (
        kind * (1 + len(setups) * numbers / NUMBERS_FOR_A_STEP)
        + EACH_STAGE * stages
        + MOVING_LINKS * first.spec.links_move
    )


class Bench:
    """Tries changes to a scenario whose run has failed.

    Attributes:
        left: What remains of the budget.
        is_complete: No trial has had to be left out.
    """

    def __init__(self, failure: Verdict, solutions: Solutions, stop: threading.Event, meter: Meter) -> None:
        self._failure = failure
        self._setup = failure.run.setup
        self._solutions = solutions
        self._stop = stop
        self._meter = meter
        self.left = self._budget = self.budget_for(self._setup)
        self.is_complete = True

    @staticmethod
    def budget_for(setup: RunSetup) -> float:
        return max(LEAST_BUDGET, RUNS_IN_THE_BUDGET * setup.spec.steps * cost_of_a_step([setup]))

    def affordable_duration(self, share: float) -> float:
        """Gives how long the scenario itself could run on that share of what is left."""
        return self._setup.time_of(int(share * self.left / cost_of_a_step([self._setup])))

    def attempt(self, changes: Iterable[Change], *, share: float = 1.0, ends_early: bool = False) -> list[Attempt]:
        """Runs them in as few batches as it can, on at most that share of what is left.

        A change that the scenario refuses is left out. With `ends_early`, a trial ends once it has arrived and stayed.
        """
        reserve = (1 - share) * self.left
        prepared = [(change, setup) for change in changes if (setup := self._prepared(change, ends_early))]
        made = {}
        for group in _batches([setup for _, setup in prepared]):
            setups = [prepared[position][1] for position in group]
            for position, verdict in zip(group, self._run(setups, self.left - reserve), strict=False):
                if attempt := self._conclusion(*prepared[position], verdict):
                    made[position] = attempt
        self.is_complete &= len(made) == len(prepared)
        return [made[position] for position in sorted(made)]

    def attempt_the_flow(self, *, share: float) -> Attempt | None:
        """The scenario must have a flow."""
        setup = self._setup
        flow = Flow(setup, most_slopes=int(share * self.left / (A_SLOPE * cost_of_a_step([setup]))))
        try:
            with np.errstate(all="ignore"), blaming_user_code():
                outcome = flow.outcome(blow_up_limit(setup, self._solutions.of(setup)))
        except (TooHard, UserCodeError):
            self.is_complete = False
            return None
        finally:
            self.left -= flow.slopes_taken * A_SLOPE * cost_of_a_step([setup])
        return self._conclusion(
            Change("run.step", 0, "in continuous time", {}), setup, judge(setup, outcome, self._solutions)
        )

    def _prepared(self, change: Change, ends_early: bool) -> RunSetup | None:
        settings = {**change.settings, **({"run.until_settled": True} if ends_early else {})}
        with suppress(InputError):
            setup = resolve(self._setup.written.with_settings(settings))
            preflight.check_size(setup, "batch")
            preflight.check_starts(setup)
            return setup
        return None

    def _run(self, setups: list[RunSetup], allowance: float) -> list[Verdict]:
        """Gives no verdicts if the allowance cannot lead to a conclusion."""
        first = max(setups, key=lambda setup: setup.spec.steps)
        cost = cost_of_a_step(setups)
        affordable = self._steps_for(first, allowance / cost)
        is_enough = affordable >= first.spec.steps or first.may_end_early or self._outlasts(first.time_of(affordable))
        if not is_enough or affordable < 1:
            return []
        setups = [first_steps(setup, affordable) for setup in setups]

        def watch(step: int, _: object) -> None:
            if self._meter.is_due():
                spent = self._budget - self.left + step * cost
                self._meter.update(spent, f"diagnosing: {spent / self._budget:.0%} of the budget is used")

        verdicts = list(filter(None, run_and_judge(setups, self._solutions, watch, self._stop)))
        if self._stop.is_set():
            raise Stopped
        self.left -= cost * max(verdict.run.last_step for verdict in verdicts)
        return verdicts

    def _steps_for(self, setup: RunSetup, affordable: float) -> int:
        """A trial against a blow-up need not go on for ever. One that is cut short ends at a round time."""
        run = self._failure.run
        step_size = setup.spec.step_size
        if run.outcome.ending == "diverged" and setup.algorithm is self._setup.algorithm:
            long_enough = self._setup.time_of(max(LONG_ENOUGH * (run.last_step + 1), LONG_ENOUGH_STEPS))
            affordable = min(affordable, long_enough / step_size)
        if affordable >= setup.spec.steps or affordable < 1:
            return min(int(affordable), setup.spec.steps)
        seconds = affordable * step_size
        unit = 10.0 ** (math.floor(math.log10(seconds)) - 1)
        return to_steps(seconds // unit * unit, step_size)

    def _conclusion(self, change: Change, setup: RunSetup, verdict: Verdict) -> Attempt | None:
        """Gives None for a trial that the budget ended before it showed anything."""
        run = verdict.run
        time = setup.time_of(run.last_step)
        was_cut_short = run.outcome.ending == "finished" and run.last_step == run.setup.spec.steps < setup.spec.steps
        if was_cut_short:
            if any(requirement.steps_needed > run.last_step for requirement in setup.requirements):
                return None
            may_yet_fail = bool(setup.requirements or len(setup.change_steps))
            has_arrived = change.key == "algorithm.name" and verdict.status == Status.CONVERGED and not may_yet_fail
            if not has_arrived and (change.key == "algorithm.name" or not self._outlasts(time)):
                return None
            change = change._replace(
                words=f"{change.words}, up to t = {time:g},", settings={**change.settings, "run.duration": time}
            )
        cures = SEVERITY.get(verdict.status, 0) < SEVERITY[self._failure.status]
        return Attempt(change, verdict.status, cures, time)

    def _outlasts(self, time: float) -> bool:
        """Whether a trial that lasts so long has shown that the blow-up is gone."""
        run = self._failure.run
        return run.outcome.ending == "diverged" and time >= TIMES_THE_FAILURE * run.setup.time_of(run.last_step + 1)


def _batches(setups: list[RunSetup]) -> list[list[int]]:
    """Gives the positions of those that can run together. A plugin may need a parameter as a plain number."""
    groups = defaultdict[Hashable, list[int]](list)
    batching = BatchingCheck()
    apart = set[Hashable]()
    for position, setup in enumerate(setups):
        key = batch_key(setup)
        try:
            batching.check(key, setup)
        except UserCodeError:
            apart.add(key)
        groups[key, repr(setup.parameters) if key in apart else None].append(position)
    return list(groups.values())
