"""The distributions of jitter. Each is for a jitter of 1, and is cut off so that a frame's delay has a bound."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from agent.arrays import Array
    from agent.links.transmissions import Transmissions


class Distribution(NamedTuple):
    least: float
    greatest: float
    draw: Callable[["Transmissions"], "Array"]


def _uniform(frames: "Transmissions") -> "Array":
    return 2 * frames.uniform("jitter") - 1


def _normal(frames: "Transmissions") -> "Array":
    return frames.normal("jitter")


def _exponential(frames: "Transmissions") -> "Array":
    import numpy as np

    return -np.log1p(-frames.uniform("jitter"))


def _pareto(frames: "Transmissions") -> "Array":
    """Lomax's form, of shape 2 and mean 1. The chance that it exceeds x is 1 / (1 + x)²."""
    return (1 - frames.uniform("jitter")) ** -0.5 - 1


DISTRIBUTIONS = {
    "uniform": Distribution(-1, 1, _uniform),
    "normal": Distribution(-4, 4, _normal),
    "exponential": Distribution(0, 20, _exponential),
    "pareto": Distribution(0, 100, _pareto),
}


def draw_jitter(frames: "Transmissions") -> "Array":
    """For each frame, from the distribution that it meets."""
    import numpy as np

    chosen = frames.settings["distribution"]
    draws = np.zeros(())
    for name, (least, greatest, draw) in DISTRIBUTIONS.items():
        if (meets := chosen == name).any():
            own = draw(frames).clip(least, greatest)
            draws = own if meets.all() else np.where(meets, own, draws)
    return draws
