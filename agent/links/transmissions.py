"""Frames on some links, for the effects to act on."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from agent.arrays import Array
from agent.randomness import normal, uniform


class StreamKeys(Protocol):
    def __call__(self, stream: str, *, both_ways: bool = False) -> Array:
        """Gives the stream's key on each link. With `both_ways`, a link shares it with its reverse."""


class Transmissions:
    """A block of consecutive frames on some links. Arrays are (frames, links), or broadcast to that.

    Attributes:
        first: The number of the block's first frame.
        numbers: Each frame's number, as (frames, 1).
        step_size: The Euler step h, in seconds.
        settings: The value of each setting that each frame meets, by name.
        seconds: Each frame's delay so far.
        source_is_alive: Whether there is anybody to send each frame.
        sent: Whether each frame is sent at all.
        lost: Whether each frame is lost.
        busy_steps: For how many steps each frame occupies its link, if it is sent. None without a bandwidth.
        delay: In whole steps. The link model sets it once all effects have acted.
    """

    delay: Array

    def __init__(self, numbers: range, links: int, settings: Mapping[str, Array], keys: StreamKeys, step_size: float):
        self.first = numbers.start
        self.step_size = step_size
        self.settings = settings
        self.seconds = np.zeros((1, links))
        self.source_is_alive = np.ones((len(numbers), links), dtype=bool)
        self.sent = np.ones((len(numbers), links), dtype=bool)
        self.lost = np.zeros((len(numbers), links), dtype=bool)
        self.busy_steps: Array | None = None
        self.numbers = np.arange(numbers.start, numbers.stop)[:, None]
        self._keys = keys

    @property
    def times(self) -> Array:
        """When each frame is sent, in simulated seconds, as (frames, 1)."""
        return self.numbers * self.step_size

    def uniform(self, stream: str, *, both_ways: bool = False) -> Array:
        """Draws in [0, 1) that depend on the seed, the name of the `stream`, the link and the frame alone.

        With `both_ways`, a link and its reverse get the same.
        """
        return uniform(self._keys(stream, both_ways=both_ways), self.numbers.astype(np.uint64))

    def normal(self, stream: str) -> Array:
        """As `uniform`, but from N(0, 1)."""
        return normal(self._keys(stream), self.numbers.astype(np.uint64))

    def delay_by(self, seconds: Array | float) -> None:
        """Adds to the frames' delay. The sum over all effects is rounded to whole steps."""
        self.seconds = self.seconds + seconds

    def lose(self, which: Array) -> None:
        """Loses the frames where `which` is true."""
        self.lost |= which


class HeldFrames:
    """The frame that each link holds at one step.

    Attributes:
        settings: The value of each setting as it stood when that frame was sent, by name, as (links, 1).
    """

    def __init__(self, numbers: Array, settings: Mapping[str, Array], keys: StreamKeys) -> None:
        self.settings = settings
        self._numbers = numbers
        self._keys = keys

    def normal(self, stream: str, count: int) -> Array:
        """(links, count) draws from N(0, 1). They depend on the seed, the `stream`, the link and the frame alone."""
        counters = self._numbers.clip(0)[:, None] * count + np.arange(count)
        return normal(self._keys(stream)[:, None], counters.astype(np.uint64))
