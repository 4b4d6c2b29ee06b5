"""The jumps of a moving goal, and the time to recover from each."""

import itertools

import numpy as np
from typing_extensions import TypedDict

from agent.arrays import Array
from consensim.analysis.physical import lengths
from consensim.analysis.scale import measure_scale
from consensim.analysis.stretches import ObservedRuns, Stretch
from consensim.analysis.verdicts.assessment import Assessment
from consensim.results.documents import plain
from scenarios.setup import RunSetup

NO_JUMP = 1e-3  # of the tolerance. A smaller move is the solver's rounding.
SUDDEN = 10  # times the speed just before and after, at which a goal that depends on t is taken to jump
NEVER = -1


class Jump(TypedDict):
    time: float
    recovery_time: float | None  # None if the next jump, or the end, came first
    size: float | None


def jumps_from(setup: RunSetup, steps: Array, sizes: Array, recovered_at: Array, tolerance: float) -> list[Jump]:
    """The costs changed at those `steps`. After each, the agents were within the tolerance from `recovered_at` on.

    A change that leaves the goal where it is does not end the wait for the jump before.
    """
    jumps: list[Jump] = []
    are_jumps = np.flatnonzero(~(sizes <= NO_JUMP * tolerance)).tolist()
    for change, following in itertools.pairwise([*are_jumps, len(steps)]):
        back = next((step for step in recovered_at[change:following].tolist() if step != NEVER), None)
        step = int(steps[change])
        recovery = None if back is None else setup.time_of(back - step)
        jumps.append({"time": setup.time_of(step), "recovery_time": recovery, "size": plain(float(sizes[change]))})
    return jumps


class RecoveryFollower:
    """For an optimum that only readings move. It sees every step, since they may come faster than the samples."""

    def __init__(self, runs: ObservedRuns) -> None:
        self._setups = runs.setups
        self._changes = runs.longest.change_steps
        self._tolerances = np.array([measure_scale(each, runs.solutions.of(each)).tolerance for each in runs.setups])
        # By how many changes have come, and by run:
        self._last_outside = np.full((len(self._changes) + 1, len(runs.setups)), NEVER)
        self._sizes = np.zeros(self._last_outside.shape)
        self._last_step = NEVER
        self._last_optima: Array | None = None

    def see(self, stretch: Stretch) -> None:
        passed = self._changes.searchsorted(stretch.steps, side="right")
        is_within = stretch.measure_built_in("optimality_error").values <= self._tolerances
        starts = np.flatnonzero(np.diff(passed, prepend=NEVER))
        last_outside = np.maximum.reduceat(np.where(is_within, NEVER, stretch.steps[:, None]), starts)
        self._last_outside[passed[starts]] = np.maximum(self._last_outside[passed[starts]], last_outside)

        optima = stretch.optima
        before = np.concatenate([optima[:1] if self._last_optima is None else self._last_optima, optima[:-1]])
        changes = starts[(passed[starts] > 0) & (self._changes[passed[starts] - 1] == stretch.steps[starts])]
        self._sizes[passed[changes]] = lengths(optima[changes] - before[changes])
        self._last_optima = optima[-1:]
        self._last_step = int(stretch.steps[-1])

    def conclude(self, run: int) -> list[Jump]:
        steps = self._changes[self._changes <= self._last_step]
        last_outside = self._last_outside[1 : len(steps) + 1, run]
        ends = np.append(steps[1:] - 1, self._last_step)[: len(steps)]
        recovered_at = np.where(last_outside == ends, NEVER, np.maximum(last_outside + 1, steps))
        sizes = self._sizes[1 : len(steps) + 1, run]
        return jumps_from(self._setups[run], steps, sizes, recovered_at, float(self._tolerances[run]))


def jumps_in_the_samples(run: Assessment) -> list[Jump]:
    """For a goal that depends on t. Each jump is found to the step, and each recovery to the sample."""
    samples = np.array(run.outcome.steps)
    known = run.setup.change_steps
    steps = np.union1d(known[known <= run.last_step], _sudden_steps(run, samples)).astype(int)
    sizes = np.array([_move(run, step - 1, step) for step in steps.tolist()])
    recovered_at = np.full(len(steps), NEVER)
    bounds = samples.searchsorted([*steps, run.last_step + 1])
    for change, (first, stop) in enumerate(itertools.pairwise(bounds.tolist())):
        is_within = run.errors[first:stop] <= run.tolerance
        if len(is_within) and is_within[-1]:
            recovered_at[change] = samples[first + np.flatnonzero(~is_within).max(initial=NEVER) + 1]
    return jumps_from(run.setup, steps, sizes, recovered_at, run.tolerance)


def goal_at(run: Assessment, steps: Array) -> Array:
    """Gives where the agents that count at the end should be, as (steps, agents or 1, n)."""
    targets = run.setup.targets_at(steps.tolist())
    return run.solution.points_at(steps)[:, None] if targets is None else targets[:, run.alive]


def _move(run: Assessment, first: int, last: int) -> float:
    before, after = goal_at(run, np.array([first, last]))
    return float(lengths(after - before).max())


def _sudden_steps(run: Assessment, samples: Array) -> list[int]:
    moves = lengths(np.diff(goal_at(run, samples), axis=0)).max(axis=-1)
    speeds = np.pad(moves / np.diff(samples), 1)
    is_sudden = (speeds[1:-1] > SUDDEN * np.maximum(speeds[:-2], speeds[2:])) & (moves > run.tolerance)
    steps = []
    for interval in np.flatnonzero(is_sudden).tolist():
        first, last = samples[interval : interval + 2].tolist()
        while last - first > 1:
            middle = (first + last) // 2
            first, last = (first, middle) if _move(run, first, middle) > _move(run, middle, last) else (middle, last)
        if _move(run, first, last) > moves[interval] / 2:
            steps.append(last)
    return steps
