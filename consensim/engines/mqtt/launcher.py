"""The MQTT engine on this machine: a broker, and a process for each agent."""

import secrets
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager

from agent.costs.spec import EXPRESSION
from agent.errors import name_agents
from agent.mqtt.access import Access
from agent.mqtt.connection import on_own_loop
from agent.process.children import Child, stop_all
from agent.process.config import AgentConfig, Timing
from agent.process.nursery import CAN_FORK, Nursery
from agent.spec import Brief
from agent.step import BLOW_UP_LIMIT
from broker.choice import BrokerChoice
from broker.launch import running_broker
from consensim.engines.mqtt.guests import Guests, PlaceForLogins, say
from consensim.engines.mqtt.link_requests import LinkRequests
from consensim.engines.mqtt.recorder import Recorder
from consensim.engines.mqtt.telemetry import Telemetry
from consensim.engines.outcome import Outcome
from consensim.engines.shipping import code_for
from scenarios.setup import RunSetup

MAX_RESTARTS = 3
FOR_EXPRESSIONS = ("agent.expressions.compiling", "agent.expressions.convexity")


def new_run_id() -> str:
    return secrets.token_hex(8)


def make_configs(
    setup: RunSetup, run: str, access: Callable[[str], Access], timing: Timing, blow_up_limit: float = BLOW_UP_LIMIT
) -> list[AgentConfig]:
    return [
        AgentConfig(
            run, setup.spec, agent, access(agent.id), timing, code_for([Brief(setup.spec, (agent,))]), blow_up_limit
        )
        for agent in setup.agents
    ]


@contextmanager
def opened_nursery(setup: RunSetup) -> Iterator[Nursery | None]:
    """It loads its libraries while the launcher is still checking the scenario, and starting the broker."""
    if not CAN_FORK:
        yield None
        return
    has_expressions = any(agent.cost.kind == EXPRESSION for agent in setup.agents)
    with closing(Nursery(["uvloop", *FOR_EXPRESSIONS * has_expressions])) as nursery:
        yield nursery


def run_processes(
    setup: RunSetup,
    choice: BrokerChoice,
    timing: Timing,
    telemetry: Telemetry,
    requests: LinkRequests | None,
    stop: threading.Event,
    blow_up_limit: float,
    guests: Guests,
    folder: PlaceForLogins | None,
    nursery: Nursery | None,
    *,
    talks: bool,
) -> Outcome:
    run = guests.run_id or new_run_id()
    with running_broker(choice, run, setup.agents, guests.external) as broker, ExitStack() as stack:
        configs = [
            guests.configured(each, broker) for each in make_configs(setup, run, broker.access, timing, blow_up_limit)
        ]
        if talks:
            say(broker.in_words)
        if folder:
            stack.enter_context(guests.welcomed(configs, broker, folder))
        for config in configs:
            telemetry.agents[config.agent.id].ticket = config.ticket
        processes = AgentProcesses([config for config in configs if config.ticket is None], nursery)
        roll_call = RollCall(telemetry, guests)

        def supervise() -> str | None:
            roll_call.update()
            return broker.failure() or processes.failure()

        try:
            processes.start()
            recorder = Recorder(setup, run, broker.access(None), timing, telemetry, requests)
            outcome = on_own_loop(recorder.record(stop, supervise))
        finally:
            stop_all(processes.children.values())
    outcome.broker = broker.name
    return outcome


class RollCall:
    """Says whom the run is still waiting for, whenever that changes."""

    def __init__(self, telemetry: Telemetry, guests: Guests) -> None:
        self._agents = telemetry.agents
        self._guests = guests
        self._said = ""

    def update(self) -> None:
        if not self._guests.any:
            return
        unjoined = [name for name in self._guests.remote if self._agents[name].phase in ("unheard", "left")]
        statuses = {name: self._agents[name].status for name in self._guests.external}
        unanswered = [
            name for name, status in statuses.items() if not (status and status.program and status.program.answers)
        ]
        awaited = [f"{name_agents(unjoined)} to join"] if unjoined else []
        awaited += [f"the program of {name_agents(unanswered)}"] if unanswered else []
        text = f"Waiting for {', and for '.join(awaited)}." if awaited else "Everybody is here."
        if text != self._said and not all(agent.phase in ("done", "left") for agent in self._agents.values()):
            self._said = text
            say(text)


class AgentProcesses:
    """Under realtime a killed agent is started again, as a service manager would."""

    def __init__(self, configs: list[AgentConfig], nursery: Nursery | None) -> None:
        self._nursery = nursery
        self._fork = nursery.fork if nursery else None
        self._configs = {config.agent.id: config for config in configs}
        self._restarts = Counter[str]()
        self.children: dict[str, Child] = {}

    def start(self) -> None:
        for name in self._configs:
            self.children[name] = Child("agent", fork=self._fork)
        for name, config in self._configs.items():  # a large config blocks until its agent reads
            self.children[name].tell(config.to_json())

    def failure(self) -> str | None:
        if self._nursery and (ended := self._nursery.server.ended()):
            return f"The process that starts the agents {ended}."
        for name, child in self.children.items():
            if (ended := child.ended()) is None:
                continue
            config = self._configs[name]
            killed = child.process.wait() < 0
            if config.timing.clock == "lockstep" or not killed or self._restarts[name] == MAX_RESTARTS:
                return f"Agent {name} (pid {child.process.pid}) {ended}."
            stop_all([child])
            self._restarts[name] += 1
            self.children[name] = Child("agent", fork=self._fork)
            self.children[name].tell(config.to_json())
        return None
