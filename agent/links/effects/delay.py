"""Delay and jitter."""

from typing import TYPE_CHECKING

from agent.links.effects.base import Effect, Faults, Setting
from agent.ranges import TIME

if TYPE_CHECKING:
    from agent.links.transmissions import Transmissions


class Delay(Effect):
    """A frame is max(0, delay + U(−jitter, jitter)) late, rounded to whole steps."""

    name = "delay"
    settings = (
        Setting("delay", "Link delay: seconds, or such as 50ms.", TIME),
        Setting("jitter", "How far each frame's delay may differ, either way.", TIME),
    )

    @staticmethod
    def longest_delay(faults: Faults) -> float:
        return float(faults["delay"] + faults["jitter"])

    def transmit(self, frames: "Transmissions") -> None:
        seconds = frames.settings["delay"]
        jitter = frames.settings["jitter"]
        if jitter.any():
            seconds = (seconds + jitter * (2 * frames.uniform("jitter") - 1)).clip(0)
        frames.delay_by(seconds)
