"""Delivery in virtual time, where the senders decide at each step whether to send."""

from collections.abc import Sequence

import numpy as np

from agent.arrays import Array
from agent.links.ages import AgeRecord
from agent.links.delivery import Delivery, Tally
from agent.links.hold import NOTHING, ZeroOrderHold
from agent.links.model import LinkModel
from agent.links.planned import block_size
from agent.links.settings import Receiver


class SelectiveDelivery(Delivery):
    """At each step in turn, `offer` what the sources send, and then ask for the hold. Arrays have a column a link."""

    def __init__(self, receivers: Sequence[Receiver]) -> None:
        targets = [receiver for receiver in receivers for _ in receiver.links]
        self._links = np.arange(len(targets))
        self._size = block_size(len(targets))
        self._model = LinkModel(receivers, self._size, selective=True)
        self._frames = self._model.block(0)
        self.longest_delay = self._model.longest_delay
        self._crashes = [(link, target.crashes) for link, target in enumerate(targets) if target.crashes]
        self._arrivals = np.full((self.longest_delay + 1, len(targets)), NOTHING)  # a ring, by the step of arrival
        self._held, self._heard_at, self._free_at = np.zeros((3, len(targets)), dtype=np.int64)
        self._tallies = np.zeros((len(Tally), len(targets)), dtype=np.int64)
        self._ages = AgeRecord()
        self._unrecorded: list[Array] = []  # the ages at the latest steps, or NOTHING
        self._recorded_steps = 0

    def may_carry(self, step: int) -> Array:
        """Where the source is alive at that step."""
        if step >= self._frames.first + self._size:
            self._frames = self._model.block(step // self._size)
        alive: Array = self._frames.sent[step - self._frames.first]
        return alive

    def offer(self, step: int, bits: Array) -> None:
        """`bits` is 0 where the source is silent."""
        is_sent = self.may_carry(step) & (bits > 0) & (step >= self._free_at)
        frames = self._frames
        row = step - frames.first
        self._free_at = np.where(is_sent, step + frames.busy_steps[row], self._free_at)
        self._tallies[Tally.SENT] += is_sent
        self._tallies[Tally.LOST] += is_sent & frames.lost[row]
        self._tallies[Tally.BITS] += (is_sent * bits).astype(np.int64)
        arrives = is_sent & ~frames.lost[row]
        self._arrivals[(step + frames.delay[row, arrives]) % len(self._arrivals), self._links[arrives]] = step

    def hold_at(self, step: int) -> ZeroOrderHold:
        due = self._arrivals[step % len(self._arrivals)]
        heard_before = self._heard_at
        self._heard_at = np.where(due > self._held, step, heard_before)
        self._held = np.maximum(self._held, due)
        due[:] = NOTHING
        for link, windows in self._crashes:
            if any(window.covers(step) for window in windows):  # a receiver that is away keeps nothing
                self._held[link] = NOTHING
                self._heard_at[link] = step + 1
        hold = self._model.hold(step, self._held[None], np.array([heard_before, self._heard_at]))
        is_read = self._held != NOTHING
        self._tallies[Tally.AGE] += hold.age[0]
        self._tallies[Tally.READINGS] += is_read
        self._unrecorded.append(np.where(is_read, hold.age[0], NOTHING))
        if len(self._unrecorded) == self._size:
            self.ages()
        return hold

    def tally(self, steps: int) -> Array:
        """Only those up to the latest hold are known."""
        return self._tallies.copy()

    def ages(self) -> AgeRecord:
        """Those of the held frames so far."""
        if self._unrecorded:
            ages = np.array(self._unrecorded)
            self._ages.add(self._recorded_steps, ages, ages != NOTHING)
            self._recorded_steps += len(ages)
            self._unrecorded = []
        return self._ages
