"""From [links], the edges and [[events]] to each agent's in-links and crashes."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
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
from scenarios.links.attacks import AttackEvents
from scenarios.links.expressions import Span, uses_distance, with_expressions
from scenarios.links.traces import Traces
from scenarios.loading import WrittenScenario
from scenarios.schema import CheckedScenario, Edge, Event, LinkSettings

TIME_SLACK = 1e-9  # relative, of times that were typed as decimals
ALWAYS = Window(0, FOREVER)
NO_SETTINGS = frozenset({"source", "target", "weight", "both_ways"})  # among the keys of a link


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
        self._changes = defaultdict[tuple[str, str], list[Change]](list)
        # Where events overlap, the one that began later wins.
        for number, event in sorted(enumerate(checked.events, start=1), key=lambda item: item[1].at):
            with located(f"events[{number}]"):
                self._add(event, number, graph)

        self.in_links = defaultdict[str, list[InLink]](list)
        with located("links"):
            for_all_links = self._read(checked.links)
        own_settings = [self._read_edge(edge) for edge in graph.edges]
        in_every_event = [event.given() for event in checked.events]
        defaults = _defaults([for_all_links, *own_settings, *in_every_event])
        usual = {**defaults, **for_all_links}  # one object, which most links of a large network share
        standing = {
            (edge.source, edge.target): {**usual, **own} if own else usual
            for edge, own in zip(graph.edges, own_settings, strict=True)
        }
        in_events = ((pair, change.settings) for pair, changes in self._changes.items() for change in changes)
        traces = Traces(checked, graph, written, [*standing.items(), *in_events])
        self.notes += traces.notes
        self.uses_seed = any(settings.get("trace") for settings in (for_all_links, *own_settings, *in_every_event))
        usual_is_checked = False
        for edge in graph.edges:
            link = self._link(edge, standing[edge.source, edge.target], traces)
            if not (usual_is_checked and link.faults is usual and not link.changes):
                link = self._at_its_distance(link, edge.target)
                with located(f"link {edge.source} -> {edge.target}"), blaming_user_code():
                    _check_bursts(link)
                    link.check()
                usual_is_checked |= link.faults is usual and not link.changes
            self.in_links[edge.target].append(link)

        for key in for_all_links:
            if all(key in own for own in own_settings):
                self.notes.append(f"links.{key} changes nothing, because every link sets its own {key}.")

    def _read(self, section: LinkSettings, window: Window = ALWAYS) -> Faults:
        return with_expressions(section.given(), window, self._steps, self._step_size)

    def _read_edge(self, edge: Edge) -> Faults:
        if edge.model_fields_set <= NO_SETTINGS:  # as on most links of a large network
            return {}
        with located(f"link {edge.source} -> {edge.target}"):
            return self._read(edge)

    def _link(self, edge: Edge, own: Faults, traces: Traces) -> InLink:
        pair = edge.source, edge.target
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
        silences = (Change(window, {"silent": True}) for window in self.crashes.get(edge.source, ()))
        attacks = tuple(self.attacks.by_link.get(pair, ()))
        return InLink(
            edge.source, edge.weight, {**own, **replayed} if replayed else own, (*changes, *silences), attacks
        )

    def _at_its_distance(self, link: InLink, target: str) -> InLink:
        if not any(map(uses_distance, (link.faults, *(change.settings for change in link.changes)))):
            return link
        span = self._span_of(link.source, target)
        with located(f"link {link.source} -> {target}"):
            read = partial(with_expressions, steps=self._steps, step_size=self._step_size, span=span)
            changes = tuple(Change(change.window, read(change.settings, change.window)) for change in link.changes)
            return replace(link, faults=read(link.faults, ALWAYS), changes=changes)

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
