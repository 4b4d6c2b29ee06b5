"""The recorder's side of steering a run: changes to links, and interventions such as starting again.

An intervention must come at the same step for every agent, however late one hears of it. So it takes two rounds. It
is first announced, and each agent answers with a barrier: a step at which it will wait to hear more. The recorder then
fixes a step beyond all the barriers.
"""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from agent.errors import InputError, name_agents, suggest
from agent.links.effects import NUMBER_SETTINGS, bits_per_number
from agent.links.effects.bandwidth import UNLIMITED
from agent.links.settings import Change
from agent.links.timing import FOREVER, Window
from agent.mqtt.protocol import ACTIONS, Action, Intervention, LinkChange, Orders
from consensim.engines.mqtt.mailbox import Letter, Mailbox, Message
from scenarios.links.trial import counted_numbers
from scenarios.schema import Event
from scenarios.sections import validate
from scenarios.setup import RunSetup

REQUESTS = ".link-requests"  # the run's mailbox
APPLIED = "applied.json"  # a notice in it, for a watcher
LATENESS = "lateness.json"  # likewise
END = "end"  # the action that ends a run at once, with a verdict, so that another can follow
AT_ITS_END = "the run has reached its end. Give it a longer --duration."
BARRIER_SECONDS = 5.0  # for the agents to answer an announcement, after which it is called off
REPLY_SECONDS = 2 * BARRIER_SECONDS  # for which a sender should wait


class _Announcement(NamedTuple):
    letter: Letter
    action: Action
    agent: str | None  # None for all
    step: int  # that was due when it was made
    notice: int  # in steps
    deadline: float  # on the monotonic clock

    def concerns(self, agent: str) -> bool:
        return self.agent in (None, agent)


class LinkRequests:
    """Answers a run's mailbox, and keeps the orders that follow from it.

    Attributes:
        applied: The changes to links so far, as the results store them.
        interventions: Likewise.
        revision: Rises whenever the orders of some agent change.
        last_step: The step at which the run is to end.
    """

    def __init__(self, setup: RunSetup, folder: Path) -> None:
        self._setup = setup
        self._mailbox = Mailbox(folder / REQUESTS)
        self._links = {(link.source, target): link for link, target in setup.links}
        self._changes: dict[str, list[LinkChange]] = {}  # by the link's target
        self._fixed: list[tuple[str | None, Intervention]] = []  # each with its agent, or None for all
        self._announced: _Announcement | None = None
        self._lateness: Message = {}
        self.applied: list[Message] = []
        self.interventions: list[Message] = []
        self.revision = 0
        self.last_step = setup.spec.steps

    def close(self) -> None:
        self._mailbox.close()

    def orders_for(self, agent: str) -> Orders:
        announced = self._announced
        return Orders(
            revision=self.revision,
            changes=self._changes.get(agent, []),
            interventions=[intervention for whom, intervention in self._fixed if whom in (None, agent)],
            steps_to_barrier=announced.notice if announced and announced.concerns(agent) else None,
        )

    def announce_lateness(self, lateness: Message) -> None:
        if lateness != self._lateness:
            self._lateness = lateness
            self._mailbox.post(LATENESS, lateness)

    def serve(self, step: int, notice: int, barriers: Mapping[str, int | None]) -> None:
        """Answers the waiting requests in their order.

        Args:
            step: The next step that is due. A link changes from there on.
            notice: The steps that a message to the agents and their answer should need at most.
            barriers: Of each agent that is present, or None while it has not answered the present revision.
        """
        if self._announced:
            self._try_to_fix(self._announced, step, barriers)
        letters = self._mailbox.letters()
        while not self._announced and (letter := next(letters, None)):
            try:
                self._take(letter, step, notice)
            except (InputError, ValueError, TypeError, AttributeError) as error:
                letter.refuse(error)

    def _take(self, letter: Letter, step: int, notice: int) -> None:
        action = letter.request.get("action")
        if action == END:
            self.last_step = min(self.last_step, step + notice)
            letter.reply({"time": self._setup.time_of(self.last_step)})
        elif step >= self.last_step:
            raise InputError(AT_ITS_END)
        elif action is None:
            self._confirm(letter, self._change_links(letter.request, step))
        else:
            agent = None if action == "start again" else str(letter.request.get("agent"))
            self._check(action, agent)
            self._announced = _Announcement(letter, action, agent, step, notice, time.monotonic() + BARRIER_SECONDS)
            self.revision += 1

    def _check(self, action: str, agent: str | None) -> None:
        if action not in ACTIONS:
            raise InputError(f"'{action}' is not known. {suggest(str(action), ACTIONS)}")
        if agent is None:
            return
        self._setup.graph.require_agent(agent)
        away = {whom for whom, (_, last_action) in dict(self._fixed).items() if last_action == "crash"}
        if (agent in away) == (action == "crash"):
            raise InputError(f"agent {agent} {'has crashed already' if agent in away else 'has not crashed'}.")
        judged = {self._setup.graph.ids[position] for position in self._setup.judged_at(self._setup.spec.steps)}
        if action == "crash" and judged <= {*away, agent}:
            raise InputError("no agent would be left. Bring another back first.")

    def _try_to_fix(self, announced: _Announcement, step: int, barriers: Mapping[str, int | None]) -> None:
        concerned = {agent: barrier for agent, barrier in barriers.items() if announced.concerns(agent)}
        if silent := [agent for agent, barrier in concerned.items() if barrier is None]:
            if time.monotonic() > announced.deadline:
                self._call_off(announced, f"{name_agents(silent)} did not answer in {BARRIER_SECONDS:g} s. Try again.")
            return

        # The second round gets as long as the first has needed, so that even on a slow network nobody has to wait.
        round_trip = step - announced.step
        earlier = (at for _, (at, _) in self._fixed)
        at = 1 + max([step + announced.notice + round_trip, *filter(None, concerned.values()), *earlier])
        if at >= self.last_step:
            self._call_off(announced, AT_ITS_END)
            return
        self._announced = None
        self._fixed.append((announced.agent, (at, announced.action)))
        self.interventions.append(
            {"time": self._setup.time_of(at), "action": announced.action, "agent": announced.agent}
        )
        self._confirm(announced.letter, self.interventions[-1])

    def _call_off(self, announced: _Announcement, reason: str) -> None:
        self._announced = None
        self.revision += 1  # which lifts the barriers
        announced.letter.refuse(reason)

    def _confirm(self, letter: Letter, reply: Message) -> None:
        self.revision += 1
        self._mailbox.post(APPLIED, {"link_changes": self.applied, "interventions": self.interventions})
        letter.reply(reply)

    def _change_links(self, request: Message, step: int) -> Message:
        pairs, settings = read_link_request(self._setup, request)
        change = Change(Window(step, FOREVER), settings)
        links = {pair: self._links[pair].with_fields(changes=(*self._links[pair].changes, change)) for pair in pairs}
        for link in links.values():
            link.check()
        self._links |= links

        told = dict(settings)
        if "bandwidth" in settings:
            first_link, _ = self._setup.links[0]
            told["frame_bits"] = counted_numbers(self._setup.brief) * bits_per_number(first_link.faults)
        for source, target in pairs:
            self._changes.setdefault(target, []).append((source, step, told))
        changes = changes_as_stored(pairs, settings, self._setup.time_of(step))
        self.applied += changes
        return reply_to(changes)


def read_link_request(setup: RunSetup, request: Message) -> tuple[list[tuple[str, str]], dict[str, Any]]:
    """Gives the links that it names, and their new settings."""
    written = dict(request)
    pairs = setup.graph.find_links(str(written.pop("link", "")))
    return pairs, read_change(written)


def changes_as_stored(pairs: list[tuple[str, str]], settings: dict[str, Any], at: float) -> list[Message]:
    return [{"time": at, "source": source, "target": target, **settings} for source, target in pairs]


def reply_to(changes: list[Message]) -> Message:
    """Gives the first of one request's changes, and their count if there are several."""
    return changes[0] | ({"links": len(changes)} if len(changes) > 1 else {})


def read_change(written: dict[str, Any]) -> dict[str, Any]:
    """Gives the settings as numbers, or raises an InputError."""
    known = [*NUMBER_SETTINGS, "down"]
    for key in written.keys() - known:
        raise InputError(f"'{key}' is not a link setting that can be changed by hand. {suggest(key, known)}")
    settings = validate(Event, {"at": 0, **written}).given()
    if not settings:
        raise InputError(f"there is nothing to change. Give {', '.join(f'--{key}' for key in known)} or --up.")
    for key, value in settings.items():
        if isinstance(value, str):
            raise InputError(f"{key}: only a number can be set by hand. Give one, or put {value!r} in the scenario.")
    return settings


def as_written(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Undoes `read_change`. No limit on the bandwidth is stored as 0, but is asked for as infinity."""
    return {key: "inf" if (key, value) == ("bandwidth", UNLIMITED) else value for key, value in settings.items()}
