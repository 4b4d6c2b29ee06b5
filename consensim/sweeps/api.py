"""`sweep` and `margin`. They print nothing and write nothing unless asked."""

from collections.abc import Iterable, Mapping
from typing import Any

from agent.errors import InputError, suggest
from consensim.arguments import PathLike, Settings, as_count, as_number, as_path, as_settings, as_table
from consensim.expectation import Expectation, Expected, finish
from consensim.results.output import Output
from consensim.results.repeating import stored_plan
from consensim.scenario import Scenario, written_of
from consensim.stability.spans import Span
from consensim.sweeps.documents import SweepPlan
from consensim.sweeps.grid import Grid
from consensim.sweeps.margins import Margin, find_margin
from consensim.sweeps.result import SweepResult
from consensim.sweeps.sweeping import execute_sweep
from scenarios.keys import full_key, units_of
from scenarios.objects import to_document

CRITERIA = ("converged", "stable")


def sweep(
    scenario: Scenario | PathLike,
    vary: Mapping[str, Iterable[Any]] | None = None,
    settings: Settings = None,
    *,
    seeds: int | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    out: PathLike | None = None,
    under: PathLike | None = None,
    force: bool = False,
    resume: bool = False,
    report: bool = True,
    progress: bool = False,
    expect: Expected = None,
    **common: Any,
) -> SweepResult:
    """Runs a scenario on the batch engine, for every combination of some values and for several seeds.

    Args:
        scenario: A `Scenario`, a TOML file, a results folder, or the name of a bundled scenario. A sweep's folder
            brings its own `vary` and `seeds`, which yours add to or replace.
        vary: The values to try, by dotted key or short name, such as {"links.delay": [0, 0.1]}.
        settings: Overrides for all the runs, by dotted key.
        seeds: How many seeds to run each combination with. They count up from the scenario's own. By default it is 1.
        scheduler: The address of a Dask scheduler, to run on its cluster.
        workers: How many processes to use on this machine. By default there is one for each core.
        out: The folder to write the results to. Without `out` or `under`, nothing is written.
        under: A folder in which to make a new results folder.
        force: Whether to replace the results that `out` holds.
        resume: Whether to go on with the interrupted sweep that `out` holds.
        report: Whether to draw report.html and figures/ into the results folder.
        progress: Whether to show progress on standard error.
        expect: The statuses that every run may end with, such as "converged".
        **common: Overrides for all the runs, by short name. `Scenario.replace` lists them.

    Returns:
        A `SweepResult`, with a row for each run.

    Raises:
        InputError: The scenario is wrong for one of the values, or an argument is. Nothing has been run.
        ConsensimError: A worker gave out. The finished rows are kept in the folder.
        Interrupted: Ctrl-C was pressed. It holds the runs that had finished.
        NotAsExpected: Some run did not end as `expect` says.

    Example:
        >>> import consensim
        >>> grid = consensim.sweep("delay-bias", {"algorithm": ["adaptive", "robust"]}, workers=1)
        >>> print(*grid.array("status").ravel())
        biased converged
    """
    expected = Expectation.read(expect, "expect")
    output = Output(as_path("out", out), as_path("under", under), force, progress)
    stored = stored_plan(scenario, "sweep", SweepPlan)
    if seeds is None:
        seeds = stored["seeds"] if stored and "seed" not in (vary or ()) else 1
    grid = grid_of(scenario, {**as_settings(settings), **common}, vary, as_count("--seeds", seeds), stored)
    result, signalled = execute_sweep(grid, output, scheduler=scheduler, workers=workers, resume=resume)
    return finish(result, signalled, expected, report=report)


def margin(
    scenario: Scenario | PathLike,
    key: str,
    low: float | str,
    high: float | str,
    settings: Settings = None,
    *,
    criterion: str = "converged",
    seeds: int = 1,
    resolution: float | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    out: PathLike | None = None,
    force: bool = False,
    progress: bool = False,
    **common: Any,
) -> Margin:
    """Finds the largest value of a key at which the run still ends converged, for every seed.

    Where the top of the range converges and the bottom does not, it finds the smallest value.

    Args:
        scenario: A `Scenario`, a TOML file, a results folder, or the name of a bundled scenario.
        key: The key to vary, such as "links.delay".
        low: The bottom of the range to search. It may have a unit, as in "50 ms".
        high: The top of that range.
        settings: Overrides for all the runs, by dotted key.
        criterion: "converged" asks that the run arrives, however long that takes. "stable" asks only that its rest
            point is stable, even if that is not the optimum.
        seeds: How many seeds must converge at each value.
        resolution: How narrow the final bracket must be. By default it is one step for a delay, 1 for a whole
            number, and otherwise at most a two-hundredth of the range.
        scheduler: The address of a Dask scheduler, to run on its cluster.
        workers: How many processes to use on this machine. By default there is one for each core.
        out: A folder in which to keep the first scan of the range, as a sweep.
        force: Whether to replace the results that `out` holds.
        progress: Whether to show progress on standard error.
        **common: Overrides for all the runs, by short name. `Scenario.replace` lists them.

    Returns:
        A `Margin`, with the value, the bracket around it, and how the run fails beyond it.

    Raises:
        InputError: The scenario, the key or the range is wrong.
    """
    written = written_of(scenario, settings, common)
    output = Output(as_path("out", out), None, force, progress)
    seeds = as_count("--seeds", seeds)
    resolution = None if resolution is None else as_number("--resolution", resolution, units_of(full_key(key)))
    if (criterion := str(criterion).strip().lower()) not in CRITERIA:
        raise InputError(f"--criterion: '{criterion}' will not do. {suggest(criterion, CRITERIA)}")
    span = Span.read(written, full_key(key), (low, high), resolution)
    if criterion == "stable":
        from consensim.sweeps.stable_margin import find_stable_margin  # loads SciPy's solvers

        return find_stable_margin(written, span, seeds, output)
    return find_margin(written, span, seeds, output, scheduler, workers)


def grid_of(
    scenario: Scenario | PathLike,
    settings: Mapping[str, Any],
    vary: Mapping[str, Iterable[Any]] | None,
    seeds: int,
    stored: Mapping[str, Any] | None,
) -> Grid:
    """The keys that a `stored` plan varied are varied again, unless the `settings` fix them."""
    written = written_of(scenario, settings, {})
    fixed = set(map(full_key, settings))
    values = {key: each for key, each in stored["vary"].items() if key not in fixed} if stored else {}
    for key, given in as_table("vary", vary, '{"links.delay": [0, 0.1]}').items():
        if isinstance(given, str) or not isinstance(given, Iterable):
            raise InputError(f"vary: {key} needs a list of values, such as [{given!r}].")
        values[full_key(key)] = [to_document(key, value, written) for value in given]
    return Grid(written, values, seeds)
