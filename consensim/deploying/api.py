"""`compose`, `configure_broker` and `deploy`."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from consensim.arguments import PathLike, Settings
from consensim.scenario import Scenario, setup_of

if TYPE_CHECKING:
    from consensim.deploying.deployment import Deployment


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
    from consensim.deploying.project import write_project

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
    from consensim.deploying.shared_broker import write_broker

    return write_broker(setup_of(scenario, settings, common), Path(out), remote, external, run_id, force=force)


def deploy(
    scenario: Scenario | PathLike,
    out: PathLike,
    settings: Settings = None,
    *,
    broker: str,
    cert: PathLike | None = None,
    key: PathLike | None = None,
    ca_file: PathLike | None = None,
    tls: bool = True,
    share_readings: bool = False,
    **common: Any,
) -> "Deployment":
    """Writes a file for each node, the broker's configuration, a systemd unit and a compose file.

    Args:
        scenario: A `Scenario`, a TOML file, a results folder, or the name of a bundled scenario.
        out: The folder to write them to. A deployment that is there already is updated, and keeps its logins.
        settings: Overrides by dotted key.
        broker: The URL by which the nodes will reach the broker. Beyond loopback it gets TLS.
        cert: Your own certificate for the broker. By default, one is made with a CA of the deployment's own.
        key: The key of that certificate.
        ca_file: The CA that signed it, unless the devices' own stores have that.
        tls: False, to do without TLS beyond loopback.
        share_readings: Whether the observer may see each node's readings.
        **common: Overrides by short name. `Scenario.replace` lists them.

    Returns:
        What was written, what has changed, and what was left out.

    Raises:
        InputError: The scenario is wrong, names no algorithm or has a cost in t, or the folder holds something else.
    """
    from consensim.deploying.deployment import Security, write_deployment

    paths = [None if path is None else Path(path) for path in (cert, key, ca_file)]
    security = Security._make([*paths, tls])
    setup = setup_of(scenario, settings, common)
    return write_deployment(setup, Path(out), broker, security, shares_readings=share_readings)
