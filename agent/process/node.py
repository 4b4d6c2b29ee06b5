"""One agent in its own process, as its clock sees it: state, frames in, frames out, samples."""

import asyncio
from collections import deque
from collections.abc import Callable, Sequence

from agent.arrays import Array
from agent.links.hold import ZeroOrderHold
from agent.mqtt.frames import sender_tag
from agent.mqtt.protocol import Control
from agent.mqtt.receive_buffer import ReceiveBuffer
from agent.mqtt.send_buffer import SendBuffer
from agent.mqtt.step_log import StepLog
from agent.spec import Brief
from agent.stages.base import Moment
from agent.stages.motion import physical_fields
from agent.step import Cohort

RECENT_STATES = 1024


class Node:
    """What a clock drives, and what the session reports on."""

    def __init__(
        self,
        brief: Brief,
        cohort: Cohort,
        run: str,
        publishers: Sequence[Callable[[bytes], object]],
        blow_up_limit: float,
    ) -> None:
        """There is a publisher for each row of the cohort's frame."""
        self._blow_up_limit = blow_up_limit
        self.spec = brief.spec
        (self.agent,) = brief.agents
        self.cohort = cohort
        self.received = ReceiveBuffer(brief, run, self.cohort)
        self.outgoing = [
            SendBuffer(sender_tag(run, self.agent.id), lambda: self.received.ids, each) for each in publishers
        ]
        self.control = Control(last_step=self.spec.steps)  # the recorder's latest word
        self.origin: float | None = None  # the monotonic time of step 0, once the run has begun
        self.wake = asyncio.Event()
        self.waiting: dict[int, int] = {}  # the frame that each link still owes
        self.samples: list[tuple[int, list[float]]] = []
        self.log = StepLog(sum(cohort.logged_fields.values())) if cohort.logged_fields else None
        self._has_a_place = bool(physical_fields(self.spec))
        self.diverged_at: int | None = None
        self.announces_silence = True  # so that neighbours who wait for each frame can go on
        # If another agent diverges, the run ends at a step that we have already passed.
        self._recent = deque[Moment](maxlen=RECENT_STATES)

    @property
    def brief(self) -> Brief:
        return Brief(self.spec, (self.agent,))

    @property
    def step(self) -> int:
        """The last step with a sound state."""
        return self.cohort.now.step if self.diverged_at is None else self.cohort.now.step - 1

    @property
    def finished(self) -> bool:
        return self.diverged_at is not None or self.cohort.now.step >= self.control.last_step

    def advance(self, hold: ZeroOrderHold) -> None:
        cohort = self.cohort
        cohort.advance(self.received.held, hold)
        if cohort.blown_up(self._blow_up_limit) is not None:
            self.diverged_at = cohort.now.step
        else:
            self.share()

    def share(self) -> None:
        """Queues the current frame, and samples the state. Of a crashed agent only the body is left."""
        now = self.cohort.now
        is_away = now.is_away.item()
        if now.step < self.spec.steps and (now.step == 0 or not is_away):
            for row, buffer in enumerate(self.outgoing):
                if self.announces_silence or now.bits.item(row):
                    buffer.add(now.step, self.cohort.frame[:, row])
        if self.log:
            self.log.add(now.step, self.cohort.logged())
        if self._has_a_place or not is_away:
            self._recent.append(now)
            if self.spec.is_sampled(now.step):
                self._sample(now)

    def distances_of(self, frame: int) -> Array | None:
        """Gives those over which that frame has come, to where the agent is now. None unless links move."""
        return self.cohort.distances(self.received.places_of(frame)) if self.spec.links_move else None

    def flush(self) -> None:
        """Publishes the frames that are queued."""
        for buffer in self.outgoing:
            buffer.flush()

    def sample_last_step(self) -> None:
        """For a run that ends early, at a step that would not otherwise be sampled."""
        for moment in self._recent:
            if moment.step == self.control.last_step and not self.spec.is_sampled(moment.step):
                self._sample(moment)

    async def pause(self) -> None:
        """Until a frame or a word from the recorder arrives."""
        self.wake.clear()
        await self.wake.wait()

    def _sample(self, moment: Moment) -> None:
        self.samples.append((moment.step, self.cohort.sample(moment)[0, 0].tolist()))
