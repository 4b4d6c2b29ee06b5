"""Live progress on standard error: a bar on a terminal, and now and then a line in a log."""

import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Self

from scenarios.setup import RunSetup

if TYPE_CHECKING:
    from rich.progress import Progress

BAR_SECONDS = 0.1
LINE_SECONDS = 2.0


class Meter:
    def __init__(self, total: float, opening: str, *, shown: bool = True) -> None:
        self._total = total
        self._opening = opening
        self._shown = shown
        self._bar: Progress | None = None
        self._shown_at = time.monotonic()

    def __enter__(self) -> Self:
        if self._shown:
            print(self._opening, file=sys.stderr, flush=True)
        if self._shown and sys.stderr.isatty():
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

            columns = (BarColumn(12), TextColumn("{task.description}", markup=False), TimeRemainingColumn())
            self._bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
            self._task = self._bar.add_task("starting", total=self._total)
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            with suppress(OSError):
                self._bar.stop()

    def is_due(self) -> bool:
        return self._shown and time.monotonic() - self._shown_at > (BAR_SECONDS if self._bar else LINE_SECONDS)

    def update(self, done: float, text: str) -> None:
        self._shown_at = time.monotonic()
        if self._bar:
            self._bar.update(self._task, completed=done, description=text)
        else:
            with suppress(OSError):  # the terminal has gone, and the results must still be written
                print(text, file=sys.stderr, flush=True)


class RunProgress(Meter):
    def __init__(self, setup: RunSetup, engine: str, clock: str, folder: Path | None) -> None:
        self._setup = setup
        spec = setup.spec
        how = "on the batch engine" if engine == "batch" else f"as processes over MQTT, {clock}"
        where = f", into {folder}" if folder else ""
        super().__init__(spec.steps, f"{setup.name}: {len(setup.agents)} agents run {spec.algorithm} {how}{where}")

    def show(self, step: int, between: float, to_goal: float) -> None:
        now = self._setup.time_of(step)
        goal = f"   to {self._setup.goal.name} {to_goal:.1e}" if self._setup.goal.is_a_place else ""
        self.update(step, f"t = {now:<6g} between agents {between:.1e}{goal}")
