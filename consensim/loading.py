"""Opening a results folder of any kind."""

from collections.abc import Sequence
from pathlib import Path

from agent.errors import InputError
from consensim.arguments import PathLike
from consensim.results.folder import KINDS_IN_WORDS, Folder
from consensim.runs.result import Result, load_run
from consensim.stability.result import Analysis, load_analysis
from consensim.stressing.result import StressResult, load_stress
from consensim.studies.result import StudyResult, load_study
from consensim.sweeps.result import SweepResult, load_sweep


def load_results(folder: PathLike) -> Result | SweepResult | StressResult | Analysis | StudyResult:
    """Reads a results folder, of this release or any earlier one. It runs no cost and no plugin.

    Args:
        folder: The folder of a run, a sweep, a stress test, an analysis or a study.

    Returns:
        A `Result` for a run, and otherwise a `SweepResult`, a `StressResult`, an `Analysis` or a `StudyResult`.

    Raises:
        InputError: It is no results folder, or one of its files is missing or damaged.
    """
    opened = Folder.open(Path(folder))
    if opened.kind == "project":
        raise InputError(f"{folder} is a compose project. Give the folder of one of its runs, under runs/.")
    if opened.kind in ("broker", "deployment", "record"):
        raise InputError(f"{folder} holds {KINDS_IN_WORDS[opened.kind]}, and no results. Give the folder of a run.")
    if opened.kind == "stress":
        return load_stress(opened)
    if opened.kind == "study":
        return load_study(opened)
    if opened.kind == "analysis":
        return load_analysis(opened)
    return load_run(opened) if opened.kind == "run" else load_sweep(opened)


def report(
    folder: PathLike,
    *,
    figure_size: str | Sequence[float] | None = None,
    figure_format: str | Sequence[str] | None = None,
    band: str | None = None,
    x_axis: str | None = None,
    animate: bool = False,
) -> Path:
    """Draws a folder's report and figures again, from its stored files.

    Args:
        folder: The folder of a run, a sweep, a stress test, an analysis or a study.
        figure_size: The figures' width and height in inches, as (3.5, 2.4) or "3.5x2.4".
        figure_format: "pdf", to write that beside SVG and PNG.
        band: What a band over the seeds shows: "range", "std" or "quartiles".
        x_axis: What curves are drawn against: "time", "steps" or "bytes".
        animate: Whether to write motion.gif too, a film of the agents on their map.

    Returns:
        The path of report.html.

    Raises:
        InputError: The folder cannot be read, or the size or the format will not do.
    """
    return load_results(folder).write_report(
        figure_size=figure_size, figure_format=figure_format, band=band, x_axis=x_axis, animate=animate
    )
