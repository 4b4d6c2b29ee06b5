"""One agent in its own process, as its clock sees it: state, frames in, frames out, samples."""

import asyncio
from collections import deque
from collections.abc import Callable

from agent.arrays import State
from agent.brief import Brief
from agent.cohort import Cohort
from agent.links.hold import ZeroOrderHold
from agent.mqtt.frames import sender_tag
from agent.mqtt.protocol import Control
from agent.mqtt.receive_buffer import ReceiveBuffer
from agent.mqtt.send_buffer import SendBuffer

RECENT_STATES = 1024


class Node:
    """What a clock drives, and what the session reports on."""

    def __init__(
        self, brief: Brief, cohort: Cohort, run: str, publish: Callable[[bytes], object], blow_up_limit: float
    ) -> None:
        self._blow_up_limit = blow_up_limit
        self.brief = brief
        self.cohort = cohort
        self.received = ReceiveBuffer(brief, run, self.cohort)
        self.outgoing = SendBuffer(sender_tag(run, brief.id), lambda: self.received.ids, publish)
        self.control = Control(last_step=brief.steps)  # the recorder's latest word
        self.origin: float | None = None  # the monotonic time of step 0, once the run has begun
        self.wake = asyncio.Event()
        self.waiting: dict[int, int] = {}  # the frame that each link still owes
        self.samples: list[tuple[int, list[float]]] = []
        self.diverged_at: int | None = None
        self.announces_silence = True  # so that neighbours who wait for each frame can go on
        # If another agent diverges, the run ends at a step that we have already passed.
        self._recent = deque[tuple[int, State]](maxlen=RECENT_STATES)

    @property
    def step(self) -> int:
        """The last step with a sound state."""
        return self.cohort.step if self.diverged_at is None else self.cohort.step - 1

    @property
    def finished(self) -> bool:
        return self.diverged_at is not None or self.cohort.step >= self.control.last_step

    def advance(self, hold: ZeroOrderHold) -> None:
        cohort = self.cohort
        cohort.advance(self.received.held, hold)
        if cohort.blown_up(self._blow_up_limit) is not None:
            self.diverged_at = cohort.step
        else:
            self.share()

    def share(self) -> None:
        """Queues the current frame and samples the state, unless the agent has crashed."""
        cohort = self.cohort
        brief = self.brief
        step = cohort.step
        is_withheld = cohort.sender and not self.announces_silence and not cohort.sender.bits.any()
        if step < brief.steps and (step == 0 or not cohort.any_crashed) and not is_withheld:
            self.outgoing.add(step, cohort.frame)
        if not cohort.any_crashed:
            self._recent.append((step, cohort.state))
            if brief.is_sampled(step):
                self._sample(step, cohort.state)

    def sample_last_step(self) -> None:
        """For a run that ends early, at a step that would not otherwise be sampled."""
        last = self.control.last_step
        for step, state in self._recent:
            if step == last and not self.brief.is_sampled(step):
                self._sample(step, state)

    async def pause(self) -> None:
        """Until a frame or a word from the recorder arrives."""
        self.wake.clear()
        await self.wake.wait()

    def _sample(self, step: int, state: State) -> None:
        self.samples.append((step, self.cohort.sample(state, step)[0, 0].tolist()))
