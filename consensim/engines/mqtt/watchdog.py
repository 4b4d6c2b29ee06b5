"""No wait is endless: when to give up on an agent or on the run, and what to say."""

import time

from agent.errors import join_some, name_agents
from agent.mqtt.connection import Connection
from agent.process.config import Timing
from consensim.engines.comparison import buffer_advice
from consensim.engines.mqtt.telemetry import AgentRecord, Telemetry

RETURN_SECONDS = 5.0  # how long an agent whose connection broke has to come back
SILENT_SECONDS = 2.0
FRUITLESS_RECONNECTIONS = 5  # of one agent, without a step between them, while the recorder's connection holds
ABSENT = ("unheard", "left")
_SETTING = "(see --timeout, or TIMEOUT under compose)"


class Watchdog:
    def __init__(self, telemetry: Telemetry, connection: Connection, timing: Timing) -> None:
        self._telemetry = telemetry
        self._connection = connection
        self._timing = timing

    def present(self) -> list[AgentRecord]:
        """Under realtime the run goes on without an agent that has gone."""
        agents = self._telemetry.agents.values()
        return [agent for agent in agents if self._timing.clock == "lockstep" or not self._is_lost(agent)]

    def failure(self, *, started: bool) -> str | None:
        connection = self._connection
        timing = self._timing
        agents = self._telemetry.agents
        patience = timing.timeout if started else timing.start_timeout
        if not connection.connected and time.monotonic() - connection.changed_at > patience:
            return f"The broker stayed away for {patience:g} s {_SETTING}. {connection.trouble}"
        if connection.refusal:
            return connection.refusal
        for name, agent in agents.items():
            if cut_off := self._is_cut_off_again_and_again(name, agent):
                return cut_off
            if agent.status and agent.status.error:
                return f"Agent {name} stopped on an error: {agent.status.error}"
            if started and timing.clock == "lockstep" and (agent.earlier or self._has_left(agent)):
                return f"Agent {name} was stopped or killed, and a lockstep run cannot go on without it."
        has_stalled = self._since(self._telemetry.progressed_at) > patience
        if silent_program := self._silent_program(timing.timeout / 2 if has_stalled else timing.timeout):
            return silent_program
        if has_stalled and (
            absent := [name for name, agent in agents.items() if agent.ticket and agent.phase in ABSENT]
        ):
            return f"The run waited in vain for {name_agents(absent)} to join, for {patience:g} s {_SETTING}."
        if has_stalled:
            return f"The run stalled for {patience:g} s {_SETTING}: {self._explain_stall()}."
        return None

    def _silent_program(self, seconds: float) -> str | None:
        for name, agent in self._telemetry.agents.items():
            program = agent.status.program if agent.status else None
            if program and program.silent_seconds > seconds and self._since(0) > seconds:
                heard = "It never answered." if not program.answers else "It has stopped answering."
                last = f"Its last bad answer was {program.last_bad}." if program.last_bad else heard
                return (
                    f"The program of agent {name} gave no good answer for {self._timing.timeout:g} s (see --timeout). "
                    f"{last} Expected: {program.expected}. {buffer_advice(program)}"
                )
        return None

    def _is_cut_off_again_and_again(self, name: str, agent: AgentRecord) -> str | None:
        """A broker answers a packet past its limit by closing the connection, and gives no reason."""
        status = agent.status
        if status is None:
            return None
        beyond_our_own = status.reconnections - max(agent.reconnections_at_progress, self._connection.reconnections)
        if beyond_our_own < FRUITLESS_RECONNECTIONS:
            return None
        return (
            f"The broker closed the connection of agent {name} again and again: it reconnected "
            f"{status.reconnections} times. Its messages have up to {status.largest_message:,} bytes. Raise the "
            "broker's limit on packets above that (max_packet_size in Mosquitto)."
        )

    def _has_left(self, agent: AgentRecord) -> bool:
        return agent.gone_at is not None and self._since(agent.gone_at) > RETURN_SECONDS

    def _is_lost(self, agent: AgentRecord) -> bool:
        silent = agent.status is not None and self._since(agent.heard_at) > self._timing.timeout
        return silent or self._has_left(agent)

    def _since(self, moment: float) -> float:
        """Time without a broker is held against nobody."""
        connection = self._connection
        return time.monotonic() - max(moment, connection.changed_at) if connection.connected else 0.0

    def _explain_stall(self) -> str:
        agents = self._telemetry.agents
        quiet = min(SILENT_SECONDS, self._timing.timeout / 2)
        silent = [name for name, agent in agents.items() if self._since(agent.heard_at) > quiet]
        waits = sorted(
            (source not in silent, f"agent {name} waits for frame {frame} of agent {source}")
            for name, agent in agents.items()
            if agent.status and name not in silent
            for source, frame in agent.status.waiting
        )
        parts = [f"nothing is heard from {name_agents(silent)}"] if silent else []
        parts += [join_some([wait for _, wait in waits], 5)] if waits else []
        return "; ".join(parts) or "the agents do not hear the recorder, so check the broker's access list"
