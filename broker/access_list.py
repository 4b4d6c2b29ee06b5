"""Mosquitto's logins and access list for a digraph."""

import base64
import hashlib
import secrets
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from agent.files import FOR_OWNER_ONLY, write_atomically
from agent.mqtt.access import Access
from agent.mqtt.frames import MAX_MESSAGE_BYTES
from agent.mqtt.protocol import Topics, slug
from agent.spec import AgentSpec


class Logins:
    """A fresh password for each agent, for the program of each `external` one, and for the recorder."""

    def __init__(self, run: str, agents: Sequence[AgentSpec], external: Sequence[str] = ()) -> None:
        topics = Topics(run)
        self._rights = {
            "recorder": [f"write {topics.control}/#", *(f"read {topics.status(agent.id)}" for agent in agents)],
            "health": ["write health"],
        }
        for agent in agents:
            self._rights[_user(agent.id)] = [
                *(f"write {topic}" for topic in topics.written_by(agent)),
                f"write {topics.status(agent.id)}",
                f"read {topics.control}",
                f"read {topics.command(agent.id)}",
                *(f"read {topic}" for topic in topics.read_by(agent)),
            ]
        for name in external:
            self._rights[_user(name)] += [f"write {topics.ask(name)}", f"read {topics.answer(name)}"]
            self._rights[_user(name, "program")] = [f"read {topics.ask(name)}", f"write {topics.answer(name)}"]
        self._passwords = {user: secrets.token_hex(24) for user in self._rights}

    def access(self, broker: Access, agent: str | None, role: str = "agent") -> Access:
        """For one agent, or its "program", or for the recorder."""
        user = _user(agent, role)
        return replace(broker, username=user, password=self._passwords[user])

    def write_config(self, folder: Path, bind: str, port: int, owner: int | None = None) -> None:
        """Mosquitto must be started in `folder`, which a container may mount anywhere."""
        rights = (
            f"user {user}\n" + "".join(f"topic {right}\n" for right in rights) for user, rights in self._rights.items()
        )
        write_private(folder / "acl", "\n".join(rights), owner)
        write_private(folder / "passwords", "".join(password_line(*login) for login in self._passwords.items()), owner)
        settings = [
            f"listener {port} {bind}",
            "allow_anonymous false",
            "password_file passwords",
            "acl_file acl",
            "persistence false",
            "retain_available false",
            "set_tcp_nodelay true",
            "max_queued_messages 20000",
            f"max_packet_size {2 * MAX_MESSAGE_BYTES}",
            "log_dest stderr",
            "log_type error",
            "log_type warning",
            # Read only when started as root: it would otherwise become a user that cannot open these files.
            "user root",
        ]
        # For a health check: mosquitto_pub reads its options from this file in $XDG_CONFIG_HOME.
        write_private(folder / "mosquitto_pub", f"-p {port}\n-u health\n-P {self._passwords['health']}\n", owner)
        write_private(folder / "mosquitto.conf", "\n".join(settings) + "\n", owner)


def _user(agent: str | None, role: str = "agent") -> str:
    return "recorder" if agent is None else f"{role}-{slug(agent)}"


def password_line(user: str, password: str) -> str:
    """As `mosquitto_passwd` writes it, which is not installed everywhere."""
    salt = secrets.token_bytes(12)
    rounds = 101  # Mosquitto's own default. The passwords are long and random, and last for one run.
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, rounds)
    return f"{user}:$7${rounds}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}\n"


def write_private(path: Path, text: str, owner: int | None = None) -> None:
    """For its owner's eyes only, and whole or not at all."""
    write_atomically(path, text.encode(), FOR_OWNER_ONLY, owner)
