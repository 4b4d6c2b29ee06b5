"""Delivery in virtual time, where every frame is sent, and so its fate can be worked out before it exists."""

from collections.abc import Sequence

import numpy as np

from agent.arrays import Array
from agent.links.delivery import Delivery, Tally
from agent.links.hold import NOTHING, ZeroOrderHold
from agent.links.model import LinkModel
from agent.links.settings import Receiver
from agent.links.transmissions import Transmissions

CELLS_PER_BLOCK = 2**16  # steps × links: small enough to stay in the processor's cache
FEWEST_STEPS_PER_BLOCK = 16
MOST_STEPS_PER_BLOCK = 1024


def block_size(links: int) -> int:
    return max(FEWEST_STEPS_PER_BLOCK, min(MOST_STEPS_PER_BLOCK, CELLS_PER_BLOCK // max(1, links)))


class PlannedDelivery(Delivery):
    """Walks through a run in blocks of steps, so that memory does not grow with its length.

    Every array has a column for each link, and a row for each step from the block's first.
    """

    def __init__(self, receivers: Sequence[Receiver]) -> None:
        targets = [receiver for receiver in receivers for _ in receiver.links]
        links = len(targets)
        self._size = block_size(links)
        self._model = LinkModel(receivers, self._size)
        self.longest_delay = self._model.longest_delay
        self._crashes = [(link, target.crashes) for link, target in enumerate(targets) if target.crashes]
        # The newest frame that becomes usable at each step. The rows past the block hold what is still in flight.
        self._arrivals = np.full((self._size + self.longest_delay + 1, links), NOTHING)

        # How things stood at the step before the block.
        self._held_before = np.zeros(links, dtype=np.int64)
        self._heard_before = np.zeros(links, dtype=np.int64)
        self._tallies_before = np.zeros((len(Tally), links), dtype=np.int64)

        self._first = 0  # the block's first step
        self._hold: ZeroOrderHold | None = None
        self._counts: tuple[Array, ...] = ()  # for each Tally, at each step of the block

    def hold_at(self, step: int) -> ZeroOrderHold:
        while self._hold is None or step >= self._hold.stop:
            if self._hold is not None:
                self._tallies_before = self.tally(self._hold.stop)
                self._first = self._hold.stop
            self._hold = self._plan_block()
        return self._hold

    def tally(self, steps: int) -> Array:
        if not self._counts:
            return self._tallies_before
        total: Array = self._tallies_before + [count[: steps - self._first].sum(axis=0) for count in self._counts]
        return total

    def _plan_block(self) -> ZeroOrderHold:
        steps = self._first + np.arange(self._size)[:, None]
        frames = self._model.block(self._first // self._size)
        arrivals = self._take_arrivals(frames, steps)

        # A link holds the newest frame so far, and delivers when that changes.
        held = np.maximum.accumulate(np.maximum(arrivals, self._held_before))
        crashed, returning = self._forget_in_crashes(held, arrivals)
        delivers = (held != np.vstack([self._held_before, held[:-1]])) | returning
        heard_at = np.maximum.accumulate(np.vstack([self._heard_before, np.where(delivers, steps, 0)]))
        self._held_before = held[-1]
        self._heard_before = heard_at[-1]

        hold = self._model.hold(self._first, held, heard_at)
        is_read = ~crashed & (held != NOTHING)
        none = is_read[:0]
        self._counts = (frames.sent, frames.lost, hold.age * is_read, is_read, none, none)
        return hold

    @property
    def is_read(self) -> Array:
        """Over the latest hold: where the receiver is alive, and the link holds a frame."""
        return self._counts[Tally.READINGS]

    def _take_arrivals(self, frames: Transmissions, steps: Array) -> Array:
        """Files each frame under the step at which it becomes usable, and takes out this block's rows."""
        size, links = frames.delay.shape
        rows = steps - self._first + frames.delay
        cells = rows * links + np.arange(links)  # into the flattened array, where maximum.at is far quicker
        numbers = np.where(frames.sent & ~frames.lost, steps, NOTHING)
        np.maximum.at(self._arrivals.reshape(-1), cells.reshape(-1), numbers.reshape(-1))
        due = self._arrivals[:size].copy()
        self._arrivals[:-size] = self._arrivals[size:]
        self._arrivals[-size:] = NOTHING
        return due

    def _forget_in_crashes(self, held: Array, arrivals: Array) -> tuple[Array, Array]:
        """Changes `held` so that a receiver that is back from a crash holds only what has come since.

        Gives where a link's receiver is away, and where it returns.
        """
        crashed = np.zeros(held.shape, dtype=bool)
        returning = np.zeros(held.shape, dtype=bool)
        from_the_step_before = np.arange(self._first - 1, self._first + self._size)
        for link, windows in self._crashes:
            away = np.any([window.covers(from_the_step_before) for window in windows], axis=0)
            crashed[:, link] = away[1:]
            returning[:, link] = away[:-1] & ~away[1:]
            for row in np.flatnonzero(returning[:, link]):
                held[row:, link] = np.maximum.accumulate(arrivals[row:, link])
        return crashed, returning
