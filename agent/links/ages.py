"""The ages of the held frames over a run of any length, in a record of fixed size. Ages and times count in steps."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from agent.arrays import Array

MOST_STRETCHES = 256
DIGITS = 2  # to which an age is counted


class Stretch(NamedTuple):
    """The ages on all links, over some consecutive steps."""

    least: int
    greatest: int
    total: int
    readings: int


@dataclass
class AgeRecord:
    span: int = 1  # the steps in a stretch. It doubles as the run goes on.
    stretches: dict[int, Stretch] = field(default_factory=dict)  # by their number
    readings_by_age: dict[int, int] = field(default_factory=dict)

    def add(self, first: int, ages: Array, is_read: Array) -> None:
        """Both arrays are (steps, links), from the step `first` on."""
        last = first + len(ages) - 1
        while last // self.span >= MOST_STRETCHES:
            self._coarsen()
        if not is_read.any():  # as for a leader, which has no in-link
            return
        numbers = np.arange(first // self.span, last // self.span + 1)
        first_rows = np.maximum(0, numbers * self.span - first)
        for number, stretch in zip(numbers.tolist(), _stretches(ages, is_read, first_rows), strict=True):
            if stretch.readings:
                self._join(number, stretch)
        distinct, counts = np.unique(ages[is_read], return_counts=True)
        for age, readings in zip(distinct.tolist(), counts.tolist(), strict=True):
            rounded = round(age, DIGITS - len(str(age)))
            self.readings_by_age[rounded] = self.readings_by_age.get(rounded, 0) + readings

    def is_sound(self, steps: int) -> bool:
        """For a record that has come over the broker, from a run of that many steps."""
        has_readings = all(stretch.readings > 0 for stretch in self.stretches.values())
        return has_readings and 1 <= self.span <= steps and all(0 <= age <= 2 * steps for age in self.readings_by_age)

    def absorb(self, other: "AgeRecord") -> None:
        """Adds the record of other links."""
        while self.span < other.span:
            self._coarsen()
        for number, stretch in other.stretches.items():
            self._join(number * other.span // self.span, stretch)
        self.readings_by_age = Counter(self.readings_by_age) + Counter(other.readings_by_age)

    def _coarsen(self) -> None:
        finer = self.stretches
        self.span *= 2
        self.stretches = {}
        for number, stretch in finer.items():
            self._join(number // 2, stretch)

    def _join(self, number: int, new: Stretch) -> None:
        if old := self.stretches.get(number):
            least = min(old.least, new.least)
            greatest = max(old.greatest, new.greatest)
            new = Stretch(least, greatest, old.total + new.total, old.readings + new.readings)
        self.stretches[number] = new


def _stretches(ages: Array, is_read: Array, first_rows: Array) -> list[Stretch]:
    """Gives one for the rows from each of the `first_rows` up to the next."""

    def reduced(operation: np.ufunc, values: Array) -> list[int]:
        return operation.reduceat(values.ravel(), first_rows * ages.shape[1]).tolist()

    read_ages = ages * is_read
    least = reduced(np.minimum, np.where(is_read, ages, ages.max()))
    greatest = reduced(np.maximum, read_ages)
    totals = reduced(np.add, read_ages)
    readings = reduced(np.add, is_read.astype(int))
    return list(map(Stretch, least, greatest, totals, readings))
