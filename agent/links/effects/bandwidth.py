"""Links on which a frame takes time in proportion to its size."""

from typing import TYPE_CHECKING

from agent.links.effects.base import Effect, Faults, Setting
from agent.links.timing import FOREVER
from agent.ranges import NOT_NEGATIVE, Range

if TYPE_CHECKING:
    from agent.arrays import Array
    from agent.links.transmissions import Transmissions

BITS_PER_NUMBER = 64
UNLIMITED = 0.0  # JSON has no infinity
STEP_SLACK = 1e-9  # of a step: a frame that takes 0.07 s takes seven steps of 0.01 s, and not eight


class Bandwidth(Effect):
    """A frame occupies the link for its airtime T. It arrives T later, and none is sent meanwhile."""

    name = "limited bandwidth"
    settings = (
        Setting("bandwidth", "Bits a second, or such as 250kbit/s.", Range(0, above=True, unit="bits"), UNLIMITED),
        Setting("frame_bits", "The size of a frame, once all ids are heard of.", NOT_NEGATIVE, given_in="nowhere"),
    )

    @staticmethod
    def longest_delay(faults: Faults) -> float:
        return airtime(faults)

    def transmit(self, frames: "Transmissions") -> None:
        import numpy as np

        bandwidth = frames.settings["bandwidth"]
        seconds = frames.settings["frame_bits"] / np.where(bandwidth == UNLIMITED, np.inf, bandwidth)
        busy_steps = np.ceil(seconds / frames.step_size - STEP_SLACK).clip(1, FOREVER).astype(np.int64)
        frames.busy_steps = np.broadcast_to(busy_steps, frames.sent.shape)
        frames.delay_by(seconds)


class NumberSize(Effect):
    """It is no fault, and rounds nothing. It only says how large a frame is."""

    name = "bits"
    settings = (Setting("bits", "The size of one number.", Range(0, above=True), default=float(BITS_PER_NUMBER)),)


def taken_when_free(offered: "Array", first: int, busy_steps: "Array", free_at: "Array") -> "Array":
    """Which of the frames from number `first` on the links take. Each takes the first that finds it free.

    `free_at` holds the first frame that each link could take, and is brought up to date.
    """
    taken = offered.copy()
    for row, (takes, busy) in enumerate(zip(taken, busy_steps, strict=True)):
        takes &= free_at <= first + row
        free_at[takes] = first + row + busy[takes]
    return taken


def airtime(faults: Faults) -> float:
    """Gives the seconds that one frame takes to send."""
    return 0.0 if faults["bandwidth"] == UNLIMITED else float(faults["frame_bits"] / faults["bandwidth"])
