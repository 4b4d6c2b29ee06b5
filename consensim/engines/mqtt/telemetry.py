"""What the recorder has been told by each agent, and the samples that this adds up to."""

import time
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
from pydantic import TypeAdapter

from agent.arrays import Array
from agent.channel import Tally
from agent.links.ages import AgeRecord
from agent.mqtt.frames import DROP_REASONS
from agent.mqtt.protocol import FAREWELL, AgentStatus
from agent.spec import AgentSpec
from consensim.engines.mqtt.step_logs import ReceivedLog, StepLogs
from consensim.engines.outcome import Settled, StepObserver, Watch
from scenarios.setup import RunSetup

PRESENT_SECONDS = 3.0  # after its last word, an invited agent's place is still its own
_STATUS = TypeAdapter(AgentStatus)


@dataclass
class AgentRecord:
    spec: AgentSpec
    ticket: str | None = None  # if it is invited
    refusal: tuple[str, str] | None = None  # the life of a process that claimed to be this agent, and why it is not
    status: AgentStatus | None = None
    earlier: list[AgentStatus] = field(default_factory=list)  # the last word of each process before this one
    ages: dict[object, AgeRecord] = field(default_factory=dict)  # the latest of each of its lives
    heard_at: float = 0.0
    gone_at: float | None = None
    done_at: float | None = None
    samples_taken: int = 0
    samples_missed: bool = False
    sampled_through: int = -1
    reconnections_at_progress: int = 0  # how often it had reconnected when it last moved on
    log: ReceivedLog | None = None  # where every step is observed

    @property
    def phase(self) -> str:
        return self.status.phase if self.status else "unheard"

    @property
    def step(self) -> int:
        return self.status.step if self.status else 0

    @property
    def lives(self) -> list[AgentStatus]:
        return [*self.earlier, self.status] if self.status else []

    @property
    def reported_through(self) -> int:
        """The step up to which all that it has to tell has come."""
        return min(self.sampled_through, self.log.stop - 1) if self.log else self.sampled_through

    def barrier_for(self, revision: int) -> int | None:
        """Gives the step at which it will wait, once it has answered that revision of its orders."""
        return self.status.barrier if self.status and self.status.revision == revision else None

    def has_finished(self, last_step: int) -> bool:
        status = self.status
        if status is None or status.more_samples or self.samples_missed:
            return False
        if self.log and self.log.stop <= min(last_step, status.step):
            return False
        return status.phase == "done" and status.last_step == last_step


def _reason_to_refuse(agent: AgentRecord, status: AgentStatus) -> str | None:
    if status.ticket != agent.ticket:
        return "it is from an earlier run of the same name, which has finished. Ask the host for a new invitation."
    is_taken = agent.gone_at is None and time.monotonic() - agent.heard_at < PRESENT_SECONDS
    if agent.status and agent.status.life != status.life and is_taken:
        return f"agent {agent.spec.id} has joined already. Stop that copy first, or join as another agent."
    return None


class Telemetry:
    def __init__(
        self,
        setup: RunSetup,
        fields: dict[str, int],
        watch: Watch,
        settled: Settled | None = None,
        observer: StepObserver | None = None,
    ) -> None:
        self.logs = StepLogs(setup.graph.ids, setup.spec.logged_among(fields), observer) if observer else None
        logs = self.logs.by_agent if self.logs else {}
        self.agents = {agent.id: AgentRecord(agent, log=logs.get(agent.id)) for agent in setup.agents}
        self.steps: list[int] = []
        self.samples: list[Array] = []
        self.foreign = 0
        self.settled_at: int | None = None  # the step at which the run may end
        self._settled = settled
        self.progressed_at = time.monotonic()
        self._setup = setup
        self.fields = fields
        self._width = width = sum(fields.values())
        self._watch = watch
        self._partial = defaultdict[int, Array](lambda: np.full((len(self.agents), width), np.nan))

    def receive(self, agent: AgentRecord, payload: bytes) -> None:
        now = time.monotonic()
        if payload == FAREWELL:
            agent.gone_at = agent.gone_at or now
            return
        status = self._read(agent.spec, payload)
        if status is None:
            self.foreign += 1
            return
        if agent.ticket and (reason := _reason_to_refuse(agent, status)):
            agent.refusal = (status.life, reason)
            return
        if agent.status is not None and agent.status.life != status.life:
            agent.earlier.append(agent.status)
            agent.samples_taken = 0
            agent.done_at = None
        if (status.step, status.phase) != (agent.step, agent.phase):
            self.progressed_at = now
            agent.reconnections_at_progress = status.reconnections
        if status.phase == "done":
            agent.done_at = agent.done_at or now
        if status.ages:
            agent.ages[status.life] = status.ages
        agent.status = status
        agent.heard_at = now
        agent.gone_at = now if status.phase == "left" else None
        self._take_samples(agent, status)
        if self.logs and agent.log and status.log:
            agent.log.add(status.log, status.log.unpack(self.logs.width))

    def release(self, through: int, *, last: bool = False) -> None:
        """Hands on the samples and the logs up to a step. With `last`, the run ended there, sampled or not."""
        for step in sorted(step for step in self._partial if step <= through):
            rows = self._partial[step]
            closing = last and step == through and not np.isnan(rows[self._setup.alive_at(step), 0]).any()
            if self.settled_at is None and (self._setup.spec.is_sampled(step) or closing):
                self.steps.append(step)
                self.samples.append(self._partial.pop(step))
                self._watch(step, rows)
                if self._settled and not last and self._settled(step, rows):
                    self.settled_at = step
        if self.logs:
            self.logs.release(through if self.settled_at is None else min(through, self.settled_at))

    def _read(self, agent: AgentSpec, payload: bytes) -> AgentStatus | None:
        try:
            status = _STATUS.validate_json(payload)
            logged = status.log.unpack(self.logs.width) if status.log and self.logs else ()
        except ValueError:
            return None
        if status.log and not 0 <= status.log.kept_from <= status.log.first <= self._setup.spec.steps + 1 - len(logged):
            return None
        steps = [status.step, (status.diverged_at or 1) - 1, *(step for step, _ in status.samples)]
        sound = (
            all(0 <= step <= self._setup.spec.steps for step in steps)
            and all(len(values) == self._width for _, values in status.samples)
            and [len(counts) for counts in status.tallies] == [len(Tally)] * len(agent.links)
            and {source for source, _ in status.waiting} <= {link.source for link in agent.links}
            and len(status.transits) in (0, len(agent.links))
            and (status.ages is None or status.ages.is_sound(self._setup.spec.steps))
            and set(status.dropped) == set(DROP_REASONS)
        )
        return status if sound else None

    def _take_samples(self, agent: AgentRecord, status: AgentStatus) -> None:
        agent.samples_missed = status.first_sample > agent.samples_taken
        if agent.samples_missed:
            return
        position = self._setup.graph.index[agent.spec.id]
        for step, values in status.samples[agent.samples_taken - status.first_sample :]:
            agent.samples_taken += 1
            agent.sampled_through = max(agent.sampled_through, step)
            if not self.steps or step > self.steps[-1]:
                self._partial[step][position] = values
        if not status.more_samples and status.phase in ("running", "done"):
            agent.sampled_through = max(agent.sampled_through, status.step)
