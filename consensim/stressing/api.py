"""`stress`. It prints nothing and writes nothing unless asked."""

from collections.abc import Iterable, Mapping
from typing import Any

from consensim.arguments import PathLike, Settings, as_count, as_path, as_settings
from consensim.expectation import Expectation, Expected, finish
from consensim.results.output import Output
from consensim.results.repeating import stored_plan
from consensim.scenario import Scenario
from consensim.stressing.documents import StressPlan
from consensim.stressing.result import StressResult
from consensim.stressing.stress_test import execute_stress
from consensim.sweeps.api import grid_of

USUAL_STRESS_RUNS = 200


def stress(
    scenario: Scenario | PathLike,
    vary: Mapping[str, Iterable[Any]] | None = None,
    settings: Settings = None,
    *,
    runs: int | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    out: PathLike | None = None,
    under: PathLike | None = None,
    force: bool = False,
    resume: bool = False,
    report: bool = True,
    progress: bool = False,
    expect: Expected = None,
    diagnosis: bool = True,
    **common: Any,
) -> StressResult:
    """Searches for the faults that break an algorithm, within the budget of the scenario's `[stress]` table.

    It tries one fault at a time, then combinations, and shrinks each kind of failure to a small counterexample.

    Args:
        scenario: A `Scenario`, a TOML file, a results folder, or the name of a bundled scenario. A stress test's folder
            brings its own `vary`, `runs` and `expect`.
        vary: Values to stress side by side, such as {"algorithm": ["robust", "newton"]}.
        settings: Overrides by dotted key, such as {"stress.delay": "100 ms"}.
        runs: How many combinations of faults to try, for each choice of the varied values. By default it is 200.
        scheduler: The address of a Dask scheduler, to run on its cluster.
        workers: How many processes to use on this machine. By default there is one for each core.
        out: The folder to write the results and the counterexamples to. Without `out` or `under`, nothing is written.
        under: A folder in which to make a new results folder.
        force: Whether to replace the results that `out` holds.
        resume: Whether to go on with the interrupted test that `out` holds.
        report: Whether to draw report.html and figures/ into the results folder.
        progress: Whether to show progress on standard error.
        expect: Statuses that count as surviving, beside converged and tracking. With it, any failure is an exception.
        diagnosis: Whether to search for the cause of each counterexample.
        **common: Overrides by short name. `Scenario.replace` lists them.

    Returns:
        A `StressResult`.

    Raises:
        InputError: The scenario, its budget or an argument is wrong. Nothing has been run.
        Interrupted: Ctrl-C was pressed. It holds what had been found.
        NotAsExpected: `expect` is given, and a run that counts failed.
    """
    expected = Expectation.read(expect, "expect")
    stored = stored_plan(scenario, "stress", StressPlan)
    accepted = frozenset(map(str, expected.statuses if expected else stored["accepted"] if stored else ()))
    if runs is None:
        runs = stored["runs_asked"] if stored else USUAL_STRESS_RUNS
    output = Output(as_path("out", out), as_path("under", under), force, progress)
    grid = grid_of(scenario, {**as_settings(settings), **common}, vary, 1, stored)
    result, signalled = execute_stress(
        grid,
        as_count("--runs", runs),
        accepted,
        output,
        scheduler=scheduler,
        workers=workers,
        resume=resume,
        diagnoses=diagnosis,
    )
    return finish(result, signalled, expected, report=report)
