"""The live page, as `watch` and `run --live` offer it."""

import signal
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import TextIO

import consensim
from consensim._signals import ending_signals
from consensim.live.launch import LivePage, check_available

SAMPLE_SECONDS = 0.2  # of wall time, so that a change shows within a second
MOST_SAMPLES = 20_000
MOST_TIMES_THE_USUAL = 20  # a large network has few samples by default, to keep its trajectory small
PARTING_SECONDS = 2.0  # for an open page to get the verdict


class Watching:
    def __init__(self, port: int | None, stream: TextIO, *, browser: bool) -> None:
        check_available(port)
        self._port = port
        self._stream = stream
        self._browser = browser

    def start(self, folder: Path) -> None:
        self._page = LivePage(folder, self._port)
        print(self._page.address, file=self._stream, flush=True)
        if self._browser:
            self._page.open_browser()

    def stay(self) -> None:
        print("The page is served until you press Ctrl-C.", file=sys.stderr, flush=True)
        for number in ending_signals():
            signal.signal(number, signal.default_int_handler)
        with suppress(KeyboardInterrupt), self._page:
            self._page.wait()

    def after_run(self) -> None:
        """A script must not be left waiting."""
        if sys.stdin and sys.stdin.isatty():
            self.stay()
        else:
            time.sleep(PARTING_SECONDS)
            self._page.close()


def sampled_for_watching(scenario: "consensim.Scenario", speed: float | None) -> "consensim.Scenario":
    setup = scenario._setup
    run = setup.checked.run
    usual = setup.spec.steps / setup.spec.sample_every
    wall_seconds = run.duration / max(speed or 1, 1e-9)  # a speed that is not positive is refused later
    wanted = int(min(wall_seconds / SAMPLE_SECONDS, MOST_SAMPLES, MOST_TIMES_THE_USUAL * usual, setup.spec.steps))
    if run.samples or setup.moves or wanted <= usual:
        return scenario
    return scenario.replace({"run.samples": wanted})
