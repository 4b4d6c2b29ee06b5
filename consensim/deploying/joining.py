"""Running one invited agent of a run that another machine hosts."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from agent.errors import InputError, located
from agent.mqtt.access import Access
from agent.mqtt.connection import run_loop
from agent.process.config import AgentConfig
from agent.process.invitation import read_invitation
from agent.process.session import Session
from agent.usercode import blaming_user_code, load_plugin
from broker.choice import read_choice
from scenarios.tables.text import read_bytes

LARGEST_INVITATION = 2**30  # bytes


def join(
    invitation: str | os.PathLike[str],
    *,
    broker: str | None = None,
    ca_file: str | os.PathLike[str] | None = None,
    plugins: Iterable[str | os.PathLike[str]] = (),
) -> str:
    """Runs an invited agent in this process, until its run ends.

    Args:
        invitation: The file that `run` wrote for one of its `remote` agents.
        broker: The broker's URL from this machine, if that differs from the host's. The login to your own broker comes
            from that URL, or from CONSENSIM_BROKER_USER and CONSENSIM_BROKER_PASSWORD.
        ca_file: The certificate of the authority that signed an mqtts broker's.
        plugins: The files of the plugins that the agent needs. An invitation holds no code.

    Returns:
        The agent's id.

    Raises:
        InputError: The invitation is from another release or a finished run, or its agent has joined already.
        BrokerError: The host or the broker went away.
    """
    for plugin in plugins:
        load_plugin(Path(plugin))
    with located(os.fspath(invitation)):
        config = read_invitation(read_bytes(Path(invitation), LARGEST_INVITATION))
        config = replace(config, access=_access(config.access, broker, ca_file))
        run_loop(_take_part(config))
    return config.agent.id


def _access(invited: Access, broker: str | None, ca_file: str | os.PathLike[str] | None) -> Access:
    url = broker or invited.url
    access = read_choice(url, None if ca_file is None else Path(ca_file))
    if not isinstance(access, Access):
        raise InputError("--broker: join needs the broker that the host uses. Give it as mqtt://host:port.")
    if invited.username:  # a private broker's, which lasts for one run
        return replace(access, username=invited.username, password=invited.password)
    return access


async def _take_part(config: AgentConfig) -> None:
    with np.errstate(all="ignore"):  # a blow-up is found and reported as such
        with blaming_user_code():
            session = Session(config)
        await session.run()
