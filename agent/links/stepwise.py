"""Delivery that decides step by step, for frames that may come late or not be sent at all."""

import heapq
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from agent.arrays import Array
from agent.links.ages import AgeRecord
from agent.links.delivery import Delivery, Tally
from agent.links.hold import NOTHING, ZeroOrderHold
from agent.links.model import LinkModel
from agent.links.settings import Receiver

BLOCK_FRAMES = 1024
BLOCKS_KEPT = 8  # frames of one link come in order, but links can be far apart
REAL_LATENESS = 256  # steps beyond its delay. A frame that is later still is compared with an own value of that age.


class StepwiseDelivery(Delivery):
    """`offer` each frame as it turns up, and then ask for the hold of each step in turn.

    Attributes:
        ages: Those of the held frames so far.
        overtaken: The frames, as (link, number), that became usable at the latest step, but that no link holds.
        fresh: Likewise, those that a link took up at that step.
    """

    def __init__(self, receivers: Sequence[Receiver], *, selective: bool = False) -> None:
        self._selective = selective
        self.use_settings_of(receivers)
        targets = [receiver for receiver in receivers for _ in receiver.links]
        self.set_crashes(receivers)
        self._oldest = [0] * len(targets)  # the first frame that each link may still take up
        self._held = np.full(len(targets), NOTHING)
        self._heard_at = np.zeros(len(targets), dtype=np.int64)
        self._free_at = [0] * len(targets)  # the first frame that each link can carry, if the senders are selective
        self._waiting: list[tuple[int, int, int]] = []  # a heap of (usable step, link, frame)
        self._tallies = np.zeros((len(Tally), len(targets)), dtype=np.int64)
        self.ages = AgeRecord()
        self.overtaken: list[tuple[int, int]] = []
        self.fresh: list[tuple[int, int]] = []

    def use_settings_of(self, receivers: Sequence[Receiver]) -> None:
        """For the frames that are offered from now on. The links must be the same."""
        self._model = LinkModel(receivers, BLOCK_FRAMES, selective=self._selective)
        self._block = lru_cache(maxsize=BLOCKS_KEPT)(self._model.block)
        self.longest_delay = self._model.longest_delay

    def set_crashes(self, receivers: Sequence[Receiver]) -> None:
        targets = (receiver for receiver in receivers for _ in receiver.links)
        self._crashes = [(link, target.crashes) for link, target in enumerate(targets) if target.crashes]

    def replace_held(self, link: int, step: int, *, is_known: bool) -> None:
        """The link holds a frame of this step, or nothing if that is not known. It takes up none up to this step."""
        self._held[link] = step if is_known else NOTHING
        self._heard_at[link] = step
        self._oldest[link] = step + 1

    def usable_step(self, link: int, frame: int) -> int:
        """From which the link's settings let its receiver use that frame."""
        block, row = divmod(frame, BLOCK_FRAMES)
        return frame + int(self._block(block).delay[row, link])

    def offer(self, link: int, frame: int, bits: int = 0) -> bool:
        """Puts a frame on a link. False if the link loses it, or is too busy to send it."""
        block, row = divmod(frame, BLOCK_FRAMES)
        if not self._block(block).sent[row, link] or frame < self._free_at[link]:
            self._tallies[Tally.SKIPPED, link] += 1
            return False
        if self._selective:
            self._free_at[link] = frame + int(self._block(block).busy_steps[row, link])
        self._tallies[Tally.SENT, link] += 1
        self._tallies[Tally.BITS, link] += bits
        if self._block(block).lost[row, link]:
            self._tallies[Tally.LOST, link] += 1
            return False
        heapq.heappush(self._waiting, (self.usable_step(link, frame), link, frame))
        return True

    def begin_at(self, step: int) -> None:
        """For a receiver that joins late: its links' silence counts from here."""
        self._heard_at[:] = step

    def hold_at(self, step: int) -> ZeroOrderHold:
        heard_before = self._heard_at.copy()
        self.overtaken = []
        self.fresh = []
        while self._waiting and self._waiting[0][0] <= step:
            _, link, frame = heapq.heappop(self._waiting)
            if frame > self._held[link] and frame >= self._oldest[link]:
                self._held[link] = frame
                self._heard_at[link] = step
                self.fresh.append((link, frame))
            else:
                self.overtaken.append((link, frame))
        for link, windows in self._crashes:
            if any(window.covers(step) for window in windows):  # a receiver that is away keeps nothing
                self._held[link] = NOTHING
                self._heard_at[link] = step
        hold = self._model.hold(step, self._held[None].copy(), np.array([heard_before, self._heard_at]))
        hold.reach += REAL_LATENESS
        self.ages.add(step, hold.age, hold.held != NOTHING)
        self._tallies[Tally.AGE] += hold.age[0]
        self._tallies[Tally.READINGS] += self._held != NOTHING
        return hold

    def tally(self, steps: int) -> Array:
        """Only the frames that were offered count as sent."""
        return self._tallies
