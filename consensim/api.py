"""The functions of the Python interface. They print nothing and write nothing unless asked."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from agent.errors import InputError
from agent.process.config import Timing
from consensim.arguments import as_count, as_number, as_path, as_table
from consensim.results.folder import Folder
from consensim.results.output import Output
from consensim.results.result import Result, load_run
from consensim.results.sweep.result import SweepResult, load_sweep
from consensim.running import choose_engine, choose_timing, execute
from consensim.scenario import Scenario, input_of, setup_of
from consensim.sweeps.grid import Grid
from consensim.sweeps.margins import Margin, find_margin
from consensim.sweeps.sweeping import execute_sweep
from scenarios.loading import full_key, units_of
from scenarios.objects import to_document

PathLike: TypeAlias = str | os.PathLike[str]
Settings: TypeAlias = Mapping[str, Any] | None
Finished = TypeVar("Finished", Result, SweepResult)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a run or a sweep. `result` holds what was done, which is on disk too if a folder was given."""

    def __init__(self, result: Result | SweepResult) -> None:
        super().__init__()
        self.result = result


def run(
    scenario: Scenario | PathLike,
    settings: Settings = None,
    *,
    engine: str = "mqtt",
    clock: str = "lockstep",
    speed: float | None = None,
    broker: str = "embedded",
    ca_file: PathLike | None = None,
    timeout: float | str = Timing.timeout,
    out: PathLike | None = None,
    under: PathLike | None = None,
    force: bool = False,
    report: bool = True,
    progress: bool = False,
    on_start: Callable[[Path], None] | None = None,
    **common: Any,
) -> Result:
    """One run. One that diverges or fails is a result with that status, not an exception.

    `settings` and `common` override the scenario, as in `Scenario.replace`. The results go to the
    folder `out`, or to a new one `under` another. `on_start` gets that folder just before the agents start.
    """
    setup = setup_of(scenario, settings, common)
    chosen = choose_engine(setup, engine, choose_timing(clock, speed, timeout), broker, _path(ca_file))
    return _finish(*execute(setup, chosen, Output(_path(out), _path(under), force, progress, on_start)), report=report)


def sweep(
    scenario: Scenario | PathLike,
    vary: Mapping[str, Iterable[Any]] | None = None,
    settings: Settings = None,
    *,
    seeds: int = 1,
    scheduler: str | None = None,
    workers: int | None = None,
    out: PathLike | None = None,
    under: PathLike | None = None,
    force: bool = False,
    resume: bool = False,
    report: bool = True,
    progress: bool = False,
    **common: Any,
) -> SweepResult:
    """Every combination of the values in `vary`, for `seeds` seeds from the scenario's own."""
    source = input_of(scenario, settings, common)
    values = {}
    for key, given in as_table("vary", vary, '{"links.delay": [0, 0.1]}').items():
        if isinstance(given, str) or not isinstance(given, Iterable):
            raise InputError(f"vary: {key} needs a list of values, such as [{given!r}].")
        values[full_key(key)] = [to_document(key, value, source) for value in given]
    output = Output(_path(out), _path(under), force, progress)
    grid = Grid(source, values, as_count("--seeds", seeds))
    return _finish(*execute_sweep(grid, output, scheduler=scheduler, workers=workers, resume=resume), report=report)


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
    out: PathLike | None = None,
    force: bool = False,
    progress: bool = False,
    **common: Any,
) -> Margin:
    """The largest value of `key` from `low` to `high` at which the run ends converged, for every seed.

    `out` keeps the first scan of the range, as a sweep.
    """
    source, output = input_of(scenario, settings, common), Output(_path(out), None, force, progress)
    seeds = as_count("--seeds", seeds)
    resolution = None if resolution is None else as_number("--resolution", resolution, units_of(full_key(key)))
    return find_margin(source, full_key(key), (low, high), seeds, resolution, output, scheduler, workers)


def compose(
    scenario: Scenario | PathLike, out: PathLike, settings: Settings = None, *, force: bool = False, **common: Any
) -> dict[str, str]:
    """Writes a docker compose project into the folder `out`. Returns each agent's service, by id."""
    from consensim.deploy.project import write_project

    return write_project(setup_of(scenario, settings, common), Path(out), force=force)


def load_results(folder: PathLike) -> Result | SweepResult:
    """The run or the sweep that a results folder holds."""
    opened = Folder.open(Path(folder))
    if opened.kind == "project":
        raise InputError(f"{folder} is a compose project. Give the folder of one of its runs, under runs/.")
    return load_run(opened) if opened.kind == "run" else load_sweep(opened)


def report(
    folder: PathLike,
    *,
    figure_size: str | Sequence[float] | None = None,
    figure_format: str | Sequence[str] | None = None,
) -> Path:
    """Draws a folder's report and figures again, from its stored files. Returns the report's path."""
    return load_results(folder).write_report(figure_size=figure_size, figure_format=figure_format)


def _path(path: PathLike | None) -> Path | None:
    return as_path("the folder or file", path)


def _finish(result: Finished, signalled: bool, *, report: bool) -> Finished:
    if report and result.folder:
        result.write_report()
    if signalled:  # a loop over runs must end on Ctrl-C
        raise Interrupted(result)
    return result
