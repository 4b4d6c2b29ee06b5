"""Noise on the numbers sent, and their quantisation."""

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

    def distort(self, numbers: "Array", frames: "HeldFrames") -> "Array":
        return numbers + frames.settings["noise"] * frames.normal("noise", numbers.shape[-1])


class Quantisation(Effect):
    """Each number of a frame is rounded to the nearest multiple of the quantum."""

    name = "quantisation"
    settings = (Setting("quantum", "Numbers sent are rounded to multiples of this (0: not at all).", NOT_NEGATIVE),)

    def distort(self, numbers: "Array", frames: "HeldFrames") -> "Array":
        import numpy as np

        quantum = frames.settings["quantum"]
        is_quantised = quantum > 0
        levels = (numbers / np.where(is_quantised, quantum, 1)).round()
        return np.where(is_quantised, levels * quantum, numbers)
