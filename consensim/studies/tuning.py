"""The search for a method's best settings: first evenly over its ranges, and then ever closer around the best.

Trials come in a few rounds, so that each round's runs share a batch. SciPy's searches for a box do not fit:
`direct` and `dual_annealing` ask for one point at a time, and `differential_evolution` needs hundreds.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from agent.arrays import Array
from agent.errors import InputError
from consensim.studies.documents import Trial
from consensim.studies.measures import CUT_SHORT, Measure
from consensim.studies.statistics import SAME_AMOUNT, median_with_interval
from consensim.sweeps.data import Row
from scenarios.keys import units_of
from scenarios.tables.quantities import to_number

WORTH_A_LOG_SCALE = 10
LATER_ROUNDS = 3  # which share half of the trials
FEWEST_ON_AN_AXIS = 3  # for a grid to be worth more than scattered points
NARROWING = 0.5  # of the box around the best, from one round to the next
SPARE_POINTS = 10  # for each trial
DIGITS = 4  # of a value, so that a paper can print just what was run
COMPARED_DIGITS = 9  # beyond which the rounding of a batch would decide between trials
NEAR_THE_END = 0.01  # of a range


@dataclass(frozen=True)
class Interval:
    """The range of one tuned key. A `share` is a place in it, from 0 to 1 on its own scale."""

    key: str
    low: float
    high: float
    is_whole: bool = False  # the key takes whole numbers only

    @classmethod
    def read(cls, key: str, ends: Any) -> Self:
        if not isinstance(ends, list | tuple) or len(ends) != 2:
            raise InputError(f"{key}: a range is its least and its greatest value. Write it as [0.001, 1].")
        try:
            low, high = (to_number(end, units_of(key)) for end in ends)
        except ValueError as error:
            raise InputError(f"{key}: {error}") from None
        if low == high:
            raise InputError(f"{key}: the range from {low:g} to {high:g} is empty. Widen it, or set the key untuned.")
        if low > high:
            raise InputError(f"{key}: the range from {low:g} to {high:g} is reversed. Write it as [{high:g}, {low:g}].")
        return cls(key, low, high)

    @property
    def is_logarithmic(self) -> bool:
        return self.low > 0 and self.high >= WORTH_A_LOG_SCALE * self.low * (1 - SAME_AMOUNT)

    def value_at(self, share: float) -> float:
        if not 0 < share < 1:
            value = self.low if share <= 0 else self.high
        elif self.is_logarithmic:
            value = float(f"{self.low * (self.high / self.low) ** share:.{DIGITS}g}")
        else:
            width = self.high - self.low
            value = round(self.low + share * width, DIGITS - 1 - math.floor(math.log10(width)))
        value = float(min(max(value, self.low), self.high))
        return round(value) if self.is_whole else value

    def share_of(self, value: float) -> float:
        if self.is_logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def is_at_an_end(self, value: float) -> bool:
        return not NEAR_THE_END < self.share_of(value) < 1 - NEAR_THE_END


class Search:
    """Proposes rounds of settings, and is told how each did."""

    def __init__(self, intervals: Sequence[Interval], objective: Measure, trials: int) -> None:
        self.intervals = intervals
        self._objective = objective
        self._budget = trials
        self._rounds = 0
        self._ranks: list[tuple[float, ...]] = []  # of each trial. The least is the best.
        self.trials: list[Trial] = []

    @property
    def best(self) -> dict[str, float]:
        return self.trials[self._ranks.index(min(self._ranks))]["settings"]

    def next_round(self) -> list[dict[str, float]]:
        """Gives none once the trials are spent, or every value has been tried."""
        left = self._budget - len(self.trials)
        if not left:
            return []
        if self._rounds:
            count = math.ceil(left / max(1, LATER_ROUNDS + 1 - self._rounds))
            shares = self._around_the_best(count)
        else:
            count = max(FEWEST_ON_AN_AXIS, math.ceil(left / 2))
            shares = self._evenly(count)
        self._rounds += 1
        # Whole numbers may repeat a trial. Points from all over the ranges then make up the count.
        spare = _scattered(len(self.intervals), SPARE_POINTS * self._budget)
        tried = [trial["settings"] for trial in self.trials]
        chosen: list[dict[str, float]] = []
        for settings in map(self._settings_at, itertools.chain(shares, spare)):
            if settings not in tried and settings not in chosen:
                chosen.append(settings)
            if len(chosen) == count:
                break
        return chosen

    def record(self, settings: dict[str, float], rows: Sequence[Row]) -> None:
        """A trial is better if fewer of its runs lack a value. Then its median decides, and then its final error."""
        penalties = np.array([self._objective.penalty_of(row) for row in rows])
        _, penalty, _ = map(float, median_with_interval(penalties))
        _, error, _ = map(float, median_with_interval(np.array([_final_error(row) for row in rows])))
        lacking = int(np.isinf(penalties).sum())
        survival = sum(row.get("time", 0) for row in rows) if math.isinf(error) else 0  # leads out of a blow-up
        off_centre = float(np.linalg.norm(self._shares_of(settings) - 0.5))
        self._ranks.append((lacking, _rounded(penalty), _rounded(max(error, SAME_AMOUNT)), -survival, off_centre))
        value = self._objective.value_of(penalty)
        known_error = error if math.isfinite(error) else None
        self.trials.append({"settings": settings, "value": value, "lacking": lacking, "error": known_error})

    def _evenly(self, count: int) -> list[Array]:
        size = len(self.intervals)
        on_an_axis = math.floor(count ** (1 / size) + SAME_AMOUNT)
        if on_an_axis < FEWEST_ON_AN_AXIS:
            return []
        return [np.array(point) for point in itertools.product(np.linspace(0, 1, on_an_axis), repeat=size)]

    def _around_the_best(self, count: int) -> list[Array]:
        best = self._shares_of(self.best)
        if len(best) == 1:
            return self._between_its_neighbours(best.item(), count)
        reach = NARROWING**self._rounds
        offsets = itertools.islice(_scattered(len(best), len(self.trials) + count), len(self.trials), None)
        return [best + reach * (2 * offset - 1) for offset in offsets]

    def _between_its_neighbours(self, best: float, count: int) -> list[Array]:
        tried = [self._shares_of(trial["settings"]).item() for trial in self.trials]
        below = max((share for share in tried if share < best), default=best)
        above = min((share for share in tried if share > best), default=best)
        count_below = round(count * (best - below) / (above - below))
        sides = (np.linspace(below, best, count_below + 2), np.linspace(best, above, count - count_below + 2))
        return [np.array([share]) for side in sides for share in side[1:-1]]

    def _settings_at(self, shares: Array) -> dict[str, float]:
        return {each.key: each.value_at(share) for each, share in zip(self.intervals, shares.tolist(), strict=True)}

    def _shares_of(self, settings: dict[str, float]) -> Array:
        return np.array([each.share_of(settings[each.key]) for each in self.intervals])


def _scattered(dimension: int, count: int) -> Iterator[Array]:
    """Points that fill the unit box evenly, however few are taken."""
    from scipy.stats.qmc import Halton  # slow to import, and not needed for one key that takes any number

    sequence = Halton(dimension, scramble=False).fast_forward(1)
    for _ in range(count):
        yield sequence.random(1)[0]


def _final_error(row: Row) -> float:
    errors = (row.get(name) for name in ("optimality_error", "consensus_error"))
    return math.inf if row["status"] in CUT_SHORT else next((each for each in errors if each is not None), math.inf)


def _rounded(value: float) -> float:
    return float(f"{value:.{COMPARED_DIGITS}g}")
