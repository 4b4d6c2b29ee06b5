"""`study`. It prints nothing and writes nothing unless asked."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from agent.errors import InputError
from agent.files import FOR_ANYONE
from consensim.arguments import PathLike, as_path
from consensim.expectation import finish
from consensim.results.commands import as_toml
from consensim.results.output import Output
from consensim.studies.design import Design
from consensim.studies.result import StudyResult
from consensim.studies.studying import execute_study
from scenarios.export import write_new_files
from scenarios.loading import locate

STARTER = Path(__file__).with_name("starter.toml")


def study(
    study: Mapping[str, Any] | PathLike,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    out: PathLike | None = None,
    under: PathLike | None = None,
    force: bool = False,
    report: bool = True,
    progress: bool = False,
) -> StudyResult:
    """Compares methods under conditions, over seeds, after tuning each with the same number of trials.

    Args:
        study: A study file, a study's results folder, or a dict with the keys of such a file.
        scheduler: The address of a Dask scheduler, to run on its cluster.
        workers: How many processes to use on this machine. By default there is one for each core.
        out: The folder to write the results to. If it holds this study already, only what changed is run again.
        under: A folder in which to make a new results folder. Without `out` or `under`, nothing is written.
        force: Whether to replace the study that `out` holds, and make every run afresh.
        report: Whether to draw report.html and figures/ into the results folder.
        progress: Whether to show progress on standard error.

    Returns:
        A `StudyResult`, with a cell for each method under each condition.

    Raises:
        InputError: The study is wrong. Nothing has been run.
        ConsensimError: A worker gave out. The finished runs are kept in the folder.
        Interrupted: Ctrl-C was pressed. The finished runs are kept in the folder.

    Example:
        >>> import consensim
        >>> methods = {"published": {"algorithm": "adaptive"}, "ours": {"algorithm": "robust"}}
        >>> found = consensim.study({"scenario": "delay-bias", "seeds": 1, "methods": methods}, workers=1)
        >>> [cell["converged"] for cell in found.cells]
        [0, 1]
    """
    if not isinstance(study, Mapping | str | os.PathLike):
        raise InputError(f"{type(study).__name__} is not a study. Give a path, or a dict with the keys of a study.")
    output = Output(as_path("out", out), as_path("under", under), force, progress)
    result, signalled = execute_study(Design.read(study), output, scheduler, workers)
    return finish(result, signalled, expected=None, report=report)


def write_starter(path: Path, scenario: str) -> None:
    """Writes a commented study of that scenario, to edit."""
    locate(scenario)
    name = os.path.relpath(scenario, path.parent) if Path(scenario).exists() else scenario
    text = STARTER.read_text("utf-8").replace('"nonconvex"', as_toml(name), 1)
    write_new_files(path, {path: text.encode()}, FOR_ANYONE)
