"""A broker for the length of one run."""

import json
import socket
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from agent.errors import BrokerError, InputError
from agent.mqtt.access import Access
from agent.mqtt.connection import probe
from agent.process.children import Child, stop_all
from agent.spec import AgentSpec
from broker.access_list import Logins
from broker.choice import BrokerChoice, find_mosquitto

LOOPBACK = "127.0.0.1"
START_SECONDS = 30.0
POLL_SECONDS = 0.005


@dataclass(frozen=True)
class RunningBroker:
    name: str
    address: Access
    logins: Logins | None = None
    child: Child | None = None
    remark: str = ""  # why it is not the one that was preferred

    @property
    def in_words(self) -> str:
        kind = {"mosquitto": "a private Mosquitto", "embedded": "the embedded one", "own": "your own"}[self.name]
        return f"The broker is {kind}, at {self.address.address}. {self.remark}".strip()

    def access(self, agent: str | None, role: str = "agent") -> Access:
        """For one agent, or its "program", or for the recorder."""
        return self.logins.access(self.address, agent, role) if self.logins else self.address

    def failure(self) -> str | None:
        ended = self.child.ended() if self.child else None
        return f"The {self.name} broker {ended}." if ended else None


@contextmanager
def running_broker(
    choice: BrokerChoice, run: str, agents: Sequence[AgentSpec], external: Sequence[str] = ()
) -> Iterator[RunningBroker]:
    if isinstance(choice, Access):
        yield RunningBroker("own", choice)
        return
    with ExitStack() as stack:
        try:
            broker = stack.enter_context(
                _private("embedded" if choice == "embedded" else "mosquitto", run, agents, external)
            )
        except (InputError, BrokerError) as error:
            if choice != "auto":
                raise
            is_installed = isinstance(error, BrokerError)
            remark = str(error) if is_installed else "With Mosquitto installed, runs are about twice as fast."
            broker = replace(stack.enter_context(_private("embedded", run, agents, external)), remark=remark)
        yield broker


@contextmanager
def _private(choice: str, run: str, agents: Sequence[AgentSpec], external: Sequence[str]) -> Iterator[RunningBroker]:
    address = Access(LOOPBACK, free_port())
    with ExitStack() as stack:
        logins = Logins.for_one_run(run, agents, external)
        if choice == "embedded":
            child = Child("broker.embedded", str(address.port))
            child.tell(json.dumps({"rights": logins.rights, "passwords": logins.passwords}))
        else:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="consensim-")))
            logins.write_config(folder, LOOPBACK, address.port)
            child = Child("broker.keeper", find_mosquitto(), str(folder))
        stack.callback(stop_all, [child])
        broker = RunningBroker(choice, address, logins, child)
        _wait_until_listening(broker)
        if choice != "embedded":
            _try_a_login(broker)
        child.forget_log()
        yield broker


def _try_a_login(broker: RunningBroker) -> None:
    """Mosquitto before 2.0 starts and listens, but drops the passwords, whose form it does not know."""
    try:
        probe(broker.access(None), START_SECONDS)
    except BrokerError:
        raise BrokerError(
            broker.failure()
            or "Mosquitto started, but refused the login that was made for it, as releases before 2.0 do. "
            "Install a later one, or use --broker embedded."
        ) from None


def free_port() -> int:
    with socket.socket() as trial:
        trial.bind((LOOPBACK, 0))
        return int(trial.getsockname()[1])


def _wait_until_listening(broker: RunningBroker) -> None:
    deadline = time.monotonic() + START_SECONDS
    while time.monotonic() < deadline:
        if failure := broker.failure():
            raise BrokerError(failure)
        with socket.socket() as trial:
            if trial.connect_ex((LOOPBACK, broker.address.port)) == 0:
                return
        time.sleep(POLL_SECONDS)
    raise BrokerError(f"The {broker.name} broker did not listen within {START_SECONDS:g} s.")
