"""`run` and `run_async`. They print nothing and write nothing unless asked."""

import threading
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, cast

from agent.errors import InputError
from agent.process.config import Timing
from consensim.arguments import PathLike, Settings, as_path
from consensim.engines.interrupts import CALLERS_STOP
from consensim.expectation import Expectation, Expected, Interrupted, finish, to_be_diagnosed
from consensim.reports.reportable import NOTHING_MOVES
from consensim.results.output import Output
from consensim.runs.result import Result
from consensim.runs.running import choose_engine, choose_timing, execute
from consensim.scenario import Scenario, setup_of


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
    diagnosis: bool = True,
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
        diagnosis: Whether to search for the cause, if the run neither succeeds nor ends as `expect` allows.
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
    chosen = choose_engine(setup, engine, timing, broker, as_path("ca_file", ca_file), external, remote, run_id)
    output = Output(as_path("out", out), as_path("under", under), force, progress, on_start)
    result, signalled = execute(setup, chosen, output, to_be_diagnosed(expected) if diagnosis else ())
    return finish(result, signalled, expected, report=report, animate=animate)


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
