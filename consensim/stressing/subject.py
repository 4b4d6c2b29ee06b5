"""What is stressed: a scenario with one choice of the varied keys, and how faults are added to it."""

import math
from functools import cached_property
from typing import Any

from agent.errors import InputError, located
from agent.links.effects.base import TimeProfile
from agent.links.effects.varying import Expression
from agent.links.settings import InLink
from agent.links.timing import FOREVER
from consensim.analysis.verdicts.survivors import Survivors
from consensim.engines import preflight
from consensim.stressing.faults import PER_MILLE, Budget, Fault, Kind, Schedule, last_change
from scenarios import limits
from scenarios.graphs.critical import Critical, critical_parts, falls_apart
from scenarios.graphs.link_table import Pair, name_link
from scenarios.loading import WrittenScenario
from scenarios.resolving import resolve
from scenarios.setup import RunSetup

LONGER = 4  # a run that is still approaching is run again for this many times as long
MOST_SAMPLES = 2000
DURATIONS_IF_MOVING = 4  # a moving optimum must be solved for again with each duration


class Subject:
    """It raises an InputError at once if the harshest run of its budget could not be made.

    Attributes:
        settings: The varied keys.
        setup: The scenario with those, and with no added fault.
        harshest: The same with the most that may be added.
    """

    def __init__(self, written: WrittenScenario, settings: dict[str, Any]) -> None:
        self._written = written
        self.settings = settings
        self.setup = setup = resolve(written.with_settings(settings))
        self.pairs = [(link.source, target) for link, target in setup.links]
        self._links = dict(zip(self.pairs, (link for link, _ in setup.links), strict=True))
        with located(written.label):
            self.budget = budget = Budget.read(setup.checked.stress, setup.spec.step_size)
            if budget.delay >= setup.spec.steps:
                raise InputError(
                    f"stress.delay: under {setup.time_of(budget.delay):g} s no frame would arrive within the run, and "
                    "all would have to be kept in memory. Give less than run.duration."
                )
        self._latest_change = budget.within + budget.outage if budget.outages or budget.crashes else 0
        # All runs are sampled at the same steps, so that they can share a batch.
        longest = setup.spec.steps + self._latest_change
        self._sample_every = max(setup.spec.sample_every, math.ceil(longest / MOST_SAMPLES))
        self.harshest = self._check_harshest(longest)

    @cached_property
    def critical(self) -> Critical:
        return critical_parts(self.setup.graph)

    @property
    def warnings(self) -> list[str]:
        notes = []
        if any(event.given().keys() & {"delay", "loss", "trace"} for event in self.setup.checked.events):
            notes.append("An event sets a delay or a loss. Where it meets an added one, the later to begin holds.")
        if any(link.faults["trace"] for link in self._links.values()):
            notes.append("An added delay or loss takes the place of a link's trace, and starts from its worst value.")
        return notes

    def is_impossible(self, schedule: Schedule) -> bool:
        """Whether the faults leave the network too poorly connected for any algorithm."""
        cut = [fault for fault in schedule if fault.is_permanent or (fault.kind, fault.size) == (Kind.LOSS, PER_MILLE)]
        if not cut:
            return False
        links = {pair for fault in cut if fault.agent is None for pair in self._pairs_of(fault)}
        agents = {fault.agent for fault in cut if fault.agent is not None}
        own = self._own_losses
        judged = {self.setup.graph.ids[position] for position in self.setup.judged_at(self.setup.spec.steps)}
        return judged <= agents or falls_apart(
            self.setup.graph, links=links | own.dead_links, agents={*agents, *own.away}
        )

    def overrides(self, schedule: Schedule, *, longer: bool = False) -> dict[str, Any]:
        """Gives the settings that make the scenario into that run."""
        if not schedule:
            return self.settings
        wait = last_change(schedule)
        if wait and self.setup.drifts:
            share = math.ceil(self._latest_change / DURATIONS_IF_MOVING)
            wait = share * math.ceil(wait / share)
        return self._overrides(schedule, self.setup.spec.steps + wait, LONGER if longer else 1)

    def setup_for(self, schedule: Schedule, *, longer: bool = False) -> RunSetup:
        return resolve(self._written.with_settings(self.overrides(schedule, longer=longer)))

    def events(self, schedule: Schedule) -> list[dict[str, Any]]:
        return [event for fault in schedule for event in self._events_of(fault)]

    def in_words(self, schedule: Schedule) -> str:
        return ", and ".join(fault.in_words(self.setup.spec.step_size) for fault in schedule)

    @cached_property
    def _own_losses(self) -> Survivors:
        last_step = self.setup.spec.steps
        return Survivors(self.setup, self.setup.alive_at(last_step), last_step)

    def _overrides(self, schedule: Schedule, steps: int, stretch: int) -> dict[str, Any]:
        return {
            **self.settings,
            "events": [*self.setup.written.document.get("events", ()), *self.events(schedule)],
            "run.duration": self.setup.time_of(stretch * steps),
            "run.samples": max(2, min(math.ceil(steps / self._sample_every), limits.SAMPLES)),
        }

    def _check_harshest(self, steps: int) -> RunSetup:
        kinds = [kind for kind in (Kind.DELAY, Kind.LOSS) if kind in self.budget.kinds]
        schedule = tuple(Fault(kind, self.budget.largest(kind)) for kind in kinds)
        try:
            preflight.check_size(
                resolve(self._written.with_settings(self._overrides(schedule, steps, LONGER))), "batch"
            )
        except InputError as error:
            raise InputError(
                f"{error} That is at the edge of the budget, so you can also lower the keys of [stress]."
            ) from None
        return resolve(self._written.with_settings(self._overrides(schedule, steps, 1)))

    def _pairs_of(self, fault: Fault) -> list[Pair]:
        return self.pairs if fault.link is None else [fault.link]

    def _events_of(self, fault: Fault) -> list[dict[str, Any]]:
        seconds = self.setup.time_of
        if fault.is_timed:
            what = {"crash": fault.agent} if fault.link is None else {"link": name_link(fault.link), "down": True}
            return [{**what, "at": seconds(fault.at), **({} if fault.is_permanent else {"until": seconds(fault.end)})}]
        values = {name_link(pair): self._with_its_own(fault, self._links[pair]) for pair in self._pairs_of(fault)}
        if fault.is_everywhere and len(set(values.values())) == 1:
            values = {"*": next(iter(values.values()))}
        return [{"link": link, str(fault.kind): value, "at": 0} for link, value in values.items()]

    def _with_its_own(self, fault: Fault, link: InLink) -> float | str:
        """A delay is added to the link's own. A loss takes the place of a smaller one."""
        own: Any = link.faults[fault.kind]
        for change in link.changes:
            if change.window[:2] == (0, FOREVER):
                own = change.settings.get(fault.kind, own)
        size = fault.size or 0
        added = self.setup.time_of(size) if fault.kind == Kind.DELAY else size / PER_MILLE
        if isinstance(own, Expression):
            return f"({own}) + {added}" if fault.kind == Kind.DELAY else f"max({own}, {added})"
        own = own.greatest if isinstance(own, TimeProfile) else own
        return float(f"{own + added:.12g}") if fault.kind == Kind.DELAY else max(own, added)
