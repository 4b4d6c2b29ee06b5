"""Schedules of several faults: drawn at random, or as variations of others."""

import random
from collections import defaultdict
from collections.abc import Sequence

from consensim.stressing.faults import Fault, Kind, Schedule, in_order
from consensim.stressing.subject import Subject
from scenarios.graphs.link_table import Pair

# Faults at the edges of a budget break the most, so the draws favour those. These are their chances.
LARGEST = 0.5  # that a fault has the greatest size
AT_THE_START = 0.3
WHILE_MOVING = 0.6  # that one which begins later meets agents that are still moving
AT_THE_FOCUS = 0.6  # that it is at the one agent that the schedule has picked
OVERLAPPING = 0.6  # that it begins with or during an earlier one
INBOUND = 0.7  # that a link at the focus is one on which it hears
AS_MANY_AS_ALLOWED = 0.4
ON_ALL_LINKS = 0.4
FOR_GOOD = 0.15  # where that counts
ATTEMPTS = 20  # at a variation that is new, and within the budget
# A neighbour mostly has one number a little different. These are the chances of anything else:
ANOTHER_SHAPE = 0.15  # as in any variation
ONE_FAULT_FEWER = 0.3  # since most faults of a schedule play no part, and only hide the one that does
NUDGES = (0.004, 0.2)  # the least and the greatest spread of a nudge, as shares of the budget. All between are tried.


class Combinations:
    """Its draws follow from the scenario's seed, so every algorithm meets the same ones as far as it can."""

    def __init__(self, subject: Subject, moving_until: int) -> None:
        self._subject = subject
        self._budget = subject.budget
        self._moving_until = moving_until
        self._draws = random.Random(f"search {subject.setup.spec.seed}")
        self._inbound = defaultdict[str, list[Pair]](list)
        self._outbound = defaultdict[str, list[Pair]](list)
        for source, target in subject.pairs:
            self._outbound[source].append((source, target))
            self._inbound[target].append((source, target))

    def at_random(self) -> Schedule:
        """Each draw is independent of the others, as the bound on the failure rate assumes."""
        focus = self._draws.choice(self._subject.setup.graph.ids)
        faults: list[Fault] = []
        while not faults:
            for kind in self._budget.kinds:
                for _ in range(self._count(kind)):
                    faults.append(self._fault(kind, focus, faults))
        return in_order(faults)

    def variation(self, worst: Sequence[Schedule], tried: set[Schedule]) -> Schedule:
        for _ in range(ATTEMPTS):
            schedule = in_order(self._changed(list(self._draws.choice(worst)), self._draws.choice(worst)))
            if schedule not in tried and self._budget.allows(schedule):
                return schedule
        return self.at_random()

    def neighbour(self, nearest: Sequence[Schedule], tried: set[Schedule]) -> Schedule:
        """Gives a schedule close to one of these. Each is chosen twice as often as the next."""
        for _ in range(ATTEMPTS):
            (parent,) = self._draws.choices(nearest, [0.5**rank for rank in range(len(nearest))])
            faults = list(parent)
            if self._happens(ANOTHER_SHAPE):
                faults = self._changed(faults, self._draws.choice(nearest))
            elif len(faults) > 1 and self._happens(ONE_FAULT_FEWER):
                faults.pop(self._draws.randrange(len(faults)))
            else:
                faults = self._nudged(faults)
            if (schedule := in_order(faults)) not in tried and self._budget.allows(schedule):
                return schedule
        return self.at_random()

    def _nudged(self, faults: list[Fault]) -> list[Fault]:
        """Moves one fault's size, its time or its start alone, or the times of all together."""
        draws = self._draws
        least, greatest = NUDGES
        share = draws.gauss(0, least * (greatest / least) ** draws.random())
        position = draws.randrange(len(faults))
        fault = faults[position]
        largest = self._budget.largest(fault.kind)
        steps = round(share * self._budget.within) or draws.choice([-1, 1])

        def resized(fault: Fault, change: int) -> Fault:
            return fault if fault.size is None else fault._replace(size=min(max(1, fault.size + change), largest))

        def moved(fault: Fault) -> Fault:
            return (
                fault._replace(at=min(max(0, fault.at + steps), self._budget.within - 1)) if fault.is_timed else fault
            )

        others = faults[:position] + faults[position + 1 :]
        choices = [[*others, resized(fault, round(share * largest) or draws.choice([-1, 1]))]]
        if fault.is_timed:
            choices += [[*others, moved(fault)], [*others, resized(moved(fault), -steps)], list(map(moved, faults))]
        return draws.choice(choices)

    def _changed(self, faults: list[Fault], other: Schedule) -> list[Fault]:
        draws = self._draws
        fault = faults.pop(draws.randrange(len(faults)))
        focus = fault.agent or draws.choice(fault.link or self._subject.setup.graph.ids)
        fresh = self._fault(fault.kind, focus, faults)
        replacements = [
            [fault._replace(size=fresh.size)],
            [fault._replace(at=fresh.at)],
            [fault._replace(link=fresh.link, agent=fresh.agent)],
            [fault, self._fault(draws.choice(self._budget.kinds), focus, [fault])],
            [fault, draws.choice(other)],
        ]
        return faults + draws.choice(replacements)

    def _count(self, kind: Kind) -> int:
        most = self._budget.most(kind)
        if kind in (Kind.DELAY, Kind.LOSS):
            return self._draws.choice([0, 0, 1, most])
        return most if self._happens(AS_MANY_AS_ALLOWED) else self._draws.randint(0, most)

    def _fault(self, kind: Kind, focus: str, others: Sequence[Fault]) -> Fault:
        largest = self._budget.largest(kind)
        size = largest if self._happens(LARGEST) else self._draws.randint(1, largest)
        if kind in (Kind.DELAY, Kind.LOSS):
            return Fault(kind, size, None if self._happens(ON_ALL_LINKS) else self._link(kind, focus, others))
        length = None if self._budget.permanent and self._happens(FOR_GOOD) else size
        if kind == Kind.OUTAGE:
            return Fault(kind, length, self._link(kind, focus, others), at=self._start(others))
        agent = focus if self._happens(AT_THE_FOCUS) else self._draws.choice(self._subject.setup.graph.ids)
        return Fault(kind, length, agent=agent, at=self._start(others))

    def _link(self, kind: Kind, focus: str, others: Sequence[Fault]) -> Pair:
        taken = {fault.link for fault in others if fault.kind == kind}
        at_the_focus = (self._inbound if self._happens(INBOUND) else self._outbound)[focus]
        free = [pair for pair in at_the_focus if pair not in taken]
        return self._draws.choice(free if free and self._happens(AT_THE_FOCUS) else self._subject.pairs)

    def _start(self, others: Sequence[Fault]) -> int:
        latest = self._budget.within - 1
        if (timed := [fault for fault in others if fault.is_timed]) and self._happens(OVERLAPPING):
            other = self._draws.choice(timed)
            return self._draws.choice([other.at, self._draws.randint(other.at, min(other.end, latest))])
        if self._happens(AT_THE_START):
            return 0
        return round(
            self._draws.random() * (min(self._moving_until, latest) if self._happens(WHILE_MOVING) else latest)
        )

    def _happens(self, chance: float) -> bool:
        return self._draws.random() < chance
