"""A lesson: the series of runs that one `run --live` makes, so that neither a divergence nor an algorithm ends it.

Each run has one algorithm, one verdict and a results folder of its own. The links keep what was set by hand.
"""

import atexit
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from agent.algorithms import ALGORITHMS
from agent.errors import ConsensimError, InputError
from consensim.engines.mqtt import link_requests
from consensim.engines.mqtt.mailbox import POLL_SECONDS, Mailbox, Message, ask
from consensim.live.steering import LATER_RUNS, LESSON, LESSON_NOTICE, WATCHED
from consensim.results.files import locked
from consensim.runs.result import Result
from consensim.scenario import Scenario
from scenarios.graphs.link_table import name_link

RunAgain: TypeAlias = Callable[..., Result]  # `consensim.run`, with the options of the first run filled in


class NewRun(NamedTuple):
    """A request for a new run, on its way from the thread that answers the mailbox to the one that runs."""

    scenario: Scenario
    folder: Future[Path]


class Lesson:
    """A thread answers its mailbox. It passes each request on to the run that is going on, if there is one."""

    def __init__(self, scenario: Scenario, first_folder: Path) -> None:
        self._scenario = scenario
        self._algorithm = scenario._setup.spec.algorithm
        self._runs = [first_folder]
        self._is_running = True
        self._earlier_changes: list[Message] = []  # to links, by hand
        self._waiting_changes: list[Message] = []  # likewise, since the last run has ended
        self._starts = queue.Queue[NewRun]()

        self._mailbox = Mailbox(first_folder / LESSON)
        held = ExitStack()
        held.callback(self._mailbox.close)
        held.enter_context(locked(self._mailbox.path))
        atexit.register(held.close)
        self._post_notice()
        threading.Thread(target=self._answer_letters, daemon=True).start()

    @property
    def last_watched(self) -> float:
        """Gives the date at which a page was last seen to be open, or 0."""
        with suppress(OSError):
            return (self._mailbox.path / WATCHED).stat().st_mtime
        return 0.0

    def note_end(self, result: Result | None) -> None:
        """The run has ended, with this result if it has one."""
        self._earlier_changes += result.summary.get("link_changes", []) if result else []
        self._is_running = False

    def wait_for_a_start(self, goes_on: Callable[[], bool]) -> NewRun | None:
        """Gives None once it no longer `goes_on`."""
        while True:
            with suppress(queue.Empty):
                return self._starts.get(timeout=POLL_SECONDS)
            if not goes_on():
                return None

    def run(self, start: NewRun, run_again: RunAgain) -> Result | None:
        """Gives None if the run could not be made. Whoever asked for it is told why."""
        result = None
        try:
            result = run_again(
                start.scenario, under=self._runs[0] / LATER_RUNS, on_start=partial(self._note_start, start)
            )
        except ConsensimError as error:
            if start.folder.done():
                raise
            start.folder.set_exception(error)
        self.note_end(result)
        return result

    def _note_start(self, start: NewRun, folder: Path) -> None:
        self._algorithm = start.scenario._setup.spec.algorithm
        self._earlier_changes += self._waiting_changes
        self._waiting_changes = []
        self._runs.append(folder)
        self._is_running = True
        self._post_notice()
        start.folder.set_result(folder)

    def _post_notice(self) -> None:
        runs = [folder.relative_to(self._runs[0]).as_posix() for folder in self._runs]
        self._mailbox.post(
            LESSON_NOTICE, {"runs": runs, "algorithms": list(ALGORITHMS), "changes": self._waiting_changes}
        )

    def _answer_letters(self) -> None:
        while True:
            for letter in self._mailbox.letters():
                try:
                    letter.reply(self._answer(letter.request))
                except (ConsensimError, OSError, ValueError, TypeError) as error:
                    letter.refuse(error)
            time.sleep(POLL_SECONDS)

    def _answer(self, request: Message) -> Message:
        algorithm = str(request.pop("algorithm", self._algorithm)).lower()
        if algorithm != self._algorithm:
            self._next_scenario(algorithm)  # so that one which cannot run is refused while the present run goes on
            self._end_the_run()
        elif (reply := self._ask_the_run(request)) is not None:
            return reply

        match request.get("action"):
            case "start again":
                start = NewRun(self._next_scenario(algorithm), Future())
                self._starts.put(start)
                return {"time": 0.0, "action": "start again", "agent": None, "run": str(start.folder.result())}
            case None:
                return self._change_for_the_next_run(request)
        raise InputError("the run has ended. Start again first.")

    def _ask_the_run(self, request: Message) -> Message | None:
        """Gives None once the run has ended. One that is only just starting or ending is waited for."""
        while self._is_running:
            reply = ask(self._runs[-1] / link_requests.REQUESTS, request, link_requests.REPLY_SECONDS)
            if reply is not None:
                return reply
            time.sleep(POLL_SECONDS)
        return None

    def _end_the_run(self) -> None:
        self._ask_the_run({"action": link_requests.END})
        while self._is_running:
            time.sleep(POLL_SECONDS)

    def _change_for_the_next_run(self, request: Message) -> Message:
        pairs, settings = link_requests.read_link_request(self._scenario._setup, request)
        changes = link_requests.changes_as_stored(pairs, settings, at=0.0)
        self._next_scenario(self._algorithm, *changes)  # which refuses settings that do not go together
        self._waiting_changes += changes
        self._post_notice()
        return link_requests.reply_to(changes)

    def _next_scenario(self, algorithm: str, *further_changes: Message) -> Scenario:
        """What was set by hand becomes events at t = 0, so the new run's scenario.toml says all that it began with."""
        setup = self._scenario._setup
        by_link: dict[str, dict[str, Any]] = {}
        for change in (*self._earlier_changes, *self._waiting_changes, *further_changes):
            settings = {key: value for key, value in change.items() if key not in ("time", "source", "target")}
            link = name_link((change["source"], change["target"]))
            by_link.setdefault(link, {}).update(link_requests.as_written(settings))
        first, *others = list(by_link.values()) or [{}]
        if len(by_link) == len(setup.links) and all(other == first for other in others):
            by_link = {"*": first}
        events = [{"link": link, "at": 0, **settings} for link, settings in by_link.items()]
        own_events = setup.written.document.get("events", ())
        return self._scenario.replace({"events": [*own_events, *events]}, algorithm=algorithm)
