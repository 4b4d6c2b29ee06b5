"""The stress test of one subject, from its baseline to its counterexamples."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace

from agent.links.timing import to_steps
from consensim.stressing.combinations import Combinations
from consensim.stressing.faults import Kind, Schedule
from consensim.stressing.shrinking import complexity, shrink
from consensim.stressing.singles import on_all_links, single_faults
from consensim.stressing.subject import Subject
from consensim.stressing.trials import LARGEST_ROUND, Request, Rounds, Trial, TrialOutcome, more_time, together, try_out

GENERATION = 100  # variations that are run before the worst are chosen again
PARENTS = 8
MOST_SHRUNK = 8
# A margin shows the way, so it is followed in many short generations, from the few that have come nearest.
GENERATIONS_ON_A_MARGIN = 10
SHORTEST_GENERATION = 10
PARENTS_ON_A_MARGIN = 5


@dataclass
class Campaign:
    """Its fields fill up as `carry_out` goes on, so an interrupted test can still say what it has found."""

    subject: Subject
    runs: int
    accepted: frozenset[str]
    baseline: Trial | None = None
    singles: list[Trial] = field(default_factory=list)
    on_all: dict[Kind, list[Trial]] = field(default_factory=dict)
    drawn: list[Trial] = field(default_factory=list)
    varied: list[Trial] = field(default_factory=list)
    counterexamples: list[Trial] = field(default_factory=list)
    is_finished: bool = False

    @property
    def checks(self) -> list[Trial]:
        return [*(trial for kind in Kind for trial in self.on_all.get(kind, ())), *self.singles]

    @property
    def failures(self) -> list[Trial]:
        return [trial for trial in (*self.checks, *self.drawn, *self.varied) if trial.is_a_failure]

    @property
    def has_a_baseline(self) -> bool:
        return self.baseline is not None and self.baseline.outcome == TrialOutcome.SURVIVED

    @property
    def survived(self) -> bool:
        return self.is_finished and self.has_a_baseline and not self.failures

    def carry_out(self) -> Rounds[None]:
        subject = self.subject
        (row,) = yield [Request(subject, (), is_shown=True)]
        self.baseline = Trial(
            subject, (), TrialOutcome.SURVIVED if row["status"] in self.accepted else TrialOutcome.FAILED, row
        )
        if self.has_a_baseline:
            spec = subject.setup.spec
            settled = row["settling_time"]
            moving_until = spec.steps if settled is None else to_steps(settled, spec.step_size)
            sizes = (self._try_on_all(kind) for kind in (Kind.DELAY, Kind.LOSS) if kind in subject.budget.kinds)
            combinations = Combinations(subject, moving_until)
            yield from together(self._try_singles(moving_until), self._draw(combinations), *sizes)
            yield from self._vary(combinations)
            # Longer runs take several times as long as a round, so they all wait for this one.
            yield from together(*(more_time(each, self.accepted) for each in (self.singles, self.drawn, self.varied)))
            yield from self._shrink()
        self.is_finished = True

    def _try_on_all(self, kind: Kind) -> Rounds[None]:
        self.on_all[kind] = yield from on_all_links(self.subject, kind, self.accepted)

    def _try_singles(self, moving_until: int) -> Rounds[None]:
        self.singles = yield from try_out(self.subject, single_faults(self.subject, moving_until), self.accepted)

    def _draw(self, combinations: Combinations) -> Rounds[None]:
        while missing := math.ceil(self.runs / 2) - len(self.drawn):
            schedules = [combinations.at_random() for _ in range(min(missing, LARGEST_ROUND))]
            self.drawn += yield from try_out(self.subject, schedules, self.accepted)

    def _vary(self, combinations: Combinations) -> Rounds[None]:
        tried = {trial.schedule for trial in (*self.checks, *self.drawn)}
        requirements = len(self.subject.setup.requirements)
        size = GENERATION
        if requirements:
            size = min(size, max(SHORTEST_GENERATION, (self.runs - len(self.drawn)) // GENERATIONS_ON_A_MARGIN))
        while missing := self.runs - len(self.drawn) - len(self.varied):
            counting = [trial for trial in (*self.drawn, *self.varied, *self.checks) if trial.counts] or self.drawn
            worst = [trial.schedule for trial in sorted(counting, key=lambda trial: trial.severity)[-PARENTS:]]
            nearest = list(filter(None, (_nearest_to_a_breach(counting, each) for each in range(requirements))))
            schedules = []
            for turn in range(min(missing, size)):
                if nearest:
                    schedules.append(combinations.neighbour(nearest[turn % len(nearest)], tried))
                else:
                    schedules.append(combinations.variation(worst, tried))
                tried.add(schedules[-1])
            self.varied += yield from try_out(self.subject, schedules, self.accepted)

    def _shrink(self) -> Rounds[None]:
        shrunk = yield from together(*(shrink(each, self.accepted) for each in _one_of_each_kind(self.failures)))
        plainest = _one_of_each_kind(shrunk)
        rows = yield [Request(self.subject, trial.schedule, trial.ran_longer, is_shown=True) for trial in plainest]
        self.counterexamples = [replace(trial, row=row) for trial, row in zip(plainest, rows, strict=True)]


def _nearest_to_a_breach(trials: list[Trial], requirement: int) -> list[Schedule]:
    """Gives the plainest schedule with each of the least margins. There is none if no fault has moved that margin.

    Each requirement is followed by itself, since their margins have different units.
    """
    by_margin: dict[float, Schedule] = {}
    for trial in sorted(trials, key=lambda trial: len(trial.schedule)):
        by_margin.setdefault(trial.margin_of(requirement), trial.schedule)
    by_margin.pop(math.inf, None)
    return [by_margin[margin] for margin in sorted(by_margin)[:PARENTS_ON_A_MARGIN]] if len(by_margin) > 1 else []


def _one_of_each_kind(failures: list[Trial]) -> list[Trial]:
    """Gives the plainest first. A failure is of a known kind if fewer of the same faults ended in the same way."""
    known: list[tuple[object, Counter[tuple[Kind, bool]]]] = []
    chosen = []
    for trial in sorted(failures, key=lambda trial: complexity(trial.subject, trial.schedule)):
        kinds = Counter((fault.kind, fault.is_permanent) for fault in trial.schedule)
        ending = (trial.status, trial.breached)
        if not any(other_ending == ending and others <= kinds for other_ending, others in known):
            known.append((ending, kinds))
            chosen.append(trial)
    return chosen[:MOST_SHRUNK]
