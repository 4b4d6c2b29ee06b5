"""An external agent's process asks the user's program for each state, and checks what comes back."""

import asyncio
import contextlib
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from agent.arrays import Array
from agent.links.hold import ZeroOrderHold
from agent.links.timing import to_seconds
from agent.mqtt.device_messages import AnswerForm, BadAnswer, as_json, packet_size, to_payload
from agent.mqtt.protocol import GONE_SECONDS, GONE_STEPS, Difference, ProgramStatus
from agent.process.node import Node
from agent.stages.external import External
from agent.stages.self_delay import LookingBack
from agent.stages.timing import Resting

REPEAT_SECONDS = 0.25  # the shortest wait before an ask is sent again
LONGEST_FIRST_WAIT = 1.0  # seconds, so that a program that has only just come is soon asked
SHOWN_BYTES = 200  # of a bad answer
REPEATS_HEARD_ON_ARRIVAL = 2  # a program that has only just come has missed all the earlier ones


class Program:
    def __init__(
        self, node: Node, stage: External, topic: str, send: Callable[[str, bytes], object], timeout: float
    ) -> None:
        """It asks on the `topic`. The run fails if an answer takes longer than the `timeout`."""
        self._node = node
        self._cohort = cohort = node.cohort
        self._stage = stage
        self._topic = topic
        self._send = partial(send, topic)
        self._longest_wait = timeout / 2
        self._answer_seconds = 0.0  # how long the latest answer took
        algorithm = cohort.algorithm
        self._form = AnswerForm(cohort.now.state, algorithm.shared, algorithm.keyed)
        self._status = ProgramStatus()
        self._asked = -1  # the step of the latest ask
        self._ask = b""
        self._answered = -1  # and that of the newest good answer
        self._answer: dict[str, Any] | None = None  # until it is taken
        self._answer_came = asyncio.Event()
        self._awaited_since: float | None = None
        # How many further answers may still come for each step, as when its ask was sent again.
        self._spare_answers = Counter[int]()
        self._takes_late_answers = False
        self._needs_a_start = True

    def status(self) -> ProgramStatus:
        status = self._status
        status.silent_seconds = time.monotonic() - self._awaited_since if self._awaited_since else 0.0
        status.expected = self._form.outline(max(0, self._asked))
        if self._stage.first_difference:
            status.first_difference = Difference(*self._stage.first_difference)
        return status

    async def start(self) -> None:
        """Gives the agent the program's first state."""
        self._put(self._first_ask(0))
        await self._wait_for_the_answer()
        self._cohort.restart(0)

    async def take_step(self, hold: ZeroOrderHold) -> None:
        """Waits until the cohort has what it needs to advance, or the run has ended."""
        if ask := self._next_ask(hold):
            self._put(ask)
            await self._wait_for_the_answer()

    async def take_step_within(self, hold: ZeroOrderHold, seconds: float) -> None:
        """Likewise on the wall clock. If the answer does not come in time, the newest so far stands."""
        self._takes_late_answers = True
        self._stage.is_compared = False
        if (ask := self._next_ask(hold)) is None:
            return
        has_gone = self.status().silent_seconds > GONE_SECONDS and self._asked - self._answered > GONE_STEPS
        self._put(self._first_ask(ask["k"]) if has_gone or self._needs_a_start else ask)
        self._status.unanswered += 1  # until its answer comes
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._answer_came.wait(), max(0, seconds))
        self._status.late_answers += not self._answer_came.is_set()
        self._hand_over()

    def start_again(self) -> None:
        self._needs_a_start = True
        self._answer = None
        self._answered = self._asked  # what is still on its way belongs to the time before
        first_on_its_way = max(0, self._asked + 1 - GONE_STEPS)
        self._spare_answers.update(range(first_on_its_way, self._asked + 1))

    def receive(self, payload: bytes) -> None:
        try:
            step, parts = self._form.read(payload, self._node.received.ids)
            if step <= self._answered and self._spare_answers[step]:
                self._spare_answers -= Counter([step])  # which also forgets a step that has none left
                return
            is_late = self._takes_late_answers and self._answered < step < self._asked
            if not (is_late or self._answered < step == self._asked):
                raise BadAnswer(f"its k is {step}")
        except BadAnswer as bad:
            shown = payload[:SHOWN_BYTES].decode(errors="replace") + "…" * (len(payload) > SHOWN_BYTES)
            self._status.bad_answers += 1
            self._status.last_bad = f"{shown!r}, and {bad}"
            return
        self._status.answers += 1
        self._status.unanswered -= self._takes_late_answers
        self._status.silent_steps = 0
        self._answered = step
        self._needs_a_start = False
        self._answer = parts
        self._awaited_since = None
        if not is_late:
            self._answer_came.set()

    def _put(self, ask: dict[str, Any]) -> None:
        self._asked = ask["k"]
        self._ask = to_payload(ask)
        self._status.silent_steps += 1
        self._status.largest_ask = max(self._status.largest_ask, packet_size(self._topic, self._ask))
        self._awaited_since = self._awaited_since or time.monotonic()
        self._answer_came.clear()
        self._send(self._ask)

    async def _wait_for_the_answer(self) -> None:
        """Repeats back off, or a slow program would spend all its time on asks that it has answered already."""
        has_answered = self._answered >= 0
        longest_wait = self._longest_wait if has_answered else min(self._longest_wait, LONGEST_FIRST_WAIT)
        asked_at = time.monotonic()
        wait = min(longest_wait, max(REPEAT_SECONDS, 2 * self._answer_seconds))
        repeat_at = asked_at + wait
        while not self._answer_came.is_set() and not self._node.finished:
            with contextlib.suppress(TimeoutError):  # in short waits, so as to notice the run's end
                await asyncio.wait_for(self._answer_came.wait(), min(wait, REPEAT_SECONDS))
            if not self._answer_came.is_set() and time.monotonic() >= repeat_at:
                repeats = self._spare_answers[self._asked] + 1
                self._spare_answers[self._asked] = repeats if has_answered else REPEATS_HEARD_ON_ARRIVAL
                self._send(self._ask)
                wait = min(longest_wait, 2 * wait)
                repeat_at = time.monotonic() + wait
        self._answer_seconds = time.monotonic() - asked_at if has_answered else 0.0
        self._awaited_since = None
        self._hand_over()

    def _hand_over(self) -> None:
        if self._answer is not None:
            self._stage.answered = self._form.as_state(self._answer, self._node.received.ids)
            self._answer = None

    def _first_ask(self, step: int) -> dict[str, Any]:
        agent = self._node.agent
        in_weight = sum(link.weight for link in agent.links)
        return {"k": step, "t": self._seconds(step), "h": self._node.spec.step_size, "d": in_weight, "x0": agent.x0}

    def _next_ask(self, hold: ZeroOrderHold) -> dict[str, Any] | None:
        """None where the agent computes nothing, because it is away or slow."""
        cohort = self._cohort
        step = cohort.now.step + 1
        if self._node.agent.is_crashed(step):
            return None
        if cohort.now.is_away.any():
            return self._first_ask(step)
        if (timing := cohort.stage(Resting)) and timing.resting(cohort.now.step).any():
            return None
        return {"k": step, "t": self._seconds(step), "in": self._heard(hold)}

    def _heard(self, hold: ZeroOrderHold) -> list[dict[str, Any]]:
        cohort = self._cohort
        inbox = cohort.inbox(self._node.received.held, hold)
        ages = hold.age[cohort.now.step - hold.first].tolist()
        heard = []
        for index in np.flatnonzero(inbox.heard).tolist():
            link = self._node.agent.links[index]
            entry = {
                "id": link.source,
                "a": link.weight,
                "age": self._seconds(ages[index]),
                **self._parts(inbox.each, index),
            }
            if not cohort.sends_every_frame or cohort.stage(LookingBack):
                entry["own"] = self._parts(inbox.own, index)
            heard.append(entry)
        return heard

    def _parts(self, by_link: Callable[[str], Array], link: int) -> dict[str, Any]:
        algorithm = self._cohort.algorithm
        parts = {name: by_link(name)[0, link] for name in algorithm.shared}
        return as_json(parts, algorithm.keyed, self._node.received.ids)

    def _seconds(self, steps: int) -> float:
        return to_seconds(steps, self._node.spec.step_size)
