"""Mosquitto's configuration for agents on several machines, with a login for each that is limited to its topics."""

import shlex
from pathlib import Path

from agent.errors import InputError
from agent.files import FOR_OWNER_ONLY
from agent.mqtt.protocol import file_stem
from agent.process.children import PASSWORD_VARIABLE
from broker.access_list import ANY_RUN, HOST, Logins, user_of
from broker.choice import TLS_PORT, USER_VARIABLE
from consensim.engines.mqtt.guests import Guests, Ids
from consensim.results.folder import claim
from scenarios.setup import RunSetup

LISTENER = (
    "# Written by `consensim broker`. Add server.crt and server.key, and start it here: mosquitto -c mosquitto.conf",
    f"listener {TLS_PORT}",
    "certfile server.crt",
    "keyfile server.key",
)


def write_broker(
    setup: RunSetup, out: Path, remote: Ids, external: Ids, run_id: str | None, *, force: bool
) -> dict[str, str]:
    """Gives the path of each login's file, by its user's name."""
    guests = Guests.read(setup, external, remote, run_id)
    if not guests.any:
        raise InputError("a broker for several machines needs agents on them. Name some with --remote or --external.")
    remote_agents = [agent for agent in setup.agents if agent.id in guests.remote]
    logins = Logins.for_several_machines(guests.run_id or ANY_RUN, remote_agents, guests.external)
    login_files = {
        HOST: f"logins/{HOST}.env",
        **{user_of(name): f"logins/agent-{file_stem(name)}.env" for name in guests.remote},
        **{user_of(name, "program"): f"logins/program-{file_stem(name)}.env" for name in guests.external},
    }
    texts = logins.mosquitto_files(LISTENER)
    for user, name in login_files.items():
        texts[name] = f"export {USER_VARIABLE}={shlex.quote(user)} {PASSWORD_VARIABLE}={logins.passwords[user]}\n"
    files = {name: text.encode() for name, text in texts.items()}
    with claim(out, "broker", files, force=force, mode=FOR_OWNER_ONLY):
        return {user: str(out / name) for user, name in login_files.items()}
