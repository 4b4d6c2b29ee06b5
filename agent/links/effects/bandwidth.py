"""Links on which a frame takes time in proportion to its size."""

from typing import TYPE_CHECKING

from agent.links.effects.base import Effect, Faults, Setting
from agent.links.timing import FOREVER
from agent.ranges import NOT_NEGATIVE, Range

if TYPE_CHECKING:
    from agent.links.transmissions import Transmissions

BITS_PER_NUMBER = 64
UNLIMITED = 0.0  # JSON has no infinity
ROUNDING = 1e-9  # of a step: a frame that takes 0.07 s takes seven steps of 0.01 s, and not eight


class Bandwidth(Effect):
    """A frame occupies the link for its airtime T. So only every ⌈T / h⌉-th frame is sent, and it is T later."""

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
        busy_steps = np.ceil(seconds / frames.step_size - ROUNDING).clip(1, FOREVER).astype(np.int64)
        frames.busy_steps = np.broadcast_to(busy_steps, frames.sent.shape)
        frames.delay_by(seconds)


def airtime(faults: Faults) -> float:
    """In seconds."""
    return 0.0 if faults["bandwidth"] == UNLIMITED else float(faults["frame_bits"] / faults["bandwidth"])
