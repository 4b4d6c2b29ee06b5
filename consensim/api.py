"""The functions of the Python interface. They print nothing and write nothing unless asked."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from agent.errors import InputError
from agent.ticket import Timing
from consensim.checking import Check, examine
from consensim.output import Output
from consensim.results.folder import Folder, reading
from consensim.results.result import Result, load_run
from consensim.results.sweep_result import SweepResult, load_sweep
from consensim.running import choose_engine, choose_timing, execute
from consensim.scenario import Scenario, source_of
from consensim.sweeps.grid import Grid
from consensim.sweeps.margins import Margin, find_margin
from consensim.sweeps.sweeping import execute_sweep
from scenarios.objects import to_document
from scenarios.resolved import resolve
from scenarios.source import full_key

PathLike: TypeAlias = str | os.PathLike[str]
Settings: TypeAlias = Mapping[str, Any] | None
Finished = TypeVar("Finished", Result, SweepResult)


def run(
    scenario: Scenario | PathLike,
    settings: Settings = None,
    *,
    engine: str = "mqtt",
    clock: str = "lockstep",
    speed: float | None = None,
    broker: str = "embedded",
    ca_file: PathLike | None = None,
    timeout: float = Timing.timeout,
    out: PathLike | None = None,
    force: bool = False,
    report: bool = True,
    progress: bool = False,
    **common: Any,
) -> Result:
    """One run. One that diverges or fails is a result with that status, not an exception.

    `settings` and `common` override the scenario, as in `Scenario.replace`.
    """
    setup = resolve(source_of(scenario, settings, common))
    chosen = choose_engine(setup, engine, choose_timing(clock, speed, timeout), broker, _path(ca_file))
    return _unless_interrupted(execute(setup, chosen, Output(_path(out), None, force, report, progress)))


def check(scenario: Scenario | PathLike, settings: Settings = None, **common: Any) -> Check:
    """Validates without running, and gives ξ, the optimum and where `adaptive` will end."""
    return examine(resolve(source_of(scenario, settings, common)))


def sweep(
    scenario: Scenario | PathLike,
    vary: Mapping[str, Iterable[Any]] | None = None,
    settings: Settings = None,
    *,
    seeds: int = 1,
    scheduler: str | None = None,
    workers: int | None = None,
    out: PathLike | None = None,
    force: bool = False,
    resume: bool = False,
    report: bool = True,
    progress: bool = False,
    **common: Any,
) -> SweepResult:
    """Every combination of the values in `vary`, for `seeds` seeds from the scenario's own."""
    source = source_of(scenario, settings, common)
    values = {}
    for key, given in (vary or {}).items():
        if isinstance(given, str) or not isinstance(given, Iterable):
            raise InputError(f"vary: {key} needs a list of values, such as [{given!r}].")
        values[full_key(key)] = [to_document(key, value, source) for value in given]
    output = Output(_path(out), None, force, report, progress)
    result = execute_sweep(Grid(source, values, seeds), output, scheduler=scheduler, workers=workers, resume=resume)
    return _unless_interrupted(result)


def margin(
    scenario: Scenario | PathLike,
    key: str,
    low: float | str,
    high: float | str,
    settings: Settings = None,
    *,
    seeds: int = 1,
    resolution: float | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: bool = False,
    **common: Any,
) -> Margin:
    """The largest value of `key` from `low` to `high` at which the run ends converged, for every seed."""
    source = source_of(scenario, settings, common)
    return find_margin(
        source, full_key(key), (low, high), seeds, resolution, Output(progress=progress), scheduler, workers
    )


def load_results(folder: PathLike) -> Result | SweepResult:
    """The run or the sweep that a results folder holds."""
    opened = Folder.open(Path(folder))
    if opened.kind == "project":
        raise InputError(f"{folder} is a compose project. Give the folder of one of its runs, under runs/.")
    return load_run(opened) if opened.kind == "run" else load_sweep(opened)


def report(folder: PathLike) -> Path:
    """Draws a folder's report and figures again, from its stored files. Returns the report's path."""
    result = load_results(folder)
    with reading(Path(folder)):
        Output().draw(result, Folder.open(Path(folder)))
    return Path(folder, "report.html")


def _path(path: PathLike | None) -> Path | None:
    return None if path is None else Path(path)


def _unless_interrupted(result: Finished) -> Finished:
    """A loop over runs must end on Ctrl-C. What was done is on disk by now, if `out` was given."""
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return result
