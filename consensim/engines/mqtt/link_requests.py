"""Steering a running run: requests and replies are files in its results folder.

So whoever may write the folder may steer the run, from the host or a container, with no broker login.
"""

import contextlib
import json
import secrets
import shutil
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from agent.errors import InputError, suggest
from agent.files import write_atomically
from agent.links.effects import NUMBER_SETTINGS, bits_per_number
from agent.links.settings import Change
from agent.links.timing import FOREVER, Window
from agent.mqtt.protocol import ACTIONS, Intervention
from scenarios.links.trial import counted_numbers
from scenarios.resolved import RunSetup
from scenarios.schema import Event
from scenarios.sections import validate
from scenarios.tables.quantities import is_infinity

REQUESTS = ".link-requests"
APPLIED = "applied.json"  # in that folder, for a watcher
LATENESS = "lateness.json"  # likewise
AT_ITS_END = "the run has reached its end. Give it a longer --duration."
REPLY_SECONDS = 10.0
POLL_SECONDS = 0.02


class LinkRequests:
    """The recorder's side."""

    def __init__(self, setup: RunSetup, folder: Path) -> None:
        self._setup = setup
        self._path = folder / REQUESTS
        self._links = {(link.source, target): link for link, target in setup.links}
        self._changes: dict[str, list[tuple[str, int, dict[str, Any]]]] = {}
        self.applied: list[dict[str, Any]] = []
        self.interventions: list[dict[str, Any]] = []
        self._orders: list[tuple[str | None, Intervention]] = []  # the same, each with its agent or None for all
        self._lateness: list[str] = []
        self.close()  # a killed run leaves its requests behind
        self._path.mkdir()

    def close(self) -> None:
        shutil.rmtree(self._path, ignore_errors=True)

    def changes_for(self, target: str) -> list[tuple[str, int, dict[str, Any]]]:
        return self._changes.get(target, [])

    def interventions_for(self, agent: str) -> list[Intervention]:
        return [intervention for whom, intervention in self._orders if whom in (None, agent)]

    def announce_lateness(self, sentences: list[str]) -> None:
        if sentences != self._lateness:
            self._lateness = sentences
            with contextlib.suppress(OSError):  # a watcher's comfort is no reason to end the run
                _post(self._path / LATENESS, {"message": " ".join(sentences)})

    def serve(self, step: int, notice: int) -> None:
        """A link changes from `step` on, and an intervention comes `notice` steps later."""
        for request in sorted(self._path.glob("*.request")):
            with contextlib.suppress(OSError):  # withdrawn
                text = request.read_bytes()
                request.unlink()
                try:
                    asked = json.loads(text)
                    reply = self._intervene(asked, step + notice) if "action" in asked else self._apply(asked, step)
                    _post(self._path / APPLIED, {"link_changes": self.applied, "interventions": self.interventions})
                except (InputError, ValueError, TypeError, AttributeError) as error:
                    reply = {"error": str(error)}
                _post(request.with_suffix(".reply"), reply)

    def _intervene(self, request: dict[str, Any], step: int) -> dict[str, Any]:
        action = request["action"]
        agent = None if action == "start again" else str(request.get("agent"))
        if action not in ACTIONS:
            raise InputError(f"'{action}' is not known. {suggest(str(action), ACTIONS)}")
        if step >= self._setup.spec.steps:
            raise InputError(AT_ITS_END)
        if agent is not None:
            self._setup.graph.require_agent(agent)
            away = {whom for whom, last in dict(self._orders).items() if last[1] == "crash"}
            if (agent in away) == (action == "crash"):
                raise InputError(f"agent {agent} {'has crashed already' if agent in away else 'has not crashed'}.")
            judged = {self._setup.graph.ids[position] for position in self._setup.judged_at(self._setup.spec.steps)}
            if action == "crash" and judged <= {*away, agent}:
                raise InputError("no agent would be left. Bring another back first.")
            step = max([step, *(earlier + 1 for whom, (earlier, _) in self._orders if whom == agent)])
        self._orders.append((agent, (step, action)))
        self.interventions.append({"time": self._setup.time_of(step), "action": action, "agent": agent})
        return self.interventions[-1]

    def _apply(self, request: dict[str, Any], step: int) -> dict[str, Any]:
        pairs = self._setup.graph.find_links(str(request.pop("link", "")))
        settings = _read_change(request)
        if step >= self._setup.spec.steps:
            raise InputError(AT_ITS_END)
        change = Change(Window(step, FOREVER), settings)
        links = {pair: replace(self._links[pair], changes=(*self._links[pair].changes, change)) for pair in pairs}
        for link in links.values():
            link.check()
        self._links |= links
        size = (
            {"frame_bits": counted_numbers(self._setup.brief) * bits_per_number(self._setup.links[0][0].faults)}
            if "bandwidth" in settings
            else {}
        )
        for source, target in pairs:
            self._changes.setdefault(target, []).append((source, step, settings | size))
            self.applied.append({"time": self._setup.time_of(step), "source": source, "target": target, **settings})
        return self.applied[-len(pairs)] | ({"links": len(pairs)} if len(pairs) > 1 else {})


def change_link(link: str, run: str | Path, **settings: float | str | bool | None) -> dict[str, Any]:
    """Changes a link of a run that is going on under the realtime clock, for the rest of that run.

    Args:
        link: "A -> B", "A <-> B" for both ways, or "*" for all links.
        run: The run's results folder, or the folder above it.
        **settings: Built-in link settings that are numbers, such as delay=0.2 and loss="5%", or down=True.

    Returns:
        The change, with the simulated `time` from which it holds.

    Raises:
        InputError: No such run is going on, it has no such link, or a setting will not do.
    """
    _read_change(settings)
    return _ask(run, {"link": link, **{key: "inf" if is_infinity(each) else each for key, each in settings.items()}})


def intervene(action: str, run: str | Path, agent: str | None = None) -> dict[str, Any]:
    """As `change_link`, for one of the ACTIONS."""
    return _ask(run, {"action": action, "agent": agent})


def _ask(run: str | Path, message: dict[str, Any]) -> dict[str, Any]:
    request = _find_requests(Path(run)) / f"{time.time_ns()}-{secrets.token_hex(4)}.request"
    answer = request.with_suffix(".reply")
    try:
        _post(request, message)
        deadline = time.monotonic() + REPLY_SECONDS
        while not answer.exists() and request.parent.exists() and time.monotonic() < deadline:
            time.sleep(POLL_SECONDS)
        request.unlink(missing_ok=True)
        reply: dict[str, Any] = json.loads(answer.read_bytes())
        answer.unlink(missing_ok=True)
    except FileNotFoundError:
        raise InputError(f"{run}: the run does not answer. It has ended, or has not reached step 0 yet.") from None
    except OSError as error:
        raise InputError(f"{run}: {error.strerror}. Run this as the user who started the run.") from None
    if "error" in reply:
        raise InputError(f"{run}: {reply['error']}")
    return reply


def _read_change(written: dict[str, Any]) -> dict[str, Any]:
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


def _find_requests(folder: Path) -> Path:
    if (folder / REQUESTS).is_dir():
        return folder / REQUESTS
    below = list(folder.glob(f"*/{REQUESTS}"))
    if len(below) > 1:
        raise InputError(f"{folder} holds several running runs. Name one, such as {below[0].parent}.")
    if not below:
        raise InputError(
            f"{folder}: no realtime run is running there. Start one with --clock realtime, and give its folder."
        )
    return below[0]


def _post(path: Path, message: dict[str, Any]) -> None:
    write_atomically(path, json.dumps(message).encode())
