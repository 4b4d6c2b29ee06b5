"""An agent's part in one run: subscribe, greet, step, report, leave."""

import asyncio
import os
import secrets
import time
from functools import partial
from typing import Literal

from agent.errors import BrokerError, InputError, UserCodeError
from agent.mqtt.connection import Connection
from agent.mqtt.device_messages import STOP
from agent.mqtt.frames import BATCH_BYTES
from agent.mqtt.protocol import (
    FAREWELL,
    AgentStatus,
    BadMessage,
    Command,
    Control,
    Topics,
    read_command,
    read_control,
    to_json,
)
from agent.process.clocks import CLOCKS
from agent.process.config import AgentConfig
from agent.process.node import Node
from agent.process.program import Program
from agent.stages.external import External
from agent.step import Cohort
from agent.usercode import blaming_user_code

# Between these two, an agent answers each of the recorder's broadcasts with a status.
SHORTEST_REPORT_SECONDS = 0.1
LONGEST_REPORT_SECONDS = 1.0
CLEAN_UP_SECONDS = 1.0
BYTES_PER_NUMBER = 25  # the most that a float and its comma take in JSON
BYTES_PER_SAMPLE = 16  # for its step and its brackets
BYTES_PER_LINK = 200  # for its counts
BYTES_OF_AGES = 20_000
AGES_PERIOD_SECONDS = 1.0  # the record of ages is too large to go into every status
STATUSES_AT_ONCE = 5  # where one cannot hold all the samples that wait
ADMISSION_SECONDS = 6.0  # for an invited agent to hear that its run is going on
CLOCK_DRIFT = 5e-4  # the most by which two clocks' rates are taken to differ: five times a cheap crystal's error
GRACE_SECONDS = 3.0  # the recorder gives up first, so that it can say why


class Session:
    """Three tasks run side by side: one keeps the connection up, one steps, and one reports to the recorder."""

    def __init__(self, config: AgentConfig) -> None:
        agent = config.agent
        topics = Topics(config.run)
        self._config = config
        self._topics = topics
        self._links = {topic: index for index, topic in enumerate(topics.read_by(agent))}
        self._status_topic = topics.status(agent.id)
        self._life = secrets.token_hex(8)
        self._answer_topics = [topics.answer(agent.id)] if config.is_external else []
        self._connection = Connection(
            config.access,
            [*self._links, *self._answer_topics, topics.control, topics.command(agent.id)],
            self._deliver,
            config.timing.timeout,
            will=(self._status_topic, FAREWELL),
        )
        self._connection.on_connect = self._send_status
        clock = CLOCKS[config.timing.clock]
        cohort = Cohort([config.brief], further=[External] if config.is_external else [], traces=clock.traces)
        publishers = [partial(self._connection.send, topic) for topic in topics.written_by(agent)]
        self._node = node = Node(config.brief, cohort, config.run, publishers, config.blow_up_limit)
        self._clock = clock(node, config.timing.speed)
        if external := cohort.stage(External):
            self._clock.program = Program(
                node, external, topics.ask(agent.id), self._connection.send, config.timing.timeout
            )
        self._is_admitted = config.ticket is None
        self._phase: Literal["ready", "primed", "running", "done", "left"] = "ready"
        self._ended = asyncio.Future[None]()
        self._began_at = self._heard_at = self._reported_at = time.monotonic()
        self._last_step = config.spec.steps
        self._samples_sent = 0
        self._ages_due = 0.0
        self._revision = 0  # of the orders that it follows
        self._error: str | None = None
        self._was_called = False

    async def run(self) -> None:
        jobs = (self._connection.maintain(), self._work(), self._keep_reporting())
        tasks = [*map(asyncio.create_task, jobs), self._ended]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            self._phase = "left"
            if self._clock.program:
                self._connection.send(self._topics.ask(self._config.agent.id), STOP)
            self._send_status()
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks, timeout=CLEAN_UP_SECONDS)

    async def _work(self) -> None:
        node = self._node
        try:
            with blaming_user_code():
                rejoining = await self._greet()
                self._enter("running")
                node.origin = self._heard_at - node.control.elapsed
                await self._clock.run(rejoining=rejoining)
        except UserCodeError as error:
            self._error = str(error)
        node.waiting.clear()
        while True:  # a divergence elsewhere can move the last step back
            self._last_step = node.control.last_step
            node.sample_last_step()
            self._enter("done")
            while self._last_step == node.control.last_step:
                await node.pause()

    async def _greet(self) -> bool:
        """Until the start signal. True where the run had begun already."""
        node = self._node
        while node.control.phase == "gather" or not self._is_admitted:
            await node.pause()
        rejoining = node.control.phase == "run"
        if not rejoining:
            if self._clock.program:
                await self._clock.program.start()
            node.share()
            node.flush()
            node.waiting.update({link: 0 for link, rows in enumerate(node.received.pending) if 0 not in rows})
            while node.waiting:
                await node.pause()
            self._enter("primed")
        while node.control.phase != "run":
            await node.pause()
        return rejoining

    def _enter(self, phase: Literal["primed", "running", "done"]) -> None:
        self._phase = phase
        self._send_status()

    async def _keep_reporting(self) -> None:
        timing = self._config.timing
        while True:
            await asyncio.sleep(SHORTEST_REPORT_SECONDS)
            is_overdue = time.monotonic() - self._reported_at > LONGEST_REPORT_SECONDS
            if self._heard_at > self._reported_at or is_overdue:
                self._send_status()
            if not self._is_admitted and time.monotonic() - self._began_at > ADMISSION_SECONDS:
                cause = "" if self._connection.connected else self._connection.trouble
                raise InputError(f"its run does not answer, so it has finished, or is on another broker. {cause}")
            is_early = self._phase == "ready" and self._config.ticket is None  # the recorder may not be up yet
            patience = timing.start_timeout if is_early else timing.timeout
            if time.monotonic() - self._heard_at > patience + GRACE_SECONDS:
                cause = "" if self._connection.connected else self._connection.trouble
                raise BrokerError(f"no word from the recorder for {patience:g} s. {cause}")

    def _send_status(self) -> None:
        self._reported_at = time.monotonic()
        for _ in range(STATUSES_AT_ONCE):
            if not (self._send_one_status() and self._has_unsent()):
                return

    def _has_unsent(self) -> bool:
        node = self._node
        return self._samples_sent < len(node.samples) or bool(node.log and node.log.has_unsent)

    def _send_one_status(self) -> bool:
        node = self._node
        first = self._samples_sent
        ages = None
        if node.finished or time.monotonic() >= self._ages_due:
            ages = self._clock.ages()
            self._ages_due = time.monotonic() + AGES_PERIOD_SECONDS
        room = BATCH_BYTES - BYTES_PER_LINK * len(node.agent.links) - (BYTES_OF_AGES if ages else 0)
        logged, next_to_log = node.log.unsent(room // 2) if node.log else (None, 0)
        room -= len(logged.rows) if logged else 0
        sample_bytes = BYTES_PER_SAMPLE + BYTES_PER_NUMBER * sum(node.cohort.fields.values())
        samples = node.samples[first : first + max(1, room // sample_bytes)]
        status = AgentStatus(
            pid=os.getpid(),
            life=self._life,
            phase=self._phase,
            step=node.step,
            last_step=self._last_step,
            first_sample=first,
            more_samples=first + len(samples) < len(node.samples),
            samples=samples,
            tallies=self._clock.tallies().T.tolist(),
            frames_sent=[buffer.frames_sent for buffer in node.outgoing],
            dropped=node.received.dropped,
            waiting=[(node.agent.links[link].source, frame) for link, frame in node.waiting.items()],
            revision=self._revision,
            barrier=self._clock.barrier,
            lag=self._clock.lag,
            diverged_at=node.diverged_at,
            error=self._error or self._connection.refusal,
            transits=self._clock.transits(),
            ages=ages,
            program=self._clock.program.status() if self._clock.program else None,
            ticket=self._config.ticket,
            reconnections=self._connection.reconnections,
            largest_message=self._connection.largest_message,
            log=logged,
        )
        sent = self._connection.send(self._status_topic, to_json(status))
        if sent:
            self._samples_sent += len(samples)
            if node.log:
                node.log.go_on_from(next_to_log)
        return sent

    def _deliver(self, topic: str, payload: bytes) -> None:
        link = self._links.get(topic)
        if link is not None:
            try:
                self._node.received.receive(link, payload)
            except Exception as bug:
                self._end(bug)
        elif self._clock.program and topic in self._answer_topics:
            self._clock.program.receive(payload)
        else:
            # Obeying may send, which the client does not allow while it delivers.
            asyncio.get_running_loop().call_soon(self._obey, topic, payload)

    def _obey(self, topic: str, payload: bytes) -> None:
        try:
            message = read_control(payload) if topic == self._topics.control else read_command(payload)
        except BadMessage:
            self._node.received.dropped["foreign"] += 1
            return
        try:
            if isinstance(message, Control):
                self._follow(message)
            else:
                self._carry_out(message)
        except Exception as bug:  # the loop would only log it, and the run would go on without us knowing
            self._end(bug)

    def _end(self, bug: Exception | None = None) -> None:
        if self._ended.done():
            return
        if bug:
            self._ended.set_exception(bug)
        else:
            self._ended.set_result(None)

    def _follow(self, control: Control) -> None:
        node = self._node
        node.control = control
        now = time.monotonic()
        if node.origin is not None and control.phase == "run":
            # No machine's date is used. Their clocks may still run at different rates, so this follows the recorder's.
            most = CLOCK_DRIFT * (now - self._heard_at)
            node.origin += min(max(now - control.elapsed - node.origin, -most), most)
        self._heard_at = now
        for buffer in node.outgoing:
            buffer.forget_before(control.keep_from)
        if node.log:
            node.log.forget_before(control.log_from)
        node.wake.set()
        if control.phase == "gather" and not self._was_called:  # its greeting may have come before the recorder did
            self._was_called = True
            self._send_status()
        if control.phase == "stop" and self._is_admitted:
            self._end()

    def _carry_out(self, command: Command) -> None:
        if command.refused and command.refused[0] == self._life:
            raise InputError(str(command.refused[1]))
        if command.admitted == self._life:
            self._is_admitted = True
            self._node.wake.set()
        if command.resend_frames_from is not None:
            for buffer in self._node.outgoing:
                buffer.resend_from(command.resend_frames_from)
        if command.resend_samples_from is not None:
            self._samples_sent = max(0, min(self._samples_sent, command.resend_samples_from))
        if command.resend_log_from is not None and self._node.log:
            self._node.log.go_on_from(command.resend_log_from)
        if command.orders and command.orders.revision > self._revision:
            self._revision = command.orders.revision
            self._clock.follow(command.orders)
            self._send_status()  # at once, since all may be waiting for it
