"""The functions of the Python interface. They print nothing and write nothing unless asked."""

import os
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

from agent.errors import InputError
from agent.process.config import Timing
from consensim.analysis.expectation import Expectation
from consensim.arguments import as_count, as_number, as_path, as_settings, as_table
from consensim.engines.interrupts import CALLERS_STOP
from consensim.reports.reportable import NOTHING_MOVES
from consensim.result import Result, load_run
from consensim.results.documents import StressPlan, SweepPlan
from consensim.results.folder import KINDS_IN_WORDS, Folder
from consensim.results.output import Output
from consensim.results.repeating import stored_plan
from consensim.running import choose_engine, choose_timing, execute
from consensim.scenario import Scenario, setup_of, written_of
from consensim.stress_result import StressResult, load_stress
from consensim.stressing.stress_test import execute_stress
from consensim.sweep_result import SweepResult, load_sweep
from consensim.sweeps.grid import Grid
from consensim.sweeps.margins import Margin, find_margin
from consensim.sweeps.sweeping import execute_sweep
from scenarios.keys import full_key, units_of
from scenarios.objects import to_document

PathLike: TypeAlias = str | os.PathLike[str]
Settings: TypeAlias = Mapping[str, Any] | None
Finished = TypeVar("Finished", Result, SweepResult, StressResult)
Expected: TypeAlias = str | Iterable[str] | None

USUAL_STRESS_RUNS = 200


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a run, a sweep or a stress test.

    Attributes:
        result: What was done until then. It is on disk too, if a folder was given.
    """

    def __init__(self, result: Result | SweepResult | StressResult) -> None:
        super().__init__()
        self.result = result


class NotAsExpected(AssertionError):
    """The verdict is not among those that `expect` names. It is an assertion, so a test reports it as one.

    Attributes:
        result: The whole result. It is on disk too, if a folder was given.
    """

    def __init__(self, complaint: str, result: Result | SweepResult | StressResult) -> None:
        super().__init__(complaint)
        self.result = result


def run(
    scenario: Scenario | PathLike,
    settings: Settings = None,
    *,
    engine: str = "mqtt",
    clock: str = "lockstep",
    speed: float | None = None,
    broker: str = "auto",
    ca_file: PathLike | None = None,
    timeout: float | str = Timing.timeout,
    external: str | int | Iterable[str | int] | None = None,
    remote: str | int | Iterable[str | int] | None = None,
    run_id: str | None = None,
    out: PathLike | None = None,
    under: PathLike | None = None,
    force: bool = False,
    report: bool = True,
    progress: bool = False,
    animate: bool = False,
    on_start: Callable[[Path], None] | None = None,
    expect: Expected = None,
    **common: Any,
) -> Result:
    """Runs a scenario once, and judges how it ended.

    Args:
        scenario: A `Scenario`, a TOML file, a results folder, or the name of a bundled scenario.
        settings: Overrides by dotted key, such as {"links.delay": 0.2}.
        engine: "mqtt" gives each agent a process. "batch" gives the same numbers far sooner, in this process.
        clock: "lockstep" runs in virtual time, and repeats exactly. "realtime" follows the wall clock, over MQTT.
        speed: Simulated seconds per wall second, under the realtime clock. By default it is 1.
        broker: "embedded", "mosquitto", or the URL of your own, as mqtt[s]://[user:password@]host:port. "auto" takes
            Mosquitto if that is installed and starts, and otherwise the embedded one.
        ca_file: The certificate of the authority that signed an mqtts broker's.
        timeout: How many seconds to wait for a lost broker or agent, before the run fails.
        external: The ids of the agents whose states your own program computes. The run prints how to reach it.
        remote: The ids of the agents that you start elsewhere, with `join`. The run writes an invitation for each.
        run_id: The name of the run in its topics. By default it is random.
        out: The folder to write the results to. Without `out` or `under`, nothing is written.
        under: A folder in which to make a new results folder, named after the scenario and the time.
        force: Whether to replace the results that `out` holds.
        report: Whether to draw report.html and figures/ into the results folder.
        progress: Whether to show progress on standard error.
        animate: Whether the report should include motion.gif, a film of the agents on their map.
        on_start: A function that gets the results folder just before the agents start, such as to open a `LivePage`.
        expect: The statuses that the run may end with, such as "converged". It may also hold "matches".
        **common: Overrides by short name, such as delay=0.2. `Scenario.replace` lists them.

    Returns:
        A `Result`. A run that diverges or fails is a result with that `status`, and not an exception.

    Raises:
        InputError: The scenario or an argument is wrong. Nothing has been run or written.
        BrokerError: The broker could not be started or reached.
        Interrupted: Ctrl-C was pressed. It holds the result so far.
        NotAsExpected: The run did not end as `expect` says.

    Example:
        >>> import consensim
        >>> ring = consensim.Scenario(["1 -> 2", "2 -> 3", "3 -> 1"], "(s - i)^2", dimension=1)
        >>> result = consensim.run(ring, engine="batch")
        >>> result.status, result.estimate.round(3)
        ('converged', array([2.]))
    """
    setup = setup_of(scenario, settings, common)
    if animate and not (setup.motion.recorded_as and report and (out or under)):
        raise InputError(f"{NOTHING_MOVES} It also needs a folder and a report.")
    timing = choose_timing(clock, speed, timeout)
    expected = Expectation.read(expect, "expect", compares=external is not None and timing.clock == "lockstep")
    chosen = choose_engine(setup, engine, timing, broker, _path(ca_file), external, remote, run_id)
    result, signalled = execute(setup, chosen, Output(_path(out), _path(under), force, progress, on_start))
    return _finish(result, signalled, expected, report=report, animate=animate)


async def run_async(scenario: Scenario | PathLike, settings: Settings = None, **keywords: Any) -> Result:
    """Does what `run` does, and lets your own tasks go on meanwhile. Cancelling it ends the run and its processes.

    Args:
        scenario: A `Scenario`, a TOML file, a results folder, or the name of a bundled scenario.
        settings: Overrides by dotted key.
        **keywords: Any keywords of `run`.

    Returns:
        A `Result`.
    """
    import asyncio  # only those who await need it

    stop = threading.Event()

    def run_until_stopped() -> Result:
        CALLERS_STOP.set(stop)
        try:
            return run(scenario, settings, **keywords)
        except Interrupted as interrupted:  # as a KeyboardInterrupt, it would end the caller's loop
            return cast(Result, interrupted.result)

    running = asyncio.ensure_future(asyncio.to_thread(run_until_stopped))
    try:
        return await asyncio.shield(running)
    except asyncio.CancelledError:
        stop.set()
        await asyncio.gather(running, return_exceptions=True)
        raise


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
    output = Output(_path(out), _path(under), force, progress)
    stored = stored_plan(scenario, "sweep", SweepPlan)
    if seeds is None:
        seeds = stored["seeds"] if stored and "seed" not in (vary or ()) else 1
    grid = _grid(scenario, {**as_settings(settings), **common}, vary, as_count("--seeds", seeds), stored)
    result, signalled = execute_sweep(grid, output, scheduler=scheduler, workers=workers, resume=resume)
    return _finish(result, signalled, expected, report=report)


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
    output = Output(_path(out), _path(under), force, progress)
    grid = _grid(scenario, {**as_settings(settings), **common}, vary, 1, stored)
    result, signalled = execute_stress(
        grid, as_count("--runs", runs), accepted, output, scheduler=scheduler, workers=workers, resume=resume
    )
    return _finish(result, signalled, expected, report=report)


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
    """Finds the largest value of a key at which the run still ends converged, for every seed.

    Where the top of the range converges and the bottom does not, it finds the smallest value.

    Args:
        scenario: A `Scenario`, a TOML file, a results folder, or the name of a bundled scenario.
        key: The key to vary, such as "links.delay".
        low: The bottom of the range to search. It may have a unit, as in "50 ms".
        high: The top of that range.
        settings: Overrides for all the runs, by dotted key.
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
    output = Output(_path(out), None, force, progress)
    seeds = as_count("--seeds", seeds)
    resolution = None if resolution is None else as_number("--resolution", resolution, units_of(full_key(key)))
    return find_margin(written, full_key(key), (low, high), seeds, resolution, output, scheduler, workers)


def compose(
    scenario: Scenario | PathLike, out: PathLike, settings: Settings = None, *, force: bool = False, **common: Any
) -> dict[str, str]:
    """Writes a docker compose project, with a container for each agent.

    Args:
        scenario: A `Scenario`, a TOML file, a results folder, or the name of a bundled scenario.
        out: The folder to write the project to.
        settings: Overrides by dotted key.
        force: Whether to replace the project that `out` holds.
        **common: Overrides by short name. `Scenario.replace` lists them.

    Returns:
        The name of each agent's service, by agent id.

    Raises:
        InputError: The scenario is wrong or too large, or the folder is in use.
    """
    from consensim.deploy.project import write_project

    return write_project(setup_of(scenario, settings, common), Path(out), force=force)


def configure_broker(
    scenario: Scenario | PathLike,
    out: PathLike,
    settings: Settings = None,
    *,
    remote: str | int | Iterable[str | int] | None = None,
    external: str | int | Iterable[str | int] | None = None,
    run_id: str | None = None,
    force: bool = False,
    **common: Any,
) -> dict[str, str]:
    """Writes Mosquitto's configuration, logins and access list for a scenario whose agents are on several machines.

    Args:
        scenario: A `Scenario`, a TOML file, a results folder, or the name of a bundled scenario.
        out: The folder to write them to.
        settings: Overrides by dotted key.
        remote: The ids of the agents that will `join`. Each gets a login that is limited to its own topics.
        external: The ids of the agents that your own programs will compute. Each program gets such a login too.
        run_id: The one run that the logins are good for. By default they are good for any.
        force: Whether to replace the configuration that `out` holds, and with it every password.
        **common: Overrides by short name. `Scenario.replace` lists them.

    Returns:
        The path of the file with each login, by its user's name. That of "host" is for the machine that makes the run.

    Raises:
        InputError: The scenario or an id is wrong, or the folder is in use.
    """
    from consensim.deploy.shared_broker import write_broker

    return write_broker(setup_of(scenario, settings, common), Path(out), remote, external, run_id, force=force)


def load_results(folder: PathLike) -> Result | SweepResult | StressResult:
    """Reads a results folder, of this release or any earlier one. It runs no cost and no plugin.

    Args:
        folder: The folder of a run, a sweep or a stress test.

    Returns:
        A `Result` for a run, a `SweepResult` for a sweep, and a `StressResult` for a stress test.

    Raises:
        InputError: It is no results folder, or one of its files is missing or damaged.
    """
    opened = Folder.open(Path(folder))
    if opened.kind == "project":
        raise InputError(f"{folder} is a compose project. Give the folder of one of its runs, under runs/.")
    if opened.kind == "broker":
        raise InputError(f"{folder} holds {KINDS_IN_WORDS['broker']}, and no results. Give the folder of a run.")
    if opened.kind == "stress":
        return load_stress(opened)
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
        folder: The folder of a run, a sweep or a stress test.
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


def _path(path: PathLike | None) -> Path | None:
    return as_path("the folder or file", path)


def _grid(
    scenario: Scenario | PathLike,
    settings: Mapping[str, Any],
    vary: Mapping[str, Iterable[Any]] | None,
    seeds: int,
    stored: SweepPlan | StressPlan | None,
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


def _finish(
    result: Finished, signalled: bool, expected: Expectation | None, *, report: bool, animate: bool = False
) -> Finished:
    __tracebackhide__ = True  # pytest then points at the user's own line
    if report and result.folder:
        result.write_report(animate=animate)
    if signalled:  # a loop over runs must end on Ctrl-C
        raise Interrupted(result)
    if expected and (complaint := expected.complaint(result.summary)):
        raise NotAsExpected(f"{complaint}\n{expected.evidence(result.summary)}", result)
    return result
