"""The commands."""

import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast

import typer

import consensim
from agent.errors import BrokerError, InputError
from agent.links.effects import NUMBER_SETTINGS
from consensim.analysis.expectation import Expectation
from consensim.cli import options as opt
from consensim.printing import Reply, check_reply, columns, paragraph, run_reply, stress_reply, sweep_reply, warn

RUNS = Path("runs")
Finished = TypeVar("Finished")

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"consensim {consensim.__version__}")
        raise typer.Exit


@app.callback()
def root(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Shows whether distributed optimisation survives a real network. Start with: consensim run nonconvex"""


def _load(scenario: str, settings: opt.Settings) -> "consensim.Scenario":
    loaded = consensim.Scenario.load(scenario, settings)
    warn(loaded.warnings)
    return loaded


def _even_if_interrupted(work: Callable[[], Finished]) -> tuple[Finished, bool]:
    """The result, and whether a Ctrl-C came."""
    try:
        return work(), False
    except consensim.Interrupted as interrupted:
        return cast(Finished, interrupted.result), True
    except consensim.NotAsExpected as unexpected:  # the reply says so, once it has printed the result
        return cast(Finished, unexpected.result), False


@app.command()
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
    from consensim.reports.reportable import NOTHING_MOVES
    from consensim.results.summary import failed_before_start, heading

    clock = clock or ("realtime" if live and engine.lower() != "batch" else "lockstep")
    expected = Expectation.read(expect, compares=bool(external) and clock.lower() != "realtime")
    loaded = _load(scenario, settings)
    figure_options = opt.read_figure_options(figure_size, figure_format, band, x_axis)
    if animate and not (loaded._setup.motion.recorded_as and report):
        raise InputError(NOTHING_MOVES if report else "--animate is part of the report. Leave out --no-report.")
    if port is not None and not live:
        raise InputError("--port is that of the live page. Add --live, or leave it out.")

    how: dict[str, Any] = {"engine": engine, "clock": clock, "speed": speed, "broker": broker, "ca_file": ca_file}
    how |= {"external": external, "remote": remote, "run_id": run_id, "timeout": timeout}
    run_as_asked = partial(consensim.run, report=False, progress=not quiet, **how)
    reply_to: Callable[..., Reply] = partial(run_reply, draw=report, animate=animate, **figure_options)
    watching = None
    if live:
        from consensim.cli.watching import Teaching, Watching, sampled_for_watching

        stream = sys.stderr if as_json else sys.__stdout__ or sys.stdout
        is_on_wall_clock = clock.lower() == "realtime"
        loaded = sampled_for_watching(loaded, speed) if is_on_wall_clock else loaded
        can_run_again = is_on_wall_clock and not (external or remote)  # their logins are good for one run
        watching = (
            Teaching(port, stream, loaded, run_as_asked, reply_to, browser=browser)
            if can_run_again
            else Watching(port, stream, browser=browser)
        )

    on_start = watching.start if watching else None
    try:
        result, signalled = _even_if_interrupted(
            partial(run_as_asked, loaded, out=out, under=RUNS, force=force, on_start=on_start)
        )
    except BrokerError as error:
        summary = {**heading(loaded._setup, "mqtt", clock.lower()), **failed_before_start(str(error))}
        return Reply(summary, f"failed: {error}", expected=expected)
    warn(warning for warning in result.summary["warnings"] if warning not in loaded.warnings)
    if watching:
        watching.note_end(result)
    afterwards = watching.after_run if watching else None
    return replace(reply_to(result), afterwards=afterwards, expected=expected, signalled=signalled)


@app.command()
def join(
    invitation: Annotated[Path, typer.Argument(metavar="FILE")],
    broker: Annotated[str | None, typer.Option(metavar="URL", help="The broker, as this machine reaches it.")] = None,
    ca_file: opt.CaFile = None,
    plugin: opt.Plugins = None,
) -> None:
    """Run one agent of a run that invited it with --remote."""
    name = consensim.join(invitation, broker=broker, ca_file=ca_file, plugins=plugin or ())
    print(f"Agent {name} took part until its run ended. The host has the results.")


@app.command()
def watch(
    folder: Annotated[Path, typer.Argument(metavar="DIR")], port: opt.Port = None, browser: opt.Browser = True
) -> None:
    """Serve the live page of a run that is going on, or replay one that is over."""
    from consensim.cli.watching import Watching

    watching = Watching(port, sys.stdout, browser=browser)
    watching.start(folder)
    watching.stay()


@app.command()
@opt.takes_scenario
def check(scenario: str, settings: opt.Settings) -> Reply:
    """Validate a scenario, and predict where adaptive will end."""
    checked = consensim.check(scenario, settings)
    warn(checked.warnings)
    return check_reply(checked)


@app.command()
@opt.takes_scenario
def sweep(
    scenario: str,
    settings: opt.Settings,
    vary: opt.Vary = None,
    seeds: opt.Seeds = None,
    scheduler: opt.Scheduler = None,
    workers: opt.Workers = None,
    out: opt.Out = None,
    force: opt.Force = False,
    expect: opt.Expect = None,
    resume: opt.Resume = False,
    report: opt.Report = True,
    figure_size: opt.FigureSize = None,
    figure_format: opt.FigureFormat = None,
    band: opt.Band = None,
    x_axis: opt.XAxis = None,
    quiet: opt.Quiet = False,
) -> Reply:
    """Run a grid of settings and seeds on the batch engine."""
    expected = Expectation.read(expect)
    values = opt.read_values(vary or [])
    figure_options = opt.read_figure_options(figure_size, figure_format, band, x_axis)
    how: dict[str, Any] = {"seeds": seeds, "scheduler": scheduler, "workers": workers, "resume": resume}
    how |= {"out": out, "under": RUNS, "force": force, "report": False, "progress": not quiet}
    result, signalled = _even_if_interrupted(lambda: consensim.sweep(scenario, values, settings, **how))
    warn(result.summary["warnings"])
    return replace(sweep_reply(result, draw=report, **figure_options), expected=expected, signalled=signalled)


@app.command()
@opt.takes_scenario
def stress(
    scenario: str,
    settings: opt.Settings,
    runs: Annotated[int | None, typer.Option(metavar="N", help="Combinations of faults to try. Default: 200.")] = None,
    vary: opt.Vary = None,
    scheduler: opt.Scheduler = None,
    workers: opt.Workers = None,
    out: opt.Out = None,
    force: opt.Force = False,
    expect: opt.Expect = None,
    resume: opt.Resume = False,
    report: opt.Report = True,
    figure_size: opt.FigureSize = None,
    figure_format: opt.FigureFormat = None,
    quiet: opt.Quiet = False,
) -> Reply:
    """Find the faults that break an algorithm, and the smallest example of each."""
    expected = Expectation.read(expect)
    values = opt.read_values(vary or [])
    figure_options = opt.read_figure_options(figure_size, figure_format)
    how: dict[str, Any] = {"runs": runs, "expect": expect, "scheduler": scheduler, "workers": workers, "resume": resume}
    how |= {"out": out, "under": RUNS, "force": force, "report": False, "progress": not quiet}
    result, signalled = _even_if_interrupted(lambda: consensim.stress(scenario, values, settings, **how))
    warn(result.summary["warnings"])
    return replace(stress_reply(result, draw=report, **figure_options), expected=expected, signalled=signalled)


@app.command()
@opt.takes_scenario
def margin(
    scenario: str,
    settings: opt.Settings,
    vary: Annotated[str, typer.Option(metavar="KEY=LOW:HIGH", help="The key, and the range to search.")],
    seeds: opt.Seeds = None,
    resolution: Annotated[float | None, typer.Option(metavar="X", help="How narrow the bracket must be.")] = None,
    scheduler: opt.Scheduler = None,
    workers: opt.Workers = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the first scan of the range, as a sweep.")
    ] = None,
    force: opt.Force = False,
    quiet: opt.Quiet = False,
) -> Reply:
    """Find the largest value, or the smallest, at which the run still converges."""
    key, span = opt.split_setting("--vary", vary)
    if span.count(":") != 1:
        raise InputError(f"--vary {vary}: this is not a range. Write it as in --vary links.delay=0:1.")
    low, high = span.split(":")
    how: dict[str, Any] = {
        "seeds": 1 if seeds is None else seeds,
        "resolution": resolution,
        "scheduler": scheduler,
        "workers": workers,
    }
    result = consensim.margin(scenario, key, low, high, settings, out=out, force=force, progress=not quiet, **how)
    warn(result.warnings)
    return Reply(result.summary, paragraph(result.message))


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    figure_size: opt.FigureSize = None,
    figure_format: opt.FigureFormat = None,
    band: opt.Band = None,
    x_axis: opt.XAxis = None,
    animate: opt.Animate = False,
    as_json: opt.Json = False,
) -> None:
    """Draw the report of a run, a sweep or a stress test again."""
    path = consensim.report(
        folder, figure_size=figure_size, figure_format=figure_format, band=band, x_axis=x_axis, animate=animate
    )
    Reply({"report": str(path)}, f"Drew {path}").deliver(as_json=as_json)


@app.command()
@opt.takes_scenario
def compose(
    scenario: str,
    settings: opt.Settings,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the project.")],
    force: Annotated[bool, typer.Option("--force", help="Replace a project that consensim wrote there.")] = False,
) -> Reply:
    """Write a docker compose project for a scenario."""
    services = consensim.compose(_load(scenario, settings), out, force=force)
    return Reply(
        {"folder": str(out), "services": services},
        f"Wrote the project. In {out}, run `docker compose up` or ./compose.sh",
    )


@app.command()
@opt.takes_scenario
def broker(
    scenario: str,
    settings: opt.Settings,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the configuration.")],
    remote: opt.Remote = None,
    external: opt.External = None,
    run_id: Annotated[str | None, typer.Option(metavar="NAME", help="Limit the logins to this run.")] = None,
    force: opt.Force = False,
) -> Reply:
    """Write Mosquitto's logins and access list for agents on several machines."""
    loaded = _load(scenario, settings)
    logins = consensim.configure_broker(loaded, out, remote=remote, external=external, run_id=run_id, force=force)
    text = f"Wrote the broker's configuration to {out}. Give each machine only its own login:"
    return Reply({"folder": str(out), "logins": logins}, f"{text}\n{columns(list(logins.items()))}")


@app.command()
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


@app.command()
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


@app.command()
def crash(agent: opt.Agent, run: opt.Running, as_json: opt.Json = False) -> None:
    """Stop an agent of a running realtime run."""
    crashed = consensim.crash(agent, run)
    Reply(crashed, f"Agent {agent} crashes at t = {crashed['time']:g}.").deliver(as_json=as_json)


@app.command()
def bring_back(agent: opt.Agent, run: opt.Running, as_json: opt.Json = False) -> None:
    """Let an agent that was crashed by hand return, with no memory."""
    returned = consensim.bring_back(agent, run)
    Reply(returned, f"Agent {agent} returns at t = {returned['time']:g}.").deliver(as_json=as_json)


@app.command("list")
def list_bundled(plugin: opt.Plugins = None, as_json: opt.Json = False) -> None:
    """Show the bundled scenarios, algorithms and costs."""
    from consensim.cli.catalogue import catalogue

    with redirect_stdout(sys.stderr):
        opt.load_plugins(plugin)
    catalogue().deliver(as_json=as_json)


@app.command()
def new(
    file: Annotated[Path, typer.Argument(metavar="FILE")],
    model: Annotated[str, typer.Option("--from", metavar="SCENARIO", help="The scenario to start from.")] = "starter",
    plugin: opt.Plugins = None,
    as_json: opt.Json = False,
) -> None:
    """Write a commented scenario to edit."""
    from scenarios.export import copy_scenario

    with redirect_stdout(sys.stderr):
        opt.load_plugins(plugin)
    copy_scenario(model, file)
    Reply({"file": str(file)}, f"Wrote {file}. Run it with: consensim run {file}").deliver(as_json=as_json)


@app.command()
def schema() -> None:
    """Print the JSON Schema of scenario files, for editors."""
    from scenarios.json_schema import json_schema

    print(json_schema())
