"""The command that takes a scenario into the field."""

from pathlib import Path
from typing import Annotated

import typer

import consensim
from agent.errors import counted, join_some
from consensim.cli import options as opt
from consensim.reply import Reply, warn


@opt.takes_scenario
def deploy(
    scenario: str,
    settings: opt.Settings,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write it, or the deployment to update.")],
    broker: Annotated[str, typer.Option(metavar="URL", help="The broker, as the nodes will reach it.")],
    cert: Annotated[Path | None, typer.Option(metavar="FILE", help="Your own certificate for the broker.")] = None,
    key: Annotated[Path | None, typer.Option(metavar="FILE", help="The key of that certificate.")] = None,
    ca_file: opt.CaFile = None,
    no_tls: Annotated[bool, typer.Option("--no-tls", help="Use no TLS, even beyond loopback.")] = False,
    share_readings: Annotated[bool, typer.Option("--share-readings", help="Let the observer see readings.")] = False,
) -> Reply:
    """Write a file for each node, the broker's configuration, a systemd unit and a compose file."""
    is_again = (out / "manifest.json").exists()
    loaded = opt.load(scenario, settings)
    made = consensim.deploy(
        loaded, out, broker=broker, cert=cert, key=key, ca_file=ca_file, tls=not no_tls, share_readings=share_readings
    )
    warn(made.warnings)
    summary = vars(made) | {"folder": str(out), "nodes": {name: str(path) for name, path in made.nodes.items()}}
    return Reply(summary, "\n".join([*(_of_an_update(made) if is_again else _of_a_new(made)), *_of_its_nodes(made)]))


def _of_a_new(made: "consensim.Deployment") -> list[str]:
    first = next(iter(made.nodes.values()))
    return [
        f"Wrote {counted(len(made.nodes), 'node')} to {made.folder}. The broker is at {made.broker}.",
        f"Start it in {made.folder / 'broker'} with: mosquitto -c mosquitto.conf",
        f"Give each device only its own file, and start it as in: consensim node {first}",
    ]


def _of_an_update(made: "consensim.Deployment") -> list[str]:
    lines = [f"Updated {made.folder}, and kept its logins."]
    if made.changed:
        lines.append(f"Copy the files of these nodes again, and restart them: {', '.join(made.changed)}.")
    else:
        lines.append("No node's file has changed.")
    if made.removed:
        lines.append(f"Stop these nodes, which it no longer has: {', '.join(made.removed)}.")
    if made.broker_changed:
        lines.append(f"The broker's files have changed, so restart it. It is at {made.broker}.")
    return lines


def _of_its_nodes(made: "consensim.Deployment") -> list[str]:
    lines = []
    if headings := list(dict.fromkeys(heading for own in made.readings.values() for heading in own)):
        lines.append(f"Readings of {join_some(headings)} go to the topic consensim/{made.name}/readings/ID.")
    if made.left_out:
        lines.append(f"Left out, since they belong to a simulation: {', '.join(made.left_out)}.")
    return lines
