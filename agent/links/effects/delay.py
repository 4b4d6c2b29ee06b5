"""Delay, jitter and self-delay."""

from typing import TYPE_CHECKING

from agent.links.effects.base import Effect, Faults, Setting
from agent.links.effects.jitter import DISTRIBUTIONS, draw_jitter
from agent.ranges import TIME

if TYPE_CHECKING:
    from agent.links.transmissions import Transmissions


class Delay(Effect):
    """A frame is max(0, delay + jitter × a random draw) late, rounded to whole steps."""

    name = "delay"
    settings = (
        Setting("delay", "Link delay: seconds, such as 50ms, or an expression in t.", TIME, varies=True),
        Setting("jitter", "The size of the random part of each frame's delay.", TIME, varies=True),
        Setting(
            "distribution",
            "Of the jitter: uniform, normal, exponential or pareto.",
            default="uniform",
            choices=tuple(DISTRIBUTIONS),
        ),
    )

    @staticmethod
    def shortest_delay(faults: Faults) -> float:
        return float(max(0, faults["delay"] + faults["jitter"] * DISTRIBUTIONS[faults["distribution"]].least))

    @staticmethod
    def longest_delay(faults: Faults) -> float:
        return float(faults["delay"] + faults["jitter"] * DISTRIBUTIONS[faults["distribution"]].greatest)

    def transmit(self, frames: "Transmissions") -> None:
        seconds = frames.settings["delay"]
        jitter = frames.settings["jitter"]
        if jitter.any():
            seconds = (seconds + jitter * draw_jitter(frames)).clip(0)
        frames.delay_by(seconds)


class SelfDelay(Effect):
    """The receiver compares a held frame with its own value from the same step, as in x_i(t − τ) − x_j(t − τ).

    It changes no frame. The stage of the same name keeps the receiver's past values.
    """

    name = "self-delay"
    settings = (Setting("self_delay", "A receiver compares a held frame with its own value from the same step."),)
