"""A node at work: it stays connected, steps on its own timer, takes readings, and publishes how it stands."""

import asyncio
import json
import logging
import math
import time
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from agent.costs.intake import Reading
from agent.errors import BrokerError, InputError, join_some
from agent.field.claims import Claims
from agent.field.files import NodeFile
from agent.field.stepper import Stepper
from agent.mqtt.connection import Connection, Refused
from agent.mqtt.frames import BadFrame
from agent.mqtt.protocol import Topics
from agent.usercode import blaming_user_code

LOG = logging.getLogger("consensim.node")
LINE_SECONDS = 1.0
PATIENCE_SECONDS = 5.0  # of the connection. The broker publishes the last will after about three times that.
FIRST_CONTACT_SECONDS = 0.5  # for which the first step waits for the broker, and any reading that it retains
QUIET_SECONDS = 60.0  # between two log lines on the same matter
LONGEST_READING = 2**16  # bytes
MOST_MESSAGES_AT_ONCE = 1000  # that a late node reads before its next step
AGE_DIGITS = 3


class Service:
    """Three tasks run side by side: one keeps the connection up, one steps, and one publishes each second.

    Attributes:
        has_begun: Is set once it has taken its first step.
        on_step: Is called after each step.
        on_line: Is called each second, with its `line`.
    """

    def __init__(self, file: NodeFile) -> None:
        agent = file.agent
        self._file = file
        self._topics = topics = Topics(file.deployment)
        self._links = {topic: position for position, topic in enumerate(topics.read_by(agent))}
        self._outlets = topics.written_by(agent)
        with np.errstate(all="ignore"), blaming_user_code():
            self.stepper = Stepper(file)
        self._claims = Claims()
        self._gone = json.dumps({"id": agent.id, "process": self._claims.process, "gone": True}).encode()
        self._connection = Connection(
            file.access,
            [topics.readings(agent.id), topics.claims(agent.id), *self._links],
            self._deliver,
            PATIENCE_SECONDS,
            will=(topics.estimate(agent.id), self._gone),
            retains=True,
        )
        self._connection.on_connect = self._on_connect
        self._connection.on_trouble = self._on_trouble
        self.has_begun = asyncio.Event()
        self.on_step: Callable[[], None] = lambda: None
        self.on_line: Callable[[dict[str, Any]], None] = lambda line: None
        self._has_made_contact = asyncio.Event()
        self._ended = asyncio.Future[None]()
        self._counts = Counter[str]()
        self._messages = 0
        self._shared_on: int | None = None  # the connection, by its number, on which the values in force went out
        self._noted_at: dict[str, float] = {}  # by matter
        self._trouble: type[BrokerError] | None = None  # while the broker is away
        self._retained: bytes | None = None  # the reading that the broker is known to retain
        self._awaits_the_retained = False  # which it sends again at each connection

    async def run(self) -> None:
        """Until it is cancelled. Raises an InputError if it can never take part."""
        jobs = (self._connection.maintain(), self._keep_stepping(), self._keep_publishing())
        tasks = [*map(asyncio.create_task, jobs), self._ended]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            if not self._ended.done():  # otherwise the topic belongs to another node
                self._publish(self._topics.estimate(self._file.agent.id), self._gone, retain=True)
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks, timeout=FIRST_CONTACT_SECONDS)

    def line(self, *, private: bool = True) -> dict[str, Any]:
        """Gives how it stands. An output can show a reading, so outputs are `private`."""
        now = time.monotonic()
        stepper = self.stepper
        ages = (None if age is None else round(age, AGE_DIGITS) for age in stepper.neighbours.ages(now))
        with np.errstate(all="ignore"), blaming_user_code():
            outputs = stepper.outputs() if private else {}
        return {
            **outputs,
            "id": self._file.agent.id,
            "x": stepper.x.tolist(),
            "neighbours": dict(zip((link.source for link in self._file.agent.links), ages, strict=True)),
            "disagreement": stepper.disagreement(now),
            "connected": self._connection.connected,
            **{name: self._counts[name] for name in ("steps", "readings", "rejected_readings", "dropped_frames")},
            "blow_ups": stepper.blow_ups,
            "process": self._claims.process,
        }

    def read(self, given: Mapping[str, Any]) -> bool:
        """Takes a reading. False if that was rejected."""
        try:
            with np.errstate(all="ignore"), blaming_user_code():
                reading, unused = self.stepper.take(given)
        except InputError as error:
            self._reject(str(error))
            return False
        self._counts["readings"] += 1
        if unused and "unused" not in self._noted_at:
            self._note("unused", f"A reading has {join_some(unused, 5)}, which the cost does not use.")
        self._share(reading)
        return True

    def read_json(self, text: bytes) -> None:
        if len(text) > LONGEST_READING:
            self._reject(f"it is longer than {LONGEST_READING:,} bytes.")
            return
        given = None
        with suppress(ValueError, RecursionError):
            given = json.loads(text)
        if isinstance(given, dict):
            self.read(given)
        elif text.strip():  # an empty message only clears what the broker retains
            self._reject('it is no JSON object, such as {"level": 21.5}.')

    async def _keep_stepping(self) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._has_made_contact.wait(), FIRST_CONTACT_SECONDS)
        period = self._file.spec.step_size
        due = time.monotonic()
        while True:
            self._step()
            due += period
            if (early := due - time.monotonic()) > 0:
                await asyncio.sleep(early)
                continue
            await self._read_what_has_come()
            if -early > period:  # it has stalled, and carries on from the present
                due = time.monotonic()

    async def _read_what_has_come(self) -> None:
        """The client reads one message at each turn of the loop, and the others would queue up."""
        for _ in range(MOST_MESSAGES_AT_ONCE):
            seen = self._messages
            await asyncio.sleep(0)
            if seen == self._messages:
                return

    def _step(self) -> None:
        blow_ups = self.stepper.blow_ups
        with np.errstate(all="ignore"), blaming_user_code():
            messages = self.stepper.step(time.monotonic(), self._claims.round_trip)
        for topic, message in zip(self._outlets, messages, strict=True):
            if message:
                self._publish(topic, message)
        if self.stepper.blow_ups > blow_ups:
            self._note("blow-up", "The estimate has blown up, and the node has started again.")
        self._counts["steps"] += 1
        self.has_begun.set()
        self.on_step()

    async def _keep_publishing(self) -> None:
        await self.has_begun.wait()
        name = self._file.agent.id
        while True:
            self._connection.send(self._topics.claims(name), self._claims.claim(time.monotonic()))
            public = self.line(private=self._file.shares_readings)
            self._publish(self._topics.estimate(name), json.dumps(public).encode(), retain=True)
            if self._shared_on != self._connection.reconnections:
                self._share({})
            self.on_line(self.line())
            await asyncio.sleep(LINE_SECONDS)

    def _publish(self, topic: str, payload: bytes, *, retain: bool = False) -> bool:
        return self._claims.is_established(time.monotonic()) and self._connection.send(topic, payload, retain=retain)

    def _share(self, reading: Reading) -> None:
        """Publishes a fit's row, or else all the values in force, which the broker then retains."""
        in_force = self.stepper.in_force
        if not (self._file.shares_readings and (in_force or reading)):
            return
        topic = self._topics.shared(self._file.agent.id)
        was_sent = self._publish(topic, json.dumps(in_force or reading).encode(), retain=bool(in_force))
        self._shared_on = self._connection.reconnections if was_sent else None

    def _deliver(self, topic: str, payload: bytes) -> None:
        self._messages += 1
        if (position := self._links.get(topic)) is None:
            # These may send, which the client does not allow while it delivers.
            asyncio.get_running_loop().call_soon(self._hear, topic, payload, self._connection.is_retained)
            return
        try:
            self.stepper.neighbours.receive(position, payload, time.monotonic())
        except BadFrame as bad:
            self._counts["dropped_frames"] += 1
            source = self._file.agent.links[position].source
            self._note("frames", f"A message from {source!r} was dropped as {bad}. Is its file of this deployment?")

    def _hear(self, topic: str, payload: bytes, is_retained: bool) -> None:
        name = self._file.agent.id
        if topic == self._topics.readings(name):
            is_sent_again = self._awaits_the_retained and is_retained and payload == self._retained
            self._awaits_the_retained = False
            self._retained = payload if is_retained else self._retained
            if not is_sent_again:
                self.read_json(payload)
            return
        self._awaits_the_retained = False  # it would have come before the first claim did
        self._has_made_contact.set()
        try:
            objection = self._claims.hear(payload, time.monotonic())
        except InputError as error:
            self._end(error)
            return
        if objection:
            self._connection.send(topic, objection)
            self._note("twin", "A second node with this id has connected, and was told to leave.")

    def _on_connect(self) -> None:
        self._connection.send(self._topics.claims(self._file.agent.id), self._claims.claim(time.monotonic()))
        if self._connection.refusal:
            self._end(InputError("the broker refused its subscriptions. Give the broker this deployment's acl."))
        if self._trouble:
            self._note("connected", f"Connected to the broker at {self._file.access.address}.")
        self._trouble = None

    def _on_trouble(self, error: BrokerError) -> None:
        """A refusal after it has been let in once is waited out, or one slip at the broker would end a whole fleet."""
        self._awaits_the_retained = True
        if isinstance(error, Refused) and self._connection.reconnections < 0:
            self._end(InputError(str(error)))
            return
        if type(error) is not self._trouble:
            self._note(type(error).__name__, f"Waiting for the broker. {error}")
        self._trouble = type(error)
        self._has_made_contact.set()

    def _end(self, error: InputError) -> None:
        if not self._ended.done():
            self._ended.set_exception(error)

    def _reject(self, cause: str) -> None:
        self._counts["rejected_readings"] += 1
        self._note("reading", f"A reading was rejected: {cause}")

    def _note(self, matter: str, line: str) -> None:
        """So that the log stays small, whatever goes on."""
        now = time.monotonic()
        if now - self._noted_at.get(matter, -math.inf) >= QUIET_SECONDS:
            self._noted_at[matter] = now
            LOG.warning(line)
