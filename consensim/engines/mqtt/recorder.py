"""The recorder: starts the agents together, collects their samples, and ends the run. It relays no state."""

import asyncio
import contextlib
import math
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from agent.mqtt.access import Access
from agent.mqtt.connection import Connection
from agent.mqtt.frames import NUMBER
from agent.mqtt.protocol import MAX_LEAD, Command, Control, Topics, to_json
from agent.process.config import Timing
from consensim.engines.mqtt.lateness import Lateness
from consensim.engines.mqtt.link_requests import LinkRequests
from consensim.engines.mqtt.telemetry import AgentRecord, Telemetry
from consensim.engines.mqtt.totals import total_up
from consensim.engines.mqtt.watchdog import Watchdog
from consensim.engines.outcome import Ending, Outcome
from consensim.engines.preflight import planned_frame_width
from scenarios.setup import RunSetup

TICK_SECONDS = 0.1
AGENTS_PER_TICK = 8  # each broadcast reaches every agent and draws a status, so more agents get longer ticks
RESEND_TICKS = 5
LEAVE_SECONDS = 2.0
HEAD_START_SECONDS = 0.1  # under realtime, so that all hear of step 0 before it is due
NOTICE_TICKS = 4  # so that all agents hear of an intervention before its step
SHORTEST_LEAD = 256  # steps: with fewer, agents would stand waiting for the recorder's next tick
BYTES_IN_FLIGHT = 2**24  # bounds what an agent may be sent ahead of its step


class _BlowUp(NamedTuple):
    """The least is the one that the batch engine would report too."""

    step: int
    position: int
    agent: str


class Recorder:
    def __init__(
        self,
        setup: RunSetup,
        run: str,
        access: Access,
        timing: Timing,
        telemetry: Telemetry,
        requests: LinkRequests | None,
    ) -> None:
        self._setup = setup
        self._timing = timing
        self._telemetry = telemetry
        self._requests = requests
        self._topics = Topics(run)
        self._by_topic = {self._topics.status(name): agent for name, agent in telemetry.agents.items()}
        self._connection = Connection(access, list(self._by_topic), self._deliver, timing.timeout)
        self._watchdog = Watchdog(telemetry, self._connection, timing)
        self._control = Control(last_step=setup.spec.steps)
        frame_bytes = NUMBER.itemsize * planned_frame_width(setup, setup.algorithm)
        self._lead = min(MAX_LEAD, max(SHORTEST_LEAD, BYTES_IN_FLIGHT // frame_bytes))
        self._tick = TICK_SECONDS * max(1, len(setup.agents) / AGENTS_PER_TICK)
        self._origin = math.inf  # when step 0 was due
        self._resent_at = 0.0
        self._news = asyncio.Event()
        self._connection.on_connect = self._news.set

    async def record(self, stop: threading.Event, supervise: Callable[[], str | None]) -> Outcome:
        """`supervise` looks after any local processes, and says why the run cannot go on."""
        maintaining = asyncio.create_task(self._connection.maintain())
        try:
            while not (verdict := self._decide(stop, supervise)):
                self._steer()
                await self._broadcast()
            ending, cause = verdict
            ended_at = time.monotonic()
            present = self._watchdog.present()
            await self._dismiss(present)
        finally:
            maintaining.cancel()
            await asyncio.wait([maintaining], timeout=1)
        if ending in ("finished", "diverged"):
            self._telemetry.release(self._control.last_step, last=True)
            ended_at = max(agent.done_at or 0.0 for agent in present)
        else:
            self._release(present)
        changes = self._requests.applied if self._requests else []
        seconds = max(0.0, ended_at - self._origin)
        outcome = total_up(self._setup, self._timing, self._telemetry, changes, ending, cause, seconds)
        outcome.interventions = self._requests.interventions if self._requests else []
        return outcome

    def _deliver(self, topic: str, payload: bytes) -> None:
        if agent := self._by_topic.get(topic):
            phase = agent.phase
            self._telemetry.receive(agent, payload)
            if agent.phase != phase and all(other.phase == agent.phase for other in self._by_topic.values()):
                self._news.set()

    def _decide(self, stop: threading.Event, supervise: Callable[[], str | None]) -> tuple[Ending, str] | None:
        control = self._control
        if stop.is_set():
            return "interrupted", ""
        if cause := supervise() or self._watchdog.failure(started=control.phase == "run"):
            return "failed", cause
        blow_ups = [
            _BlowUp(agent.status.diverged_at, position, name)
            for position, (name, agent) in enumerate(self._telemetry.agents.items())
            if agent.status and agent.status.diverged_at
        ]
        if self._requests:
            control.last_step = min(control.last_step, self._requests.last_step)
        if blow_ups:
            control.last_step = min(blow_ups).step - 1
        present = self._watchdog.present()
        self._release(present)
        if (settled := self._telemetry.settled_at) is not None:  # whatever came after that does not count
            control.last_step = settled
            blow_ups = []
        if present and all(agent.has_finished(control.last_step) for agent in present):
            return ("diverged", min(blow_ups).agent) if blow_ups else ("finished", "")
        return None

    def _steer(self) -> None:
        control = self._control
        agents = self._telemetry.agents.values()
        if control.phase == "gather" and all(agent.phase == "ready" for agent in agents):
            control.phase = "greet"
        elif control.phase == "greet" and all(agent.phase == "primed" for agent in agents):
            control.phase = "run"
            head_start = HEAD_START_SECONDS if self._timing.clock == "realtime" else 0.0
            self._origin = time.monotonic() + head_start
            for agent in agents:
                agent.earlier.clear()  # a restart before step 0 changes nothing
        present = self._watchdog.present()
        slowest = min((agent.step for agent in present), default=0)
        logs = self._telemetry.logs
        control.log_from = logs.stop if logs else 0
        control.horizon = (min(slowest, logs.stop) if logs else slowest) + self._lead
        control.keep_from = max(0, slowest - self._setup.longest_delay - 1)
        if self._requests and control.phase == "run":
            self._serve(self._requests, present)
        self._send_commands()

    def _serve(self, requests: LinkRequests, present: list[AgentRecord]) -> None:
        steps_per_second = self._timing.speed / self._setup.spec.step_size
        due = math.ceil((time.monotonic() - self._origin) * steps_per_second)
        notice = math.ceil(NOTICE_TICKS * self._tick * steps_per_second)
        barriers = {agent.spec.id: agent.barrier_for(requests.revision) for agent in present}
        requests.serve(max(1, due + 1), notice, barriers)
        requests.announce_lateness(Lateness(self._setup, self._timing, self._telemetry.agents).for_a_watcher())

    def _release(self, present: list[AgentRecord]) -> None:
        through = min((agent.reported_through for agent in present), default=-1)
        self._telemetry.release(min(through, self._control.last_step))

    def _send_commands(self) -> None:
        now = time.monotonic()
        agents = self._telemetry.agents
        owed: dict[str, int] = {}
        # A swallowed frame soon halts everyone. Resending sooner would only load a broker that is slow.
        if now - max(self._resent_at, self._telemetry.progressed_at) > RESEND_TICKS * self._tick:
            self._resent_at = now
            for agent in agents.values():
                for source, frame in agent.status.waiting if agent.status else ():
                    if agents[source].step >= frame:
                        owed[source] = min(frame, owed.get(source, frame))
        for name, agent in agents.items():
            command = Command(owed.get(name), agent.samples_taken if agent.samples_missed else None)
            if agent.log and agent.log.has_a_hole:
                command.resend_log_from = agent.log.stop
            if self._requests and agent.status and agent.status.revision != self._requests.revision:
                command.orders = self._requests.orders_for(name)
            if agent.ticket and agent.status and agent.status.phase == "ready":
                command.admitted = agent.status.life
            command.refused, agent.refusal = agent.refusal, None
            if command != Command():
                self._connection.send(self._topics.command(name), to_json(command))

    async def _broadcast(self) -> None:
        elapsed = time.monotonic() - self._origin if self._control.phase == "run" else 0.0
        self._connection.send(self._topics.control, to_json(replace(self._control, elapsed=elapsed)))
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._news.wait(), self._tick)
        self._news.clear()

    async def _dismiss(self, present: list[AgentRecord]) -> None:
        self._control.phase = "stop"
        deadline = time.monotonic() + LEAVE_SECONDS
        while self._connection.connected and time.monotonic() < deadline:
            await self._broadcast()
            if all(agent.gone_at or not agent.status for agent in present):
                return
