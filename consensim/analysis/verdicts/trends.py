"""What the course of an error shows, for all the runs that share their samples' steps at once.

Each property has an entry for each run. It is worked out when the first of them asks.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from agent.arrays import Array, centre
from consensim.analysis.metrics import tail_of
from consensim.results.distances import farthest

# Agents are at rest if, over the last stretch of the run, none moved by more than the tolerance, nor by more than
# a small share of the error. The second keeps a slow approach from passing for a bias.
LAST_STRETCH = 0.1
RESTING_SHARE = 0.01
STEADY_SHARE = 0.9  # a crawl keeps at least this much of its speed, and goes one way
NO_MOVE = 1e-13  # relative to the estimate: less is rounding

FLOOR_STRETCHES = 5  # of the run's second half, whose sizes are compared
FEWEST_IN_A_FLOOR = 4  # samples in each
LEVEL = 2.0  # the sizes of a floor's first and last stretches are within this factor
TREND = 1.15  # and within this one, if the stretches fall or rise in order
CLEAR_TREND = 5.0  # times the error's wiggle. Stretches that are in order, and differ by more, are on their way.
FEWEST_TURNS = 0.1  # of the samples, at which the error turns round. A smooth curve is no noise.

GROWTH_STRETCHES = 4  # of the run's second half. The error's peak must rise from each to the next.
FEWEST_IN_A_GROWTH = 5  # samples in each
STEADY = 0.4  # the least of those rises, as a share of the greatest. A swing that levels off has less.
LEAST_RISE = 1.1  # of the peaks, in all

CLEAR_FALL = 0.9  # the error's peaks must fall to this share from one fifth of the run to the next, or fall steadily


class Fall(NamedTuple):
    """Of an error's peak, from the fourth fifth of the run to the last."""

    earlier_peak: float
    later_peak: float
    steps: int


class Trends:
    """Each array has a first axis for the runs, and a second for the samples."""

    def __init__(
        self, steps: Sequence[int], x: Array, centres: Array, errors: Array, judged: Array, tolerances: Array
    ) -> None:
        """The `judged` errors are what must come within the tolerances, unless a metric is."""
        self._judged = judged
        self._steps = steps
        self.steps = np.array(steps)
        self._x = x
        self.centres = centres
        self._errors = errors
        self._tolerances = tolerances

    def sample_at(self, share: float) -> int:
        """The last sample within that share of the run."""
        return max(0, bisect_right(self._steps, share * self._steps[-1]) - 1)

    @cached_property
    def peak_samples(self) -> list[int]:
        return list(np.nan_to_num(self._errors, nan=-1).argmax(axis=1).tolist())

    @cached_property
    def at_rest(self) -> list[bool]:
        x = self._x
        first = self.sample_at(1 - LAST_STRETCH)
        moved = np.fmax.reduce(farthest(x[:, first:], x[:, -1:]), axis=1)
        moved_before = farthest(x[:, self.sample_at(1 - 2 * LAST_STRETCH)], x[:, first])
        drift = np.linalg.norm(centre(x[:, -1] - x[:, first])[:, 0], axis=-1)
        steady = STEADY_SHARE * np.fmax(moved, moved_before)
        is_crawling = (drift > steady) & (steady > NO_MOVE * np.linalg.norm(self.centres[:, -1], axis=-1))
        is_still = moved <= np.fmin(self._tolerances, RESTING_SHARE * self._errors[:, -1])
        return list((is_still & ~is_crawling).tolist())

    @cached_property
    def floors(self) -> list[float | None]:
        """The error's root mean square over the last fifth, where it is level and jagged."""
        errors = self._errors[:, self.sample_at(0.5) :]
        length = errors.shape[1] // FLOOR_STRETCHES
        if length < FEWEST_IN_A_FLOOR:
            return [None] * len(errors)
        stretches = errors[:, -length * FLOOR_STRETCHES :].reshape(-1, FLOOR_STRETCHES, length)
        sizes = np.sqrt((stretches**2).mean(axis=-1))
        first, last = sizes[:, 0], sizes[:, -1]
        is_in_order = np.abs(np.sign(np.diff(sizes)).sum(axis=1)) == FLOOR_STRETCHES - 1
        is_level = np.abs(np.log(first / last)) <= np.where(is_in_order, math.log(TREND), math.log(LEVEL))
        is_a_crawl = is_in_order & (np.abs(first - last) > CLEAR_TREND * _wiggle(errors))  # with some noise on it
        moves = np.diff(errors)
        is_jagged = (moves[:, 1:] * moves[:, :-1] < 0).mean(axis=1) >= FEWEST_TURNS
        floors = np.sqrt((self._errors[:, tail_of(self._steps)] ** 2).mean(axis=1))
        are_floors = (is_level & is_jagged & ~is_a_crawl).tolist()
        return [floor if is_one else None for floor, is_one in zip(floors.tolist(), are_floors, strict=True)]

    @cached_property
    def rising_peaks(self) -> list[list[int] | None]:
        """The sample of the error's peak in each stretch of the second half, where those rise steadily."""
        second_half = np.arange(self.sample_at(0.5), len(self._steps))
        if len(second_half) < GROWTH_STRETCHES * FEWEST_IN_A_GROWTH:
            return [None] * len(self._errors)
        stretches = np.array_split(second_half, GROWTH_STRETCHES)
        samples = np.column_stack([stretch[self._errors[:, stretch].argmax(axis=1)] for stretch in stretches])
        peaks = np.take_along_axis(self._errors, samples, axis=1)
        rises = np.diff(np.log(peaks))
        is_steady = (rises.min(axis=1) > STEADY * rises.max(axis=1)) & (rises.max(axis=1) > 0)
        do_rise = is_steady & (peaks[:, -1] > LEAST_RISE * peaks[:, 0])
        return [own if rise else None for own, rise in zip(samples.tolist(), do_rise.tolist(), strict=True)]

    @cached_property
    def falls(self) -> list[Fall | None]:
        return self.falls_of(self._judged)

    def falls_of(self, errors: Array) -> list[Fall | None]:
        """Of any errors at these samples. None where they do not fall."""
        fourth_fifth, last_fifth = self.sample_at(0.6), self.sample_at(0.8)
        earlier = np.fmax.reduce(errors[:, fourth_fifth : last_fifth + 1], axis=1)
        later = np.fmax.reduce(errors[:, last_fifth:], axis=1)
        is_steady = (later < earlier) & (np.diff(errors[:, fourth_fifth:]) <= 0).all(axis=1)
        steps = max(1, self._steps[last_fifth] - self._steps[fourth_fifth])
        do_fall = (later < CLEAR_FALL * earlier) | is_steady
        return [
            Fall(one, other, steps) if falls else None
            for one, other, falls in zip(earlier, later, do_fall, strict=True)
        ]


def _wiggle(errors: Array) -> Array:
    """Gives each row's standard deviation about its straight line."""
    samples = np.arange(errors.shape[1]) - (errors.shape[1] - 1) / 2
    slopes = np.vecdot(errors, samples) / (samples @ samples)
    return np.std(errors - slopes[:, None] * samples, axis=1)
