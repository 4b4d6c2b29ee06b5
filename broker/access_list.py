"""The logins and the access list that make a broker enforce a digraph."""

import base64
import hashlib
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Self

from agent.files import FOR_OWNER_ONLY, write_atomically
from agent.mqtt.access import Access
from agent.mqtt.frames import MAX_MESSAGE_BYTES
from agent.mqtt.protocol import Topics, slug
from agent.spec import AgentSpec

RECORDER = "recorder"
HOST = "host"
OBSERVER = "observer"
ANY_RUN = "+"  # in a topic


class Rights(NamedTuple):
    """The topics that one login may use. A level may be a wildcard."""

    reads: list[str]
    writes: list[str]


class Logins:
    """A fresh password for each user.

    Attributes:
        rights: Each user's, by name.
        passwords: Likewise.
    """

    def __init__(self, rights: Mapping[str, Rights]) -> None:
        self.rights = dict(rights)
        self.passwords = {user: secrets.token_hex(24) for user in rights}

    @classmethod
    def for_one_run(cls, run: str, agents: Sequence[AgentSpec], external: Sequence[str] = ()) -> Self:
        """There is a user for each agent, for the program of each `external` one, and for the recorder."""
        topics = Topics(run)
        recorder = Rights(reads=[topics.status(agent.id) for agent in agents], writes=[f"{topics.control}/#"])
        return cls(
            {RECORDER: recorder, "health": Rights([], ["health"]), **_rights_of_agents(topics, agents, external)}
        )

    @classmethod
    def for_several_machines(cls, run: str, remote: Sequence[AgentSpec], external: Sequence[str]) -> Self:
        """The host has one user for all that it starts. Each remote agent and each program has its own."""
        everything = [Topics(run).everything]
        return cls({HOST: Rights(everything, everything), **_rights_of_agents(Topics(run), remote, external)})

    @classmethod
    def for_a_deployment(cls, name: str, agents: Sequence[AgentSpec], *, shares_readings: bool) -> Self:
        """There is a user for each node, and one for the observer, which writes nothing."""
        topics = Topics(name)
        observer = Rights(reads=[], writes=[])
        rights = {OBSERVER: observer}
        for agent in agents:
            readings = [topics.readings(agent.id), topics.claims(agent.id)]
            shown = [topics.estimate(agent.id), *[topics.shared(agent.id)] * shares_readings]
            reads = [*topics.read_by(agent), *readings]
            rights[user_of(agent.id, "node")] = Rights(reads, writes=[*topics.written_by(agent), *readings, *shown])
            observer.reads.extend(shown)
        return cls(rights)

    def access(self, broker: Access, agent: str | None, role: str = "agent") -> Access:
        """For one agent, or its "program", or for the recorder."""
        user = RECORDER if agent is None else user_of(agent, role)
        return replace(broker, username=user, password=self.passwords[user])

    def mosquitto_files(self, listener: Sequence[str], *, retains: bool = False) -> dict[str, str]:
        """Gives the text of each, by name. The `listener` is the first lines of the configuration."""
        access_list = []
        for user, (reads, writes) in self.rights.items():
            access_list += [f"user {user}", *(f"topic read {each}" for each in reads)]
            access_list += [*(f"topic write {each}" for each in writes), ""]
        settings = [
            *listener,
            "allow_anonymous false",
            "password_file passwords",
            "acl_file acl",
            "persistence false",
            f"retain_available {str(retains).lower()}",
            "set_tcp_nodelay true",
            "max_queued_messages 20000",
            f"max_packet_size {2 * MAX_MESSAGE_BYTES}",
            "log_dest stderr",
            "log_type error",
            "log_type warning",
            # Read only when started as root: it would otherwise become a user that cannot open these files.
            "user root",
        ]
        return {
            "acl": "\n".join(access_list),
            "passwords": "".join(password_line(*login) for login in self.passwords.items()),
            "mosquitto.conf": "\n".join(settings) + "\n",
        }

    def write_config(self, folder: Path, bind: str, port: int, owner: int | None = None) -> None:
        """Mosquitto must be started in `folder`, which a container may mount anywhere."""
        # For a health check: mosquitto_pub reads its options from this file in $XDG_CONFIG_HOME.
        health_check = {"mosquitto_pub": f"-p {port}\n-u health\n-P {self.passwords['health']}\n"}
        for name, text in (health_check | self.mosquitto_files([f"listener {port} {bind}"])).items():
            write_private(folder / name, text, owner)


def _rights_of_agents(topics: Topics, agents: Sequence[AgentSpec], external: Sequence[str]) -> dict[str, Rights]:
    rights = {}
    for agent in agents:
        reads = [topics.control, topics.command(agent.id), *topics.read_by(agent)]
        writes = [*topics.written_by(agent), topics.status(agent.id)]
        if agent.id in external:
            reads.append(topics.answer(agent.id))
            writes.append(topics.ask(agent.id))
        rights[user_of(agent.id)] = Rights(reads, writes)
    for name in external:
        rights[user_of(name, "program")] = Rights(reads=[topics.ask(name)], writes=[topics.answer(name)])
    return rights


def user_of(agent: str, role: str = "agent") -> str:
    return f"{role}-{slug(agent)}"


def password_line(user: str, password: str) -> str:
    """As `mosquitto_passwd` writes it, which is not installed everywhere."""
    salt = hashlib.sha256(f"{user}:{password}".encode()).digest()[:12]  # so that the same login has the same line
    rounds = 101  # Mosquitto's own default. The passwords are long and random, so more would add nothing.
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, rounds)
    return f"{user}:$7${rounds}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}\n"


def write_private(path: Path, text: str, owner: int | None = None) -> None:
    """For its owner's eyes only, and whole or not at all."""
    write_atomically(path, text.encode(), FOR_OWNER_ONLY, owner)
