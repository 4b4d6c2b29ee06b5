"""The fate of each frame on each link: how late it is, or that it is lost."""

from collections.abc import Sequence
from dataclasses import fields
from typing import NamedTuple

import numpy as np

from agent.arrays import Array
from agent.brief import Brief
from agent.chance import stream_key, uniform
from agent.links.settings import HALF_UP, Faults


class FateBlock(NamedTuple):
    """Arrays of (frames, links)."""

    delay: Array
    sent: Array
    lost: Array


class Fates:
    """Fates on the in-links of some agents, in blocks of `size` frames that can be read in any order."""

    def __init__(self, briefs: Sequence[Brief], size: int) -> None:
        self.size = size
        self._step, self._steps = briefs[0].step, briefs[0].steps
        links = [link for brief in briefs for link in brief.links]
        names = [(brief.seed, link.source, brief.id) for brief in briefs for link in brief.links]
        self._keys = {
            stream: np.array([stream_key(*name, stream) for name in names], dtype=np.uint64)
            for stream in ("loss", "jitter")
        }
        self._defaults = {
            field.name: np.array([[getattr(link.faults, field.name) for link in links]], dtype=float)
            for field in fields(Faults)
        }
        self._changes = [(column, change) for column, link in enumerate(links) for change in link.changes]
        self._bursty = any(faults.burst > 1 for link in links for faults in link.every_setting())
        self._chain = (0, np.zeros(len(links), dtype=bool))  # a block, and the chain's state before it

    def block(self, index: int) -> FateBlock:
        if self._bursty:
            # Each block continues the chain of the one before it.
            if index < self._chain[0]:
                self._chain = (0, self._chain[1])
            for earlier in range(self._chain[0], index):
                self.block(earlier)
        first = index * self.size
        settings = self._settings(first)
        frames = np.arange(first, first + self.size, dtype=np.uint64)[:, None]
        shape = (self.size, len(self._keys["loss"]))

        seconds = settings["delay"]
        if settings["jitter"].any():
            spread = 2 * uniform(self._keys["jitter"], frames) - 1
            seconds = np.maximum(0, seconds + settings["jitter"] * spread)
        delay = np.empty(shape, dtype=np.int64)
        delay[:] = np.minimum(seconds / self._step + HALF_UP, self._steps + 1)

        lost = np.zeros(shape, dtype=bool)
        if self._bursty:
            draws = uniform(self._keys["loss"], frames)
            lost = _gilbert(draws, settings["loss"], settings["burst"], self._chain[1], from_rest=index == 0)
            self._chain = (index + 1, lost[-1].copy())
        elif settings["loss"].any():
            lost = uniform(self._keys["loss"], frames) < settings["loss"]
        sent = np.broadcast_to(settings["silent"] == 0, shape).copy()
        lost = (lost | (settings["down"] != 0)) & sent
        if index == 0:  # frame 0 is exchanged before the start
            delay[0], sent[0], lost[0] = 0, True, False
        return FateBlock(delay, sent, lost)

    def _settings(self, first: int) -> dict[str, Array]:
        """Each setting as (1, links), or as (frames, links) where it changes in this block."""
        settings = dict(self._defaults)
        for column, change in self._changes:
            start, stop = max(change.first - first, 0), min(change.until - first, self.size)
            if start >= stop:
                continue
            for name, value in change.settings.items():
                if settings[name] is self._defaults[name]:
                    settings[name] = np.repeat(settings[name], self.size, axis=0)
                settings[name][start:stop, column] = value
        return settings


def _gilbert(draws: Array, loss: Array, burst: Array, lost_before: Array, *, from_rest: bool) -> Array:
    """A two-state chain with overall rate `loss` and runs of mean length `burst`, without a loop.

    A draw either decides its frame whatever came before, or repeats the last outcome, or flips it.
    So each outcome is the last decided one, flipped as often as has been asked since.
    """
    chained = (burst > 1) & (loss > 0)
    lost_if_lost = draws < np.where(chained, 1 - 1 / burst, loss)
    lost_if_kept = draws < np.where(chained, loss / (burst * np.maximum(1 - loss, 1e-12)), loss)
    first = draws[0] < loss[0] if from_rest else np.where(lost_before, lost_if_lost[0], lost_if_kept[0])
    lost_if_lost[0] = lost_if_kept[0] = first
    rows = np.arange(len(draws))[:, None]
    decided_at = np.maximum.accumulate(np.where(lost_if_lost == lost_if_kept, rows, 0))
    flipped = np.logical_xor.accumulate(lost_if_kept & ~lost_if_lost)
    lost: Array = np.take_along_axis(lost_if_lost ^ flipped, decided_at, axis=0) ^ flipped
    return lost
