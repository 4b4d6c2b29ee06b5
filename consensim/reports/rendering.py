"""Figures as files: at which size, in which formats, and on how many cores."""

import importlib
import math
import multiprocessing
import os
import re
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from agent.errors import InputError, suggest

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

    from consensim.reports.style import Chart

FORMATS = ("svg", "png", "pdf")
ALWAYS_WRITTEN = ("svg", "png")
BANDS = ("range", "std", "quartiles")
X_AXES = ("time", "steps", "bytes")
FEWEST_INCHES = 1.5
MOST_INCHES = 30
MOST_PROCESSES = 4
BUSY_SECONDS = 0.6  # for which a launcher has work of its own, which another thread would hold up


@dataclass(frozen=True)
class FigureOptions:
    size: tuple[float, float] | None = None
    formats: tuple[str, ...] = ALWAYS_WRITTEN

    @classmethod
    def read(
        cls, size: str | Sequence[float] | None, formats: str | Iterable[str] | None, usual: Sequence[str] = ()
    ) -> Self:
        """SVG and PNG are always written, so that no figure in the folder is older than the report."""
        asked = re.findall(r"\w+", (formats if isinstance(formats, str) else ",".join(formats or ())).lower())
        for kind in set(asked) - set(FORMATS):
            raise InputError(f"--figure-format: unknown format '{kind}'. {suggest(kind, FORMATS)}")
        return cls(read_size(size), tuple(dict.fromkeys([*ALWAYS_WRITTEN, *usual, *asked])))


@dataclass(frozen=True)
class Layout:
    """What the curves are drawn against, and what a band over the seeds shows."""

    band: str = BANDS[0]
    x_axis: str = X_AXES[0]

    @classmethod
    def read(cls, band: str | None, x_axis: str | None) -> Self:
        chosen = []
        for option, given, choices in (("--band", band, BANDS), ("--x-axis", x_axis, X_AXES)):
            chosen.append(choices[0] if given is None else str(given).strip().lower())
            if chosen[-1] not in choices:
                raise InputError(f"{option}: '{given}' will not do. {suggest(chosen[-1], choices)}")
        return cls(*chosen)


USUAL_LAYOUT = Layout()


def read_size(size: str | Sequence[float] | None) -> tuple[float, float] | None:
    if size is None:
        return None
    try:
        width, height = map(float, re.split("[x×X]", size) if isinstance(size, str) else size)
    except (ValueError, TypeError):
        width = height = math.nan
    if not all(FEWEST_INCHES <= side <= MOST_INCHES for side in (width, height)):
        raise InputError(
            f"--figure-size: {size} will not do. Give the width and the height in inches, each from "
            f"{FEWEST_INCHES} to {MOST_INCHES}, as in 3.5x2.4."
        )
    return width, height


@contextmanager
def getting_ready() -> Iterator[None]:
    """Loads Matplotlib and its fonts in a thread, for a command that meanwhile only waits for other processes."""

    def draw_something() -> None:
        importlib.import_module("consensim.reports.pages")
        from consensim.reports.style import Chart

        _render(Chart("", "", "", lambda axes: axes.autoscale()), FigureOptions())

    timer = threading.Timer(BUSY_SECONDS, draw_something)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()


def render_all(charts: Sequence["Chart"], figure_options: FigureOptions) -> list[dict[str, bytes]]:
    """Each chart's files by format. Drawing is most of a short run's time, so forks share it where that is safe."""
    can_fork = (
        sys.platform == "linux" and threading.active_count() == 1 and not multiprocessing.current_process().daemon
    )
    count = min(MOST_PROCESSES, len(os.sched_getaffinity(0)), len(charts) // 2) if can_fork else 1
    helpers = {}
    for turn in range(1, count):
        ours, theirs = multiprocessing.Pipe(duplex=False)
        helper = multiprocessing.get_context("fork").Process(
            target=_help, args=(charts[turn::count], figure_options, ours, theirs)
        )
        helper.start()
        theirs.close()
        helpers[turn] = helper, ours
    try:
        own_share = range(0, len(charts), max(1, count))
        rendered = {index: _render(charts[index], figure_options) for index in own_share}
        for turn, (_, pipe) in helpers.items():
            for index in range(turn, len(charts), count):
                try:
                    rendered[index] = {kind: pipe.recv_bytes() for kind in figure_options.formats}
                except EOFError:  # it failed, and will do so again here, where the error can be seen
                    rendered[index] = _render(charts[index], figure_options)
    finally:
        for helper, pipe in helpers.values():
            helper.kill()
            helper.join()
            pipe.close()
    return [rendered[index] for index in range(len(charts))]


def _render(chart: "Chart", figure_options: FigureOptions) -> dict[str, bytes]:
    picture = chart.figure(figure_options.size, final=True)
    return {kind: picture.render(kind) for kind in figure_options.formats}


def _help(charts: Sequence["Chart"], figure_options: FigureOptions, unused: "Connection", pipe: "Connection") -> None:
    unused.close()  # so that sending fails once the parent has gone
    parent = os.getppid()
    try:
        done = [_render(chart, figure_options) for chart in charts if os.getppid() == parent]
        for content in (content for files in done for content in files.values()):
            pipe.send_bytes(content)
    finally:
        os._exit(0)
