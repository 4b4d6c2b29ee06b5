"""The commands that make one run, take part in it, watch it or steer it."""

import sys
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import consensim
from agent.errors import BrokerError, InputError
from agent.links.effects import NUMBER_SETTINGS
from consensim.cli import options as opt
from consensim.expectation import Expectation
from consensim.reply import Reply, reply_to, warn


@opt.takes_scenario
def run(
    scenario: str,
    settings: opt.Settings,
    engine: Annotated[
        str, typer.Option(metavar="mqtt|batch", help="A process for each agent, or one for all.")
    ] = "mqtt",
    clock: Annotated[
        str | None, typer.Option(metavar="lockstep|realtime", help="Virtual time (the default), or wall time.")
    ] = None,
    speed: Annotated[float | None, typer.Option(metavar="X", help="Simulated seconds per wall second.")] = None,
    broker: Annotated[
        str, typer.Option(metavar="NAME|URL", help="auto, embedded, mosquitto, or mqtt[s]://[user:password@]host:port.")
    ] = "auto",
    ca_file: opt.CaFile = None,
    external: opt.External = None,
    remote: opt.Remote = None,
    run_id: opt.RunId = None,
    timeout: Annotated[str, typer.Option(metavar="S", help="How long to wait for a lost broker or agent.")] = "30",
    expect: opt.Expect = None,
    diagnosis: opt.Diagnosis = True,
    out: opt.Out = None,
    force: opt.Force = False,
    report: opt.Report = True,
    figure_size: opt.FigureSize = None,
    figure_format: opt.FigureFormat = None,
    band: opt.Band = None,
    x_axis: opt.XAxis = None,
    animate: opt.Animate = False,
    quiet: opt.Quiet = False,
    live: Annotated[bool, typer.Option("--live", help="Serve the live page, and run on the wall clock.")] = False,
    port: opt.Port = None,
    browser: opt.Browser = True,
    as_json: bool = False,
) -> Reply:
    """Run a scenario, and say how it ended."""
    from consensim.reports.rendering import getting_ready
    from consensim.reports.reportable import NOTHING_MOVES
    from consensim.runs.summary import failed_before_start, heading

    clock = clock or ("realtime" if live and engine.lower() != "batch" else "lockstep")
    expected = Expectation.read(expect, compares=bool(external) and clock.lower() != "realtime")
    loaded = opt.load(scenario, settings)
    figure_options = opt.read_figure_options(figure_size, figure_format, band, x_axis)
    if animate and not (loaded._setup.motion.recorded_as and report):
        raise InputError(NOTHING_MOVES if report else "--animate is part of the report. Leave out --no-report.")
    if port is not None and not live:
        raise InputError("--port is that of the live page. Add --live, or leave it out.")

    how: dict[str, Any] = {"engine": engine, "clock": clock, "speed": speed, "broker": broker, "ca_file": ca_file}
    how |= {"external": external, "remote": remote, "run_id": run_id, "timeout": timeout, "diagnosis": diagnosis}
    run_as_asked = partial(consensim.run, report=False, progress=not quiet, **how)
    reply_as_asked: Callable[..., Reply] = partial(reply_to, draw=report, animate=animate, **figure_options)
    watching = None
    if live:
        from consensim.cli.watching import Teaching, Watching, sampled_for_watching

        stream = sys.stderr if as_json else sys.__stdout__ or sys.stdout
        is_on_wall_clock = clock.lower() == "realtime"
        loaded = sampled_for_watching(loaded, speed) if is_on_wall_clock else loaded
        can_run_again = is_on_wall_clock and not (external or remote)  # their logins are good for one run
        watching = (
            Teaching(port, stream, loaded, run_as_asked, reply_as_asked, browser=browser)
            if can_run_again
            else Watching(port, stream, browser=browser)
        )

    on_start = watching.start if watching else None
    try:
        only_waits = engine.lower() != "batch" and clock.lower() == "lockstep"
        with getting_ready() if report and only_waits else nullcontext():
            result, signalled = opt.even_if_interrupted(
                partial(run_as_asked, loaded, out=out, under=opt.RUNS, force=force, on_start=on_start, expect=expect)
            )
    except BrokerError as error:
        summary = {
            **heading(loaded._setup, "mqtt", clock.lower()),
            **failed_before_start(str(error)),
            "diagnosis": None,
        }
        return Reply(summary, f"failed: {error}", expected=expected)
    warn(warning for warning in result.summary["warnings"] if warning not in loaded.warnings)
    if watching:
        watching.note_end(result)
    afterwards = watching.after_run if watching else None
    return replace(reply_as_asked(result), afterwards=afterwards, expected=expected, signalled=signalled)


def join(
    invitation: Annotated[Path, typer.Argument(metavar="FILE")],
    broker: opt.BrokerFromHere = None,
    ca_file: opt.CaFile = None,
    plugin: opt.Plugins = None,
) -> None:
    """Run one agent of a run that invited it with --remote."""
    name = consensim.join(invitation, broker=broker, ca_file=ca_file, plugins=plugin or ())
    print(f"Agent {name} took part until its run ended. The host has the results.")


def watch(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    port: opt.Port = None,
    browser: opt.Browser = True,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Record a deployment in this folder.")] = None,
    force: opt.Force = False,
    broker: opt.BrokerFromHere = None,
    ca_file: opt.CaFile = None,
) -> None:
    """Serve the live page of a run or a deployment, or replay a run that is over."""
    from consensim.cli.watching import Watching

    watching = Watching(port, sys.stdout, browser=browser)
    if out:
        watching.record(folder, broker, ca_file, out, force=force)
    else:
        watching.start(folder, broker, ca_file)
        watching.stay()


@opt.takes_link_settings(NUMBER_SETTINGS)
def link(
    link: Annotated[str, typer.Argument(metavar='"A -> B"')],
    run: opt.Running,
    down: Annotated[bool | None, typer.Option("--down/--up", help="Cut the link, or restore it.")] = None,
    as_json: opt.Json = False,
    **settings: str | None,
) -> None:
    """Change a link of a running realtime run."""
    change = consensim.change_link(link, run, down=down, **settings)
    which = f"{change['links']} links" if "links" in change else f"Link {change['source']} -> {change['target']}"
    text = f"{which} changed at t = {change['time']:g}."
    Reply(change, text).deliver(as_json=as_json)


def start_again(
    run: opt.Running,
    algorithm: Annotated[str | None, typer.Option(metavar="NAME", help="Go on with this one. It needs --live.")] = None,
    as_json: opt.Json = False,
) -> None:
    """Send the agents of a running realtime run back to their starts."""
    start = consensim.start_again(run, algorithm)
    text = (
        f"A new run has begun, in {start['run']}." if "run" in start else f"They start again at t = {start['time']:g}."
    )
    Reply(start, text).deliver(as_json=as_json)


def crash(agent: opt.Agent, run: opt.Running, as_json: opt.Json = False) -> None:
    """Stop an agent of a running realtime run."""
    crashed = consensim.crash(agent, run)
    Reply(crashed, f"Agent {agent} crashes at t = {crashed['time']:g}.").deliver(as_json=as_json)


def bring_back(agent: opt.Agent, run: opt.Running, as_json: opt.Json = False) -> None:
    """Let an agent that was crashed by hand return, with no memory."""
    returned = consensim.bring_back(agent, run)
    Reply(returned, f"Agent {agent} returns at t = {returned['time']:g}.").deliver(as_json=as_json)
