"""From [links], the edges and [[events]] to each agent's in-links and crashes."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from agent.errors import InputError, located
from agent.links.effects import plugin_effects
from agent.links.effects.base import Faults
from agent.links.effects.outage import ABSENCE_DEFAULTS
from agent.links.effects.varying import Expression
from agent.links.settings import PERFECT, Change, InLink
from agent.links.timing import FOREVER, Window, to_steps
from agent.usercode import blaming_user_code
from scenarios.graphs.digraph import Digraph
from scenarios.graphs.link_table import Pair, name_link
from scenarios.links.attacks import AttackEvents
from scenarios.links.expressions import Span, uses_distance, with_expressions
from scenarios.links.traces import Traces
from scenarios.loading import WrittenScenario
from scenarios.schema import CheckedScenario, Event, LinkSettings

TIME_SLACK = 1e-9  # relative, of times that were typed as decimals
ALWAYS = Window(0, FOREVER)


class InLinks:
    """Gives `in_links` and `crashes`, both by agent, the `attacks`, and `notes` on settings that change nothing."""

    def __init__(
        self, checked: CheckedScenario, graph: Digraph, written: WrittenScenario, span_of: Callable[[str, str], Span]
    ) -> None:
        """`span_of` is asked for the distances of each link whose settings depend on them."""
        self._span_of = span_of
        self._step_size = checked.run.step
        self._duration = checked.run.duration
        self._steps = to_steps(self._duration, self._step_size)
        self._until_settled = checked.run.until_settled
        self.notes: list[str] = []
        self.crashes = defaultdict[str, list[Window]](list)
        self.attacks = AttackEvents()
        self._changes = defaultdict[Pair, list[Change]](list)
        # Where events overlap, the one that began later wins.
        for number, event in sorted(enumerate(checked.events, start=1), key=lambda item: item[1].at):
            with located(f"events[{number}]"):
                self._add(event, number, graph)

        with located("links"):
            for_all_links = self._read(checked.links)
        own_settings = {pair: self._read_own(pair, own) for pair, own in graph.links.own_settings.items()}
        given = [for_all_links, *own_settings.values(), *(event.given() for event in checked.events)]
        self.uses_seed = any(settings.get("trace") for settings in given)
        usual = {**_defaults(given), **for_all_links}  # one object, which most links of a large network share
        standing = dict.fromkeys(graph.links.pairs, usual)
        standing |= {pair: {**usual, **own} for pair, own in own_settings.items() if own}
        in_events = ((pair, change.settings) for pair, changes in self._changes.items() for change in changes)
        traces = Traces(checked, graph, written, itertools.chain(standing.items(), in_events))
        self.notes += traces.notes
        self.in_links = self._by_target(graph, standing, usual, traces)

        for key in for_all_links:
            links_with_their_own = sum(key in own for own in own_settings.values())
            if links_with_their_own == len(graph.links):
                self.notes.append(f"links.{key} changes nothing, because every link sets its own {key}.")

    def _by_target(
        self, graph: Digraph, standing: Mapping[Pair, Faults], usual: Faults, traces: Traces
    ) -> dict[str, list[InLink]]:
        """Makes and checks each link. Of those that have nothing but the `usual` settings, one check does for all."""
        in_links: dict[str, list[InLink]] = {name: [] for name in graph.ids}
        usual_is_checked = False
        for (pair, settings), weight in zip(standing.items(), graph.links.weights.tolist(), strict=True):
            source, target = pair
            has_events = pair in self._changes or source in self.crashes or pair in self.attacks.by_link
            if usual_is_checked and settings is usual and not (has_events or usual["trace"]):
                link = InLink(source, weight, usual)
            else:
                link = self._at_its_distance(self._link(pair, weight, settings, traces), target)
                with located(f"link {name_link(pair)}"), blaming_user_code():
                    _check_bursts(link)
                    link.check()
                usual_is_checked |= link.faults is usual and not link.changes
            in_links[target].append(link)
        return in_links

    def _read(self, section: LinkSettings, window: Window = ALWAYS) -> Faults:
        return with_expressions(section.given(), window, self._steps, self._step_size)

    def _read_own(self, pair: Pair, own: LinkSettings) -> Faults:
        with located(f"link {name_link(pair)}"):
            return self._read(own)

    def _link(self, pair: Pair, weight: float, own: Faults, traces: Traces) -> InLink:
        source, _ = pair
        replayed = traces.replayed(pair, own)
        for name in replayed:
            if own[name] != PERFECT[name] and (note := f"A trace replaces the links' own {name}.") not in self.notes:
                self.notes.append(note)
        changes = []
        for change in self._changes.get(pair, ()):
            # An event's trace ends the link's own trace, and the event's other settings override both.
            restored = {name: own[name] for name in replayed if "trace" in change.settings}
            changes.append(
                Change(change.window, {**restored, **traces.replayed(pair, change.settings), **change.settings})
            )
        silences = (Change(window, {"silent": True}) for window in self.crashes.get(source, ()))
        attacks = tuple(self.attacks.by_link.get(pair, ()))
        return InLink(source, weight, {**own, **replayed} if replayed else own, (*changes, *silences), attacks)

    def _at_its_distance(self, link: InLink, target: str) -> InLink:
        if not any(map(uses_distance, (link.faults, *(change.settings for change in link.changes)))):
            return link
        span = self._span_of(link.source, target)
        with located(f"link {link.source} -> {target}"):
            read = partial(with_expressions, steps=self._steps, step_size=self._step_size, span=span)
            changes = tuple(Change(change.window, read(change.settings, change.window)) for change in link.changes)
            return link.with_fields(faults=read(link.faults, ALWAYS), changes=changes)

    def _add(self, event: Event, number: int, graph: Digraph) -> None:
        if event.until is not None and event.until <= event.at:
            raise InputError(
                f"until ({event.until:g}) is not after at ({event.at:g}). Make it later, or leave it out for good."
            )
        first = to_steps(event.at, self._step_size)
        until = FOREVER if event.until is None else to_steps(event.until, self._step_size)
        window = Window(first, until, self._period(event, number))
        if event.attack is not None and event.crash is None and event.link is None and not event.given():
            self.attacks.add(event, number, window, graph)
        elif any(key is not None for key in (event.attack, event.sends, event.part, event.to)):
            raise InputError("sends, part and to belong to attack = ID, which needs an event of its own.")
        elif event.crash is not None and event.link is None and not event.given():
            graph.require_agent(event.crash)
            if first < until:
                self.crashes[event.crash].append(window)
        elif event.link is not None and event.crash is None and event.given():
            if {"down", "absent"} <= event.given().keys():
                raise InputError(
                    "absent and down do not go together: the receiver knows of an absent link, and not of a down "
                    "one. Keep one."
                )
            change = Change(window, self._read(event, window))
            for pair in graph.find_links(event.link):
                self._changes[pair].append(change)
        else:
            raise InputError('give either crash = ID, or link = "A -> B" with down = true or other link settings.')
        if first == until or event.at > self._duration:
            reason = "is shorter than a step" if first == until else "comes after the end of the run"
            self.notes.append(f"events[{number}] changes nothing, because it {reason}.")
        elif self._until_settled and event.every and (event.until or 0) >= self._duration:
            self.notes.append(
                f"The run ends before events[{number}] has happened once in full, so until_settled cannot show that "
                "the agents recover from it. Lengthen run.duration."
            )

    def _period(self, event: Event, number: int) -> int:
        if event.every is None:
            return 0
        if event.until is None:
            raise InputError("an event with every needs an until, at which its first time ends. Add one.")
        length = event.until - event.at
        if event.every < length * (1 - TIME_SLACK):
            raise InputError(f"every ({event.every:g}) is shorter than the event ({length:g}). Give at least that.")
        steps = max(1, to_steps(event.every, self._step_size))
        if abs(steps * self._step_size - event.every) > TIME_SLACK * event.every:
            self.notes.append(f"events[{number}] repeats every {steps * self._step_size:g} s, a whole number of steps.")
        return steps


def _check_bursts(link: InLink) -> None:
    """Where a trace gives the loss, only the burst can be changed."""
    for step in (0, *(int(change.window.first) for change in link.changes)):
        faults = link.faults_at(step)
        loss = getattr(faults["loss"], "greatest", faults["loss"])
        if faults["trace"] and faults["burst"] > 1 and loss > faults["burst"] / (faults["burst"] + 1):
            raise InputError(
                f"the trace {faults['trace']} loses {loss:.0%} of the frames at times, which bursts of "
                f"{faults['burst']:g} cannot give. A trace has its own bursts, so leave burst out."
            )


def _defaults(given: list[Faults]) -> Faults:
    """Gives those of every built-in setting, and of the settings of each plugin that the scenario uses."""
    plugins = plugin_effects({name for settings in given for name in settings})
    return {**PERFECT, **{setting.name: setting.default for effect in plugins for setting in effect.settings}}


def switching_out_links(in_links: Mapping[str, Sequence[InLink]], *, links_move: bool) -> dict[str, list[InLink]]:
    """Gives them by sender, from each agent's in-links."""

    def known_to_the_sender(settings: Faults) -> Faults:
        """It cannot know how far off a listener is that moves."""
        return {
            name: 0.0 if links_move and isinstance(value, Expression) and value.distance is not None else value
            for name, value in settings.items()
            if name in ABSENCE_DEFAULTS
        }

    by_sender = defaultdict[str, list[InLink]](list)
    for listener, links in in_links.items():
        for link in links:
            standing = known_to_the_sender(link.faults)
            changes = [Change(change.window, known_to_the_sender(change.settings)) for change in link.changes]
            changes = [change for change in changes if change.settings]
            if changes or any(standing.values()):
                by_sender[link.source].append(InLink(listener, faults=standing, changes=tuple(changes)))
    return by_sender
