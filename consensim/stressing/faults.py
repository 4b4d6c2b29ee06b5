"""The faults that a stress test adds, and the budget that they keep within. Times are in whole steps."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple, Self, TypeAlias

from agent.errors import InputError
from agent.links.timing import to_seconds, to_steps
from scenarios.graphs.link_table import Pair, name_link
from scenarios.schema import StressBudget

USUAL_DELAY = 30
USUAL_OUTAGE = 1000
USUAL_WITHIN = 1000
PER_MILLE = 1000  # losses are whole thousandths, as times are whole steps


class Kind(StrEnum):
    DELAY = "delay"
    LOSS = "loss"
    OUTAGE = "outage"
    CRASH = "crash"


class Fault(NamedTuple):
    """A delay or a loss lasts throughout, and may be on every link. An outage or a crash has a time."""

    kind: Kind
    size: int | None  # the steps of the delay, the thousandths lost, or the steps that it lasts. None is for good.
    link: Pair | None = None  # None for all links, and for a crash
    agent: str | None = None
    at: int = 0

    @property
    def is_timed(self) -> bool:
        return self.kind in (Kind.OUTAGE, Kind.CRASH)

    @property
    def is_permanent(self) -> bool:
        return self.size is None

    @property
    def is_everywhere(self) -> bool:
        return self.link is None and self.agent is None

    @property
    def end(self) -> int:
        """Gives the step from which the network changes no more."""
        return self.at + (self.size or 0) if self.is_timed else 0

    @property
    def category(self) -> str:
        """Gives its column in the table of outcomes."""
        if self.is_permanent:
            return "agent lost" if self.kind == Kind.CRASH else "link lost"
        if self.is_everywhere:
            return f"{self.kind} on all"
        if self.kind == Kind.OUTAGE and self.at == 0:
            return "late link"
        return str(self.kind) if self.is_timed else f"{self.kind} on one"

    def in_words(self, step_size: float) -> str:
        where = "all links" if self.link is None else f"link {name_link(self.link)}"
        size = self.size or 0
        at, until = (to_seconds(step, step_size) for step in (self.at, self.end))
        when = f"for good from t = {at:g}" if self.is_permanent else f"from t = {at:g} to {until:g}"
        match self.kind:
            case Kind.DELAY:
                return f"a delay of {to_seconds(size, step_size):g} s on {where}"
            case Kind.LOSS:
                return f"a loss of {100 * size / PER_MILLE:g}% on {where}"
            case Kind.OUTAGE:
                return f"{where} down {when}"
        return f"agent {self.agent} crashed {when}"


Schedule: TypeAlias = tuple[Fault, ...]  # all that is added to one run


def in_order(faults: list[Fault] | Schedule) -> Schedule:
    """Gives the one form of a schedule. A link's own delay or loss comes after that of all links, and overrides it."""
    one_for_each_place = {fault if fault.is_timed else (fault.kind, fault.link): fault for fault in faults}
    return tuple(
        sorted(one_for_each_place.values(), key=lambda fault: (fault.at, not fault.is_everywhere, repr(fault)))
    )


def last_change(schedule: Schedule) -> int:
    return max((fault.end for fault in schedule), default=0)


@dataclass(frozen=True)
class Budget:
    """The keys of `[stress]`, in whole steps and thousandths."""

    delay: int
    loss: int
    outage: int
    outages: int
    crashes: int
    within: int
    permanent: bool

    @classmethod
    def read(cls, keys: StressBudget, step_size: float) -> Self:
        def steps(seconds: float | None, usual: int) -> int:
            return usual if seconds is None else to_steps(seconds, step_size)

        outage = steps(keys.outage, USUAL_OUTAGE)
        budget = cls(
            delay=steps(keys.delay, USUAL_DELAY),
            loss=int(round(keys.loss * PER_MILLE, 6)),
            outage=outage,
            outages=keys.outages if outage else 0,
            crashes=keys.crashes if outage else 0,
            within=max(1, steps(keys.within, USUAL_WITHIN)),
            permanent=keys.permanent,
        )
        if not budget.kinds:
            raise InputError(
                "stress: the budget is empty, so there is no fault to try. Raise stress.delay or stress.outage to at "
                "least one step, or stress.loss above 0, and allow some outages or crashes."
            )
        return budget

    @property
    def kinds(self) -> list[Kind]:
        return [kind for kind in Kind if self.largest(kind) and self.most(kind)]

    def largest(self, kind: Kind) -> int:
        return {Kind.DELAY: self.delay, Kind.LOSS: self.loss}.get(kind, self.outage)

    def most(self, kind: Kind) -> int:
        """Gives how many faults of that kind a run may have. Two delays or losses are enough to make links unlike."""
        return {Kind.OUTAGE: self.outages, Kind.CRASH: self.crashes}.get(kind, 2)

    def allows(self, schedule: Schedule) -> bool:
        return all(
            (fault.size is None or 0 < fault.size <= self.largest(fault.kind))
            and 0 <= fault.at < self.within
            and sum(other.kind == fault.kind for other in schedule) <= self.most(fault.kind)
            for fault in schedule
        )

    def in_seconds(self, step_size: float) -> dict[str, float]:
        times = {key: to_seconds(getattr(self, key), step_size) for key in ("delay", "outage", "within")}
        return {**vars(self), **times, "loss": self.loss / PER_MILLE}
