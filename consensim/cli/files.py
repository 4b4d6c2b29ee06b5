"""The commands that write or list files."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

import consensim
from consensim.cli import options as opt
from consensim.reply import Reply


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    figure_size: opt.FigureSize = None,
    figure_format: opt.FigureFormat = None,
    band: opt.Band = None,
    x_axis: opt.XAxis = None,
    animate: opt.Animate = False,
    as_json: opt.Json = False,
) -> None:
    """Draw the report of a results folder again."""
    path = consensim.report(
        folder, figure_size=figure_size, figure_format=figure_format, band=band, x_axis=x_axis, animate=animate
    )
    Reply({"report": str(path)}, f"Drew {path}").deliver(as_json=as_json)


@opt.takes_scenario
def compose(
    scenario: str,
    settings: opt.Settings,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the project.")],
    force: Annotated[bool, typer.Option("--force", help="Replace a project that consensim wrote there.")] = False,
) -> Reply:
    """Write a docker compose project for a scenario."""
    services = consensim.compose(opt.load(scenario, settings), out, force=force)
    return Reply(
        {"folder": str(out), "services": services},
        f"Wrote the project. In {out}, run `docker compose up` or ./compose.sh",
    )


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
    from consensim.reports.wording import columns

    loaded = opt.load(scenario, settings)
    logins = consensim.configure_broker(loaded, out, remote=remote, external=external, run_id=run_id, force=force)
    text = f"Wrote the broker's configuration to {out}. Give each machine only its own login:"
    return Reply({"folder": str(out), "logins": logins}, f"{text}\n{columns(list(logins.items()))}")


def list_bundled(plugin: opt.Plugins = None, as_json: opt.Json = False) -> None:
    """Show the bundled scenarios, algorithms and costs."""
    from consensim.cli.catalogue import catalogue

    with redirect_stdout(sys.stderr):
        opt.load_plugins(plugin)
    catalogue().deliver(as_json=as_json)


def new(
    file: Annotated[Path, typer.Argument(metavar="FILE")],
    model: Annotated[str | None, typer.Option("--from", metavar="SCENARIO", help="The scenario to start from.")] = None,
    study: Annotated[bool, typer.Option("--study", help="Write a study of that scenario.")] = False,
    plugin: opt.Plugins = None,
    as_json: opt.Json = False,
) -> None:
    """Write a commented scenario or study to edit."""
    from scenarios.export import copy_scenario

    with redirect_stdout(sys.stderr):
        opt.load_plugins(plugin)
    if study:
        from consensim.studies.api import write_starter

        write_starter(file, model or "nonconvex")
    else:
        copy_scenario(model or "starter", file)
    command = f"consensim study {file} --out DIR" if study else f"consensim run {file}"
    Reply({"file": str(file)}, f"Wrote {file}. Run it with: {command}").deliver(as_json=as_json)


def schema() -> None:
    """Print the JSON Schema of scenario files, for editors."""
    from scenarios.json_schema import json_schema

    print(json_schema())
