"""The live page, as `watch` and `run --live` offer it."""

import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO, cast

import consensim
from agent.errors import InputError
from agent.mqtt.connection import run_loop
from consensim._startup import INTERRUPTED, ending_signals
from consensim.live.launch import LivePage, check_available
from consensim.live.lesson import Lesson, RunAgain
from consensim.reply import Reply
from consensim.results.status import Status

SAMPLE_SECONDS = 0.2  # of wall time, so that a change shows within a second
MOST_SAMPLES = 20_000
MOST_TIMES_THE_USUAL = 20  # a large network has few samples by default, to keep its trajectory small
PARTING_SECONDS = 2.0  # for an open page to get the verdict
UNWATCHED_SECONDS = 10.0  # after a divergence, a script waits this long for a page to be open


class Watching:
    """It prints the page's address on the `stream`."""

    def __init__(self, port: int | None, stream: TextIO, *, browser: bool) -> None:
        check_available(port)
        self._port = port
        self._stream = stream
        self._browser = browser

    def start(self, folder: Path, broker: str | None = None, ca_file: Path | None = None) -> None:
        self._page = LivePage(folder, self._port, broker=broker, ca_file=ca_file)
        print(self._page.address, file=self._stream, flush=True)
        if self._browser:
            self._page.open_browser()

    def stay(self) -> None:
        print("The page is served until you press Ctrl-C.", file=sys.stderr, flush=True)
        with self._until_interrupted():
            self._page.wait()

    def record(self, folder: Path, broker: str | None, ca_file: Path | None, out: Path, *, force: bool) -> None:
        """Serves a deployment's page, and records it, until it is interrupted."""
        from consensim.live.fleet import read_observer
        from consensim.live.fleet_record import recording

        if not (observer := read_observer(folder, broker, ca_file)):
            raise InputError(f"--out records a deployment, and {folder} is none. A run has recorded itself.")
        with recording(observer, out, force=force) as (record, has_started):
            self.start(folder, broker, ca_file)
            has_started()
            what = (
                "estimates and readings" if observer.intakes else "estimates, but not its readings, which are private,"
            )
            print(f"Its {what} go to {out} until you press Ctrl-C.", file=sys.stderr, flush=True)
            with self._until_interrupted():
                run_loop(record.keep())

    def note_end(self, result: "consensim.Result") -> None:
        """The run that it started with has ended."""

    def after_run(self) -> None:
        """A script must not be left waiting."""
        if _is_in_a_terminal():
            self.stay()
        else:
            time.sleep(PARTING_SECONDS)
            self._page.close()

    @contextmanager
    def _until_interrupted(self) -> Iterator[None]:
        for number in ending_signals():
            signal.signal(number, signal.default_int_handler)
        with suppress(KeyboardInterrupt), self._page:
            yield


class Teaching(Watching):
    """Watches a run that the page can start again, whatever has become of it."""

    def __init__(
        self,
        port: int | None,
        stream: TextIO,
        scenario: "consensim.Scenario",
        run_again: RunAgain,
        reply_to: Callable[["consensim.Result"], Reply],
        *,
        browser: bool,
    ) -> None:
        super().__init__(port, stream, browser=browser)
        self._scenario = scenario
        self._run_again = run_again
        self._reply_to = reply_to

    def start(self, folder: Path, broker: str | None = None, ca_file: Path | None = None) -> None:
        self._lesson = Lesson(self._scenario, folder)
        super().start(folder)

    def note_end(self, result: "consensim.Result") -> None:
        self._lesson.note_end(result)
        self._last = result

    def after_run(self) -> None:
        with self._until_interrupted():
            while start := self._lesson.wait_for_a_start(self._test_for_waiting()):
                try:
                    result = self._lesson.run(start, self._run_again)
                except consensim.Interrupted as interrupted:
                    self._reply_to(cast("consensim.Result", interrupted.result)).show(self._stream)
                    sys.exit(INTERRUPTED)
                if result:
                    self._last = result
                    self._reply_to(result).show(self._stream)

    def _test_for_waiting(self) -> Callable[[], bool]:
        """Gives the test of whether to go on waiting for a start.

        A script waits only after a divergence, while a page is open, and no longer than the run would have lasted.
        """
        if _is_in_a_terminal():
            print("The page can start again, and is served until you press Ctrl-C.", file=sys.stderr, flush=True)
            return lambda: True
        summary = self._last.summary
        ended_at = time.time()
        seconds_left = 0.0
        if summary["status"] == Status.DIVERGED:
            seconds_left = (self._scenario._setup.checked.run.duration - summary["time"]) / summary["speed"]

        def goes_on() -> bool:
            deserted_at = max(ended_at, self._lesson.last_watched) + UNWATCHED_SECONDS
            return time.time() < max(ended_at + PARTING_SECONDS, min(deserted_at, ended_at + seconds_left))

        return goes_on


def _is_in_a_terminal() -> bool:
    return bool(sys.stdin and sys.stdin.isatty())


def sampled_for_watching(scenario: "consensim.Scenario", speed: float | None) -> "consensim.Scenario":
    setup = scenario._setup
    run = setup.checked.run
    usual = setup.spec.steps / setup.spec.sample_every
    wall_seconds = run.duration / max(speed or 1, 1e-9)  # a speed that is not positive is refused later
    wanted = int(min(wall_seconds / SAMPLE_SECONDS, MOST_SAMPLES, MOST_TIMES_THE_USUAL * usual, setup.spec.steps))
    if run.samples or setup.moves or wanted <= usual:
        return scenario
    return scenario.replace({"run.samples": wanted})
