"""The commands that ask something of a scenario, by many runs or by none."""

import sys
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import consensim
from consensim.cli import options as opt
from consensim.expectation import Expectation
from consensim.reply import Reply, reply_to, warn


@opt.takes_scenario
def check(scenario: str, settings: opt.Settings) -> Reply:
    """Validate a scenario, and predict where adaptive will end."""
    from consensim.checking.lines import check_in_words

    checked = consensim.check(scenario, settings)
    warn(checked.warnings)
    return Reply(checked.summary, check_in_words(checked))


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
    how |= {"out": out, "under": opt.RUNS, "force": force, "report": False, "progress": not quiet}
    result, signalled = opt.even_if_interrupted(lambda: consensim.sweep(scenario, values, settings, **how))
    warn(result.summary["warnings"])
    return replace(reply_to(result, draw=report, **figure_options), expected=expected, signalled=signalled)


def study(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A study. `consensim new FILE --study` writes one.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The results folder. Give it again to run only what changed.")
    ] = None,
    plugin: opt.Plugins = None,
    scheduler: opt.Scheduler = None,
    workers: opt.Workers = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace the study in that folder, with all its runs.")
    ] = False,
    report: opt.Report = True,
    figure_size: opt.FigureSize = None,
    quiet: opt.Quiet = False,
    as_json: opt.Json = False,
) -> None:
    """Compare methods under conditions, each tuned fairly, as a paper's table and figures."""
    figure_options = opt.read_figure_options(figure_size, None)
    how: dict[str, Any] = {"scheduler": scheduler, "workers": workers}
    how |= {"out": out, "under": opt.RUNS, "force": force, "report": False, "progress": not quiet}
    with redirect_stdout(sys.stderr):
        opt.load_plugins(plugin)
        result, signalled = opt.even_if_interrupted(lambda: consensim.study(file, **how))
    warn(result.summary["warnings"])
    reply = reply_to(result, draw=report and bool(result.cells), **figure_options)
    replace(reply, signalled=signalled).deliver(as_json=as_json)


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
    diagnosis: opt.Diagnosis = True,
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
    how |= {"out": out, "under": opt.RUNS, "force": force, "report": False, "progress": not quiet}
    how["diagnosis"] = diagnosis
    result, signalled = opt.even_if_interrupted(lambda: consensim.stress(scenario, values, settings, **how))
    warn(result.summary["warnings"])
    return replace(reply_to(result, draw=report, **figure_options), expected=expected, signalled=signalled)


@opt.takes_scenario
def margin(
    scenario: str,
    settings: opt.Settings,
    vary: Annotated[str, typer.Option(metavar="KEY=LOW:HIGH", help="The key, and the range to search.")],
    criterion: Annotated[
        str, typer.Option(metavar="converged|stable", help="Whether the run must converge, or only be stable.")
    ] = "converged",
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
    from consensim.reports.wording import paragraph

    ((key, (low, high)),) = opt.read_ranges([vary]).items()
    how: dict[str, Any] = {
        "seeds": 1 if seeds is None else seeds,
        "criterion": criterion,
        "resolution": resolution,
        "scheduler": scheduler,
        "workers": workers,
    }
    result = consensim.margin(scenario, key, low, high, settings, out=out, force=force, progress=not quiet, **how)
    warn(result.warnings)
    return Reply(result.summary, paragraph(result.message))


@opt.takes_scenario
def analyse(
    scenario: str,
    settings: opt.Settings,
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=LOW:HIGH", help="A range to search. Give two for a chart.")
    ] = None,
    out: opt.Out = None,
    force: opt.Force = False,
    report: opt.Report = True,
    figure_size: opt.FigureSize = None,
    figure_format: opt.FigureFormat = None,
    quiet: opt.Quiet = False,
) -> Reply:
    """Give the rate of convergence, the delay margin and the longest stable step."""
    ranges = opt.read_ranges(vary or [])
    figure_options = opt.read_figure_options(figure_size, figure_format)
    how: dict[str, Any] = {"out": out, "under": opt.RUNS, "force": force, "report": False, "progress": not quiet}
    result = consensim.analyse(scenario, settings, vary=ranges, **how)
    warn(result.summary["warnings"])
    return reply_to(result, draw=report, **figure_options)
