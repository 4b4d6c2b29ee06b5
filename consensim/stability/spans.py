"""A key with a range of numbers to search, as in --vary links.delay=0:1."""

import itertools
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from agent.errors import InputError
from consensim.engines import preflight
from consensim.engines.batching import first_steps, samples_of
from scenarios.keys import split_key, units_of
from scenarios.loading import WrittenScenario
from scenarios.places.radio import OutOfRange
from scenarios.resolving import resolve, with_seed
from scenarios.setup import RunSetup
from scenarios.tables.quantities import to_number

INTERVALS = 16  # a batch tries this many values in little more time than one
FEWEST_UNITS = 200  # into which the default resolution divides the range
WHOLE_KEYS = ("seed", "size", "dimension", "rows")
KEYS_OF_THE_VERDICT = frozenset({"tolerance", "optimum"})  # they change no step, but how a run is judged
FIRST_LOOK_STEPS = 100


@dataclass(frozen=True)
class Span:
    key: str
    low: float
    high: float
    unit: float  # the values that are tried are multiples of it
    is_stepwise: bool  # nothing lies between two of those: they are whole numbers, or delays of whole steps

    @classmethod
    def read(cls, written: WrittenScenario, key: str, ends: tuple[Any, Any], resolution: float | None = None) -> Self:
        """Raises an InputError unless the key takes the numbers of that range."""
        try:
            low, high = (to_number(end, units_of(key)) for end in ends)
        except ValueError as error:
            raise InputError(f"--vary {key}: {error}") from None
        if not low < high:
            raise InputError(f"--vary {key}: {low:g} is not below {high:g}. Give the range as LOW:HIGH.")
        if resolution is not None and not 0 < resolution < math.inf:
            raise InputError(f"--resolution: {resolution:g} is out of range. Give a value above 0.")
        try:
            at_the_top = resolve(written.with_settings({key: high}))
        except InputError as error:
            raise InputError(f"{error} With --vary, give a key that takes numbers, and a range of them.") from None

        name = split_key(key)[-1]
        if name == "delay":  # links round it to whole steps
            return cls(key, low, high, resolution or at_the_top.spec.step_size, is_stepwise=True)
        if name in WHOLE_KEYS:
            return cls(key, low, high, resolution or 1.0, is_stepwise=True)
        usual_unit = float(10.0 ** math.floor(math.log10((high - low) / FEWEST_UNITS)))
        return cls(key, low, high, resolution or usual_unit, is_stepwise=False)

    def between(self, low: float, high: float, intervals: int = INTERVALS) -> list[float]:
        """Gives evenly spaced multiples of the unit, without those two ends."""
        multiples = np.round(np.linspace(low, high, intervals + 1) / self.unit) * self.unit
        return sorted({value for value in (float(f"{each:.12g}") for each in multiples) if low < value < high})

    def across(self, intervals: int = INTERVALS) -> list[float]:
        """Gives such values over the whole range, with its ends."""
        return [self.low, *self.between(self.low, self.high, intervals), self.high]

    def refuse_if_idle(self, written: WrittenScenario, seeds: int = 1) -> None:
        """Any margin of a key that changes nothing would be false. So the runs at the range's two ends must differ."""
        key = self.key
        try:
            ends = [resolve(written.with_settings({key: value})) for value in (self.low, self.high)]
        except OutOfRange:
            return
        if not KEYS_OF_THE_VERDICT.isdisjoint(split_key(key)):
            return
        if ends[0].digest != ends[1].digest and _ever_differ(ends, seeds):
            return
        reasons = [note for note in ends[1].warnings if key in note or f"{split_key(key)[-1]} changes nothing" in note]
        raise InputError(
            f"{written.label}: --vary {key}: the key changes nothing, as the run is the very same at {self.low:g} and "
            f"at {self.high:g}. {' '.join([*reasons, 'Vary a key that acts on this scenario, or widen the range.'])}"
        )


def _ever_differ(ends: list[RunSetup], seeds: int) -> bool:
    """Most keys show within a few steps, which spares the whole runs."""
    for setup in ends:
        preflight.check_size(setup, "batch")
        preflight.check_starts(setup)
    if ends[0].spec.steps != ends[1].spec.steps or ends[0].spec.step_size != ends[1].spec.step_size:
        return True
    for steps, repeat in itertools.product((FIRST_LOOK_STEPS, ends[0].spec.steps), range(seeds)):
        one, other = (samples_of([first_steps(with_seed(each, each.spec.seed + repeat), steps)])[0] for each in ends)
        if one is None or other is None or not np.array_equal(one, other, equal_nan=True):
            return True
    return False
