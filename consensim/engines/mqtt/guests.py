"""Agents that the run does not wholly provide: external ones, with their programs, and remote ones, by invitation."""

import json
import re
import secrets
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol, Self

from agent.algorithms.base import sends_by_link
from agent.costs import function_names
from agent.errors import InputError, located
from agent.mqtt.access import Access
from agent.mqtt.protocol import Topics, file_stem
from agent.process.config import AgentConfig
from agent.process.invitation import FINISHED, write_invitation
from broker.launch import RunningBroker
from scenarios.setup import RunSetup

Ids = str | int | Iterable[str | int] | None


class PlaceForLogins(Protocol):
    """The run's results folder."""

    path: Path

    def write_private(self, name: str, text: str) -> None: ...


@dataclass(frozen=True)
class Guests:
    external: tuple[str, ...] = ()
    remote: tuple[str, ...] = ()
    run_id: str | None = None

    @classmethod
    def read(cls, setup: RunSetup, external: Ids, remote: Ids, run_id: str | None) -> Self:
        if run_id is not None and not re.fullmatch(r"[A-Za-z0-9_-]{1,64}", str(run_id)):
            raise InputError(f"--run-id: {run_id!r} will not do in a topic. Use up to 64 letters, digits, - and _.")
        guests = cls(_ids("--external", external, setup), _ids("--remote", remote, setup), run_id and str(run_id))
        if guests.external and sends_by_link(setup.algorithm):
            raise InputError(
                f"--external: {setup.spec.algorithm} sends each neighbour its own frame, and a program's answer holds "
                "only one. Use --remote, or another algorithm."
            )
        if function_names(agent.cost for agent in setup.agents if agent.id in guests.remote):
            raise InputError("--remote: an invitation cannot hold a Python function. Write that cost as a plugin.")
        return guests

    @property
    def any(self) -> bool:
        return bool(self.external or self.remote)

    def configured(self, config: AgentConfig, broker: RunningBroker) -> AgentConfig:
        name = config.agent.id
        config = replace(config, is_external=name in self.external)
        if name in self.remote:
            return replace(config, ticket=secrets.token_hex(8), access=_to_hand_out(config.access, broker))
        return config

    @contextmanager
    def welcomed(self, configs: list[AgentConfig], broker: RunningBroker, folder: PlaceForLogins) -> Iterator[None]:
        """Writes the files that they need, and says where those are. Afterwards the files hold nothing."""
        files = []
        try:
            for config in configs:
                name = config.agent.id
                if config.is_external:
                    files.append(file := f"logins/{file_stem(name)}.json")
                    login = _login(config, broker)
                    folder.write_private(file, json.dumps(login, indent=2))
                    where = "Its login is in" if broker.logins else "These are also in"
                    say(
                        f"Agent {name} waits for your program, on the broker at {broker.address.address}.\n"
                        f"  It asks on       {login['ask']}\n  You answer on    {login['answer']}\n"
                        f"  {where} {folder.path / file}"
                    )
                if config.ticket:
                    files.append(file := f"invitations/{file_stem(name)}.json")
                    folder.write_private(file, write_invitation(config))
                    say(f"Agent {name} is invited. Start it with: consensim join {folder.path / file}")
            if self.remote and broker.name != "own":
                say("Only this machine can reach a private broker. For others, give your own with --broker.")
            yield
        finally:
            for file in files:
                with suppress(InputError):  # the run's results matter more
                    folder.write_private(file, FINISHED)


def say(text: str) -> None:
    with suppress(OSError):  # the terminal has gone, and the results must still be written
        print(text, file=sys.stderr, flush=True)


def _ids(option: str, given: Ids, setup: RunSetup) -> tuple[str, ...]:
    if isinstance(given, str | int):
        given = [given] if str(given) in setup.graph.index else [part.strip() for part in str(given).split(",")]
    names = tuple(dict.fromkeys(map(str, given or ())))
    with located(option):
        for name in names:
            setup.graph.require_agent(name)
    return names


def _to_hand_out(access: Access, broker: RunningBroker) -> Access:
    """The login to the user's own broker stays with the user."""
    return access if broker.logins else Access(access.host, access.port, tls=access.tls)


def _login(config: AgentConfig, broker: RunningBroker) -> dict[str, object]:
    name = config.agent.id
    access = _to_hand_out(broker.access(name, "program"), broker)
    topics = Topics(config.run)
    where = {"host": access.host, "port": access.port, "tls": access.tls}
    login = {"username": access.username, "password": access.password} if broker.logins else {}
    return {"id": name, **where, **login, "ask": topics.ask(name), "answer": topics.answer(name)}
