"""Each requirement's margin, by the robust semantics of "always" and "always eventually" in signal temporal logic."""

import json
import math
import time
from typing import NamedTuple

import numpy as np

from agent.arrays import Array
from agent.links.timing import FOREVER
from consensim.analysis.stretches import ObservedRuns, Stretch
from consensim.results.documents import JudgedRequirement, MarginCurve, plain
from consensim.results.files import replace_file
from consensim.results.folder import Folder
from consensim.runs.running_note import REQUIREMENTS_SO_FAR
from scenarios.requirements import Requirement
from scenarios.setup import RunSetup

ROUNDING = 1e-12  # of the two sides. A body that drives at its limit of 1 does not breach "speed <= 1".
NOTICE_SECONDS = 0.25  # between two notices to the live page


class Judged(NamedTuple):
    """What is concluded of a run."""

    requirements: list[JudgedRequirement]
    curves: list[MarginCurve]  # empty in a batch of several runs


def margins_at(requirement: Requirement, stretch: Stretch, step_size: float) -> tuple[Array, Array]:
    """Gives the margin at each step as (steps, runs), and the agents concerned as (steps, runs, any)."""
    measured = [stretch.measure(name) for name in requirement.quantities]
    shape = measured[0].values.shape
    times = np.broadcast_to(step_size * stretch.steps[:, None], shape)
    rows = np.stack([times, *(each.values for each in measured)], axis=-1).reshape(math.prod(shape), -1)
    sides = requirement.evaluate(rows).T
    margins: Array = np.full(len(rows), np.inf)
    for larger, smaller in zip(sides[::2], sides[1::2], strict=True):
        is_rounding = (larger < smaller) & (smaller - larger < ROUNDING * np.abs(smaller))
        margins = np.minimum(margins, np.where(is_rounding, 0.0, larger - smaller))
    margins = margins.reshape(shape)
    for each in measured:  # abs, min and max would hide that it is no number
        margins[np.isnan(each.values)] = np.nan
    return margins, np.concatenate(
        [np.empty((*shape, 0), int), *(each.agents for each in measured if each.agents is not None)], axis=-1
    )


def greatest_within(values: Array, length: int) -> Array:
    """Gives the greatest of each `length` rows in a row. Each pass doubles the rows that are covered."""
    covered = 1
    while covered < length:
        shift = min(covered, length - covered)
        values = np.maximum(values[:-shift], values[shift:])
        covered += shift
    return values


class Worst:
    """One requirement's worst moment so far, in each run. It holds only the steps whose grace is not over."""

    def __init__(self, requirement: Requirement, runs: int) -> None:
        self._requirement = requirement
        self._waiting: list[tuple[Array, Array]] = []
        self._next_step = requirement.first  # to be judged
        self._rank = np.full(runs, np.inf)  # the margin, with one that is no number below all
        self._margin = np.full(runs, np.nan)
        self._at = np.full(runs, FOREVER)
        self._first_breach = np.full(runs, FOREVER)
        self._agents: dict[int, Array] = {}

    def add(self, steps: Array, margins: Array, agents: Array) -> None:
        requirement = self._requirement
        is_needed = (steps >= requirement.first) & (steps - requirement.grace <= requirement.last)
        if is_needed.any():
            self._waiting.append((margins[is_needed], agents[is_needed]))

    @property
    def is_worth_judging(self) -> bool:
        """Judging goes through all that waits, so under a long grace it is put off until that pays."""
        return sum(len(margins) for margins, _ in self._waiting) > 2 * self._requirement.grace

    def judge(self) -> Array:
        """Judges every step whose grace is over. Gives those of them at which the first run is in breach."""
        if sum(len(margins) for margins, _ in self._waiting) <= self._requirement.grace:
            return np.empty(0, dtype=int)
        margins, agents = map(np.concatenate, zip(*self._waiting, strict=True))
        judged = greatest_within(margins, self._requirement.grace + 1)
        self._waiting = [(margins[len(judged) :], agents[len(judged) :])]
        first_step = self._next_step
        self._next_step += len(judged)

        ranks = np.fmax(judged, -np.inf)
        worst = ranks.argmin(axis=0)
        runs = np.arange(len(worst))
        for run in np.flatnonzero((ranks[worst, runs] < self._rank) | (self._at == FOREVER)).tolist():
            row = worst[run]
            self._rank[run] = ranks[row, run]
            self._margin[run] = judged[row, run]
            self._at[run] = first_step + row
            self._agents[run] = agents[row, run].copy()
        is_breach = ranks < 0
        breached_at = np.where(is_breach.any(axis=0), first_step + is_breach.argmax(axis=0), FOREVER)
        self._first_breach = np.minimum(self._first_breach, breached_at)
        return first_step + np.flatnonzero(is_breach[:, 0])

    def of(self, run: int, setup: RunSetup) -> JudgedRequirement:
        def time_of(step: int) -> float | None:
            return None if step == FOREVER else setup.time_of(step)

        margin = float(self._margin[run])
        concerned = () if math.isnan(margin) else sorted(set(self._agents[run].tolist()))
        return {
            "holds": self._requirement.holds,
            "name": self._requirement.name,
            "met": margin >= 0,
            "margin": plain(margin),
            "at": time_of(int(self._at[run])),
            "first_breach": time_of(int(self._first_breach[run])),
            "agents": [setup.graph.ids[position] for position in concerned],
        }


class Curve:
    """One requirement through a single run, as finely as that is sampled. No dip between two samples is lost."""

    def __init__(self, requirement: Requirement, setup: RunSetup) -> None:
        self._requirement = requirement
        self._setup = setup
        self._samples = np.array(setup.spec.sampled_steps())
        self._least = np.full(len(self._samples), np.inf)
        self._breaches: list[list[int]] = []
        self._last_step = -1

    def add(self, steps: Array, margins: Array) -> None:
        np.minimum.at(self._least, self._samples.searchsorted(steps), margins)
        self._last_step = int(steps[-1])

    def add_breaches(self, steps: Array) -> None:
        """A breach at a step lasts through its grace. Those that are nearer than two samples are joined."""
        grace = self._requirement.grace
        gap = grace + self._setup.spec.sample_every
        for breach in np.split(steps, np.flatnonzero(np.diff(steps) > gap) + 1) if len(steps) else ():
            if self._breaches and breach[0] + grace - self._breaches[-1][1] <= gap:
                self._breaches[-1][1] = int(breach[-1]) + grace
            else:
                self._breaches.append([int(breach[0]), int(breach[-1]) + grace])

    def so_far(self) -> MarginCurve:
        count = int(self._samples.searchsorted(self._last_step)) + (self._last_step >= 0)
        seconds = self._setup.time_of
        return {
            "times": list(self._setup.times_of(self._samples[:count].clip(max=self._last_step).tolist())),
            "least": [plain(margin) for margin in self._least[:count].tolist()],
            "breaches": [[seconds(first), seconds(last)] for first, last in self._breaches],
            "window": [seconds(self._requirement.first), seconds(min(self._requirement.last, self._setup.spec.steps))],
        }


class MarginFollower:
    """With a folder, it also keeps the live page informed."""

    def __init__(self, runs: ObservedRuns, folder: Folder | None) -> None:
        self._setups = runs.setups
        self._folder = folder
        self._notice_due = 0.0
        self._requirements = requirements = runs.longest.requirements
        self._worst = [Worst(each, len(runs.setups)) for each in requirements]
        self._curves = [Curve(each, runs.longest) for each in requirements] if len(runs.setups) == 1 else []

    def see(self, stretch: Stretch) -> None:
        for place, (requirement, worst) in enumerate(zip(self._requirements, self._worst, strict=True)):
            margins, agents = margins_at(requirement, stretch, self._setups[0].spec.step_size)
            worst.add(stretch.steps, margins, agents)
            if self._curves:
                self._curves[place].add(stretch.steps, margins[:, 0])
            if worst.is_worth_judging:
                self._judge(place)
        if self._folder and time.monotonic() >= self._notice_due:
            requirements, curves = self.conclude(0)
            notice = json.dumps({"requirements": requirements, "margins": curves})
            replace_file(self._folder.path / REQUIREMENTS_SO_FAR, notice.encode(), self._folder.mode)
            self._notice_due = time.monotonic() + NOTICE_SECONDS

    def conclude(self, run: int) -> Judged:
        for place in range(len(self._worst)):
            self._judge(place)
        return Judged(
            [each.of(run, self._setups[run]) for each in self._worst], [each.so_far() for each in self._curves]
        )

    def _judge(self, place: int) -> None:
        breached = self._worst[place].judge()
        if self._curves:
            self._curves[place].add_breaches(breached)
