"""Noise on the numbers sent."""

from typing import TYPE_CHECKING

from agent.links.effects.base import Effect, Setting
from agent.ranges import NOT_NEGATIVE

if TYPE_CHECKING:
    from agent.arrays import Array
    from agent.links.transmissions import HeldFrames


class Noise(Effect):
    """Each number of a frame gets an independent N(0, noise²), once: a held frame keeps its noise."""

    name = "noise"
    settings = (
        Setting("noise", "The standard deviation of the noise on each number sent.", NOT_NEGATIVE, varies=True),
    )
    distorts = True

    def distort(self, numbers: "Array", frames: "HeldFrames") -> "Array":
        noisy: Array = numbers + frames.settings["noise"] * frames.normal("noise", numbers.shape[-1])
        return noisy
