"""Trials, and the rounds in which they are asked for.

Each stage of a stress test is a generator. It yields a round of requests, and is sent back a row for each. So it reads
as a plain sequence of steps, while `together` merges the rounds of many stages into a few large batches.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any, NamedTuple, TypeAlias, TypeVar

from consensim.results.status import Status
from consensim.stressing.faults import Schedule, last_change
from consensim.stressing.subject import Subject
from consensim.sweeps.data import Row

LARGEST_ROUND = 1024  # so that memory does not grow with the number of runs
STILL_APPROACHING = 100  # times its duration. An error that needs longer than that is coming to rest elsewhere.

Value = TypeVar("Value")


class Request(NamedTuple):
    subject: Subject
    schedule: Schedule
    longer: bool = False
    is_shown: bool = False  # it runs in a batch of its own, as the user will repeat it, and its curve is kept


Rounds: TypeAlias = Generator[list[Request], list[Row], Value]


class TrialOutcome(StrEnum):
    SURVIVED = "survived"
    SLOW = "slow"
    FAILED = "failed"
    IMPOSSIBLE = "impossible"


@dataclass(frozen=True)
class Trial:
    """A run with some added faults, and how it ended."""

    subject: Subject
    schedule: Schedule
    outcome: TrialOutcome
    row: Row  # empty if it was known to be impossible
    ran_longer: bool = False

    @property
    def status(self) -> str | None:
        return self.row.get("status")

    @property
    def breached(self) -> frozenset[int]:
        """Gives the positions of the requirements that made it `violated`."""
        judged = self.row["requirements"] if self.status == Status.VIOLATED else ()
        return frozenset(place for place, requirement in enumerate(judged) if not requirement["met"])

    @property
    def margins(self) -> list[float]:
        return [self.margin_of(place) for place in range(len(self.row.get("requirements") or ()))]

    def margin_of(self, requirement: int) -> float:
        """Gives that of the requirement at this position. It has few digits, so that rounding decides no order."""
        if not self.row.get("requirements") or self.status in (Status.DIVERGED, Status.FAILED):
            return math.inf  # it shows nothing of where a breach lies
        judged = self.row["requirements"][requirement]
        if judged["margin"] is None:
            return math.inf if judged["met"] else -math.inf
        return float(f"{judged['margin']:.7g}")

    @property
    def counts(self) -> bool:
        is_excused = not self.subject.budget.permanent and any(fault.is_permanent for fault in self.schedule)
        return self.outcome != TrialOutcome.IMPOSSIBLE and not is_excused

    @property
    def is_a_failure(self) -> bool:
        return self.counts and self.outcome == TrialOutcome.FAILED

    @property
    def deserves_more_time(self) -> bool:
        """An error that falls in slow waves may not seem to fall at all, so no unsettled run fails at its first try."""
        is_in_doubt = self.outcome == TrialOutcome.SLOW or (self.is_a_failure and self.status == Status.UNSETTLED)
        return is_in_doubt and not self.ran_longer

    @property
    def recovery(self) -> float | None:
        """Gives the seconds from its last change until the agents had settled."""
        settled = self.row.get("settling_time")
        return None if settled is None else max(0.0, settled - self.subject.setup.time_of(last_change(self.schedule)))

    @property
    def severity(self) -> tuple[float, ...]:
        """Grows from a quick recovery to a divergence. It has few digits, so that rounding decides no order."""
        rank = [TrialOutcome.IMPOSSIBLE, TrialOutcome.SURVIVED, TrialOutcome.SLOW, TrialOutcome.FAILED].index(
            self.outcome
        )
        if self.status in (Status.DIVERGED, Status.FAILED):
            return rank + 1, 0.0
        if self.margins:  # where the least is one that no fault moves, the next decides
            return rank, *(-margin for margin in sorted(self.margins))
        sizes = (self.recovery, *map(self.row.get, ("tracking_error", "optimality_error", "consensus_error")))
        return rank, float(f"{next((size for size in sizes if size is not None), 0.0):.4g}")


def try_out(subject: Subject, schedules: Sequence[Schedule], accepted: frozenset[str]) -> Rounds[list[Trial]]:
    """Runs each schedule once. Until it has had `more_time`, a run that is still approaching counts as slow."""
    possible = list(dict.fromkeys(each for each in schedules if not subject.is_impossible(each)))
    rows = dict(zip(possible, (yield [Request(subject, each) for each in possible]), strict=True))
    return [Trial(subject, each, _outcome(rows.get(each), accepted), rows.get(each, {})) for each in schedules]


def more_time(trials: list[Trial], accepted: frozenset[str]) -> Rounds[None]:
    """Runs those that have not settled again, for longer, and puts the new trials in their places."""
    slow = [place for place, trial in enumerate(trials) if trial.deserves_more_time]
    for first in range(0, len(slow), LARGEST_ROUND):
        places = slow[first : first + LARGEST_ROUND]
        rows = yield [Request(trials[place].subject, trials[place].schedule, longer=True) for place in places]
        for place, row in zip(places, rows, strict=True):
            trials[place] = replace(trials[place], outcome=_outcome(row, accepted), row=row, ran_longer=True)


def _outcome(row: Row | None, accepted: frozenset[str]) -> TrialOutcome:
    if row is None:
        return TrialOutcome.IMPOSSIBLE
    if row["status"] in accepted:
        return TrialOutcome.SURVIVED
    if row["optimum_kind"] == "none":  # such as where the generators that are left cannot meet the demand
        return TrialOutcome.IMPOSSIBLE
    needed = row.get("duration_needed")
    return (
        TrialOutcome.SLOW if needed is not None and needed <= STILL_APPROACHING * row["time"] else TrialOutcome.FAILED
    )


def together(*stages: Rounds[Any]) -> Rounds[list[Any]]:
    """Carries out several stages side by side, and gives what each returns."""
    returned: list[Any] = [None] * len(stages)
    answers: dict[int, Any] = dict.fromkeys(range(len(stages)))  # a generator is started by sending it None
    while True:
        asked = {}
        for number, answer in answers.items():
            try:
                asked[number] = stages[number].send(answer)
            except StopIteration as end:
                returned[number] = end.value
        if not asked:
            return returned
        rows = iter((yield [request for requests in asked.values() for request in requests]))
        answers = {number: [next(rows) for _ in requests] for number, requests in asked.items()}
