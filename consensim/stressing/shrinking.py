"""Making a failure as plain as it can be: few faults, and small round numbers."""

import itertools
import math
from collections.abc import Iterator

from consensim.results.status import Status
from consensim.stressing.faults import PER_MILLE, Fault, Kind, Schedule, in_order
from consensim.stressing.subject import Subject
from consensim.stressing.trials import Rounds, Trial, more_time, try_out

MOST_LINKS = 12  # on which a fault of all links is tried alone
MOST_PAIRS = 28
SMALLEST_LOSS = 10  # thousandths. With less, a failure would hang on the luck of a few frames.


def shrink(failure: Trial, accepted: frozenset[str]) -> Rounds[Trial]:
    """Takes the plainest variant that fails in the same way, for as long as there is one."""
    subject = failure.subject
    could_be_late = failure.ran_longer or failure.status == Status.UNSETTLED
    breached = failure.breached
    tried: set[Schedule] = set()
    while True:
        # Numbers are only worth tuning once no fault can go. A changed number may then let one go after all.
        for variants in (_with_fewer_faults, _with_plainer_numbers):
            bar = complexity(subject, failure.schedule)
            fresh = [
                each for each in dict.fromkeys(map(in_order, variants(subject, failure.schedule))) if each not in tried
            ]
            plainer = [each for each in fresh if complexity(subject, each) < bar and _is_allowed(subject, each)]
            tried.update(plainer)
            trials = yield from try_out(subject, plainer, accepted)
            if could_be_late:
                yield from more_time(trials, accepted)
            if alike := [
                trial for trial in trials if trial.is_a_failure and _fails_alike(trial, failure.status, breached)
            ]:
                failure = min(alike, key=lambda trial: complexity(subject, trial.schedule))
                breached &= failure.breached
                break
        else:
            return failure


def _fails_alike(trial: Trial, status: str | None, breached: frozenset[int]) -> bool:
    return trial.status == status and (not breached or bool(breached & trial.breached))


def complexity(subject: Subject, schedule: Schedule) -> tuple[int, int, int, float]:
    """Orders schedules by their faults, then by those on all links or for good, by odd digits, and by size."""
    budget = subject.budget
    digits = 0
    size = 0.0
    for fault in schedule:
        numbers = [subject.setup.time_of(fault.at), (fault.size or 0) * _unit(subject, fault)]
        digits += sum(
            max(0, len(f"{number:.9e}".partition("e")[0].replace(".", "").rstrip("0")) - 1) for number in numbers
        )
        size += fault.at / budget.within + (fault.size or 0) / max(1, budget.largest(fault.kind))
    return len(schedule), sum(fault.is_everywhere or fault.is_permanent for fault in schedule), digits, size


def _is_allowed(subject: Subject, schedule: Schedule) -> bool:
    """A loss for good is tried even where the budget allows no outage that ends."""
    return subject.budget.allows(tuple(fault for fault in schedule if not fault.is_permanent))


def _with_fewer_faults(subject: Subject, schedule: Schedule) -> Iterator[Schedule]:
    if len(schedule) > 1:
        yield from itertools.combinations(schedule, 1)
        yield from itertools.islice(itertools.combinations(schedule, 2), MOST_PAIRS)
        yield from itertools.combinations(schedule, len(schedule) - 1)
    for position, fault in enumerate(schedule):
        if fault.is_everywhere:
            for link in list(dict.fromkeys([*subject.critical.links, *subject.pairs]))[:MOST_LINKS]:
                yield _with(schedule, position, fault._replace(link=link))


def _with_plainer_numbers(subject: Subject, schedule: Schedule) -> Iterator[Schedule]:
    step_size = subject.setup.spec.step_size
    timed = [fault for fault in schedule if fault.is_timed]
    for position, fault in enumerate(schedule):
        size = subject.budget.outage if fault.size is None else fault.size
        sizes = _round_numbers(size, _unit(subject, fault))
        if fault.kind == Kind.LOSS:
            sizes = [each for each in sizes if each >= min(size, SMALLEST_LOSS)]
        yield from (_with(schedule, position, fault._replace(size=each)) for each in (*sizes, size))
        if fault.at:
            starts = (0, *_round_numbers(fault.at, step_size))
            yield from (_with(schedule, position, fault._replace(at=at)) for at in starts)
    if len(timed) > 1:  # faults that must overlap can only move together
        lasting = [fault for fault in schedule if not fault.is_timed]
        for at in (0, *_round_numbers(max(fault.at for fault in timed), step_size)):
            yield (*lasting, *(fault._replace(at=at) for fault in timed))
        for size in _round_numbers(max(fault.size or 0 for fault in timed), step_size):
            yield (*lasting, *(fault._replace(size=size) for fault in timed))


def _with(schedule: Schedule, position: int, fault: Fault) -> Schedule:
    return (*schedule[:position], fault, *schedule[position + 1 :])


def _unit(subject: Subject, fault: Fault) -> float:
    """Gives what one of its size is worth, in the seconds or the share that the user reads."""
    return 1 / PER_MILLE if fault.kind == Kind.LOSS else subject.setup.spec.step_size


def _round_numbers(count: int, unit: float) -> list[int]:
    """Gives 1, 2, 5, 10 and so on below `count` units, and its neighbours with one digit and with two.

    All are counts.
    """
    if count < 1:
        return []
    value = count * unit
    top = math.floor(math.log10(value))
    ladder = [digit * 10.0**power for power in range(math.floor(math.log10(unit)), top + 1) for digit in (1, 2, 5)]
    near = [snap(value / 10.0**power) * 10.0**power for power in (top, top - 1) for snap in (math.floor, math.ceil)]
    return sorted({round(each / unit) for each in (*(rung for rung in ladder if rung < value), *near)} - {0, count})
