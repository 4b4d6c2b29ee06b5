"""One fault at a time."""

import random
from collections.abc import Sequence
from typing import TypeVar

from consensim.stressing.faults import Fault, Kind, Schedule
from consensim.stressing.subject import Subject
from consensim.stressing.trials import Rounds, Trial, TrialOutcome, more_time, try_out

MOST_LINKS = 24
MOST_AGENTS = 12
CRITICAL_SHARE = 2 / 3  # of those that are tried, if there are enough others
RUNGS = 6  # of the ladder of sizes that one round tries
LOSS_RESOLUTION = 10  # thousandths
MID_RUN = 0.25  # of the time that the agents keep moving

Part = TypeVar("Part")


def single_faults(subject: Subject, moving_until: int) -> list[Schedule]:
    """Gives those for each link and each agent, or for a sample of them. They begin while the agents still move."""
    budget = subject.budget
    draws = random.Random(f"parts {subject.setup.spec.seed}")
    at = int(float(f"{MID_RUN * moving_until:.1g}"))
    at = min(max(1, at), budget.within - 1)
    faults = []
    for link in _sample(subject.pairs, subject.critical.links, MOST_LINKS, draws):
        if budget.delay:
            faults.append(Fault(Kind.DELAY, budget.delay, link))
        if budget.outages:
            faults += [Fault(Kind.OUTAGE, budget.outage, link), Fault(Kind.OUTAGE, budget.outage, link, at=at)]
        if budget.outages or budget.permanent:
            faults.append(Fault(Kind.OUTAGE, None, link, at=at))
    for agent in _sample(subject.setup.graph.ids, subject.critical.agents, MOST_AGENTS, draws):
        if budget.crashes:
            faults.append(Fault(Kind.CRASH, budget.outage, agent=agent, at=at))
        if budget.crashes or budget.permanent:
            faults.append(Fault(Kind.CRASH, None, agent=agent, at=at))
    return [(fault,) for fault in dict.fromkeys(faults)]


def _sample(parts: Sequence[Part], critical: Sequence[Part], most: int, draws: random.Random) -> list[Part]:
    if len(parts) <= most:
        return list(parts)
    are_critical = set(critical)
    others = [part for part in parts if part not in are_critical]
    room = max(round(CRITICAL_SHARE * most), most - len(others))
    chosen = set(draws.sample(critical, min(len(critical), room)))
    chosen |= set(draws.sample(others, most - len(chosen)))
    return [part for part in parts if part in chosen]


def on_all_links(subject: Subject, kind: Kind, accepted: frozenset[str]) -> Rounds[list[Trial]]:
    """Narrows down the size at which a delay or a loss on every link is first not survived."""
    unit = 1 if kind == Kind.DELAY else LOSS_RESOLUTION
    low, high = 0, subject.budget.largest(kind)
    trials: list[Trial] = []
    sizes = sorted({min(unit, high), *_between(low, high, unit), high} - {0})
    while sizes:
        trials += yield from try_out(subject, [(Fault(kind, size),) for size in sizes], accepted)
        yield from more_time(trials, accepted)
        low = largest_survived(trials)
        high = min((size for size in map(_size, trials) if size > low), default=low)
        sizes = _between(low, high, unit)
    return sorted(trials, key=_size)


def largest_survived(trials: Sequence[Trial]) -> int:
    """Gives the size up to which all of them were survived."""
    first_miss = min((_size(trial) for trial in trials if trial.outcome != TrialOutcome.SURVIVED), default=None)
    return max((size for size in map(_size, trials) if first_miss is None or size < first_miss), default=0)


def _size(trial: Trial) -> int:
    return trial.schedule[0].size or 0


def _between(low: int, high: int, unit: int) -> list[int]:
    sizes = {unit * round((low + (high - low) * rung / RUNGS) / unit) for rung in range(RUNGS)}
    return sorted(size for size in sizes if low < size < high)
