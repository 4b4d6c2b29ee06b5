"""Requirements: what must hold while a run goes on, when, and with what grace."""

import itertools
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import lru_cache

from agent.arrays import Array
from agent.errors import InputError, located, suggest
from agent.expressions.syntax import Variables, names_in
from agent.links.timing import FOREVER, first_step_from, last_step_by, to_seconds
from scenarios import limits
from scenarios.metrics import ERRORS, METRICS, Need, find_metric
from scenarios.problems.comparisons import COMPARISON, MEANINGS
from scenarios.schema import RequirementKeys

SIGNS = {**MEANINGS, "<": "<=", ">": ">="}  # no run can tell a strict comparison from the other
EXAMPLE = '"separation >= 0.5"'


@dataclass(frozen=True)
class Requirement:
    """Its times are in steps."""

    holds: str
    name: str | None
    sides: tuple[tuple[str, str], ...]  # of each comparison: that which should be the larger, and the other
    quantities: tuple[str, ...]  # the errors and the metrics that it uses, by their registered names
    first: int
    last: int  # FOREVER if it holds to the end
    grace: int

    @property
    def steps_needed(self) -> int:
        """A shorter run would not judge all that it names."""
        return (self.first if self.last == FOREVER else self.last) + self.grace

    @property
    def evaluate(self) -> Callable[[Array], Array]:
        """Takes rows of the time and the quantities, and gives for each the values of the `sides`, in turn."""
        return _compile(self.sides, self.quantities)


def read_requirements(
    written: list[RequirementKeys], available: Collection[Need], step_size: float, steps: int
) -> tuple[Requirement, ...]:
    limits.at_most(len(written), limits.REQUIREMENTS, "requirements", "Use fewer.")
    requirements = []
    for number, keys in enumerate(written, start=1):
        with located(f"require[{number}]"):
            sides = _sides(keys.holds)
            quantities = _quantities(sides, available)
            _compile(sides, quantities)  # which refuses what cannot be evaluated
            window = _window(keys, step_size, steps)
        requirements.append(Requirement(keys.holds.strip(), keys.name, sides, quantities, *window))
    return tuple(requirements)


def _sides(text: str) -> tuple[tuple[str, str], ...]:
    parts = COMPARISON.split(text)
    terms, signs = parts[::2], [SIGNS.get(sign) for sign in parts[1::2]]
    if not signs:
        raise InputError(f"{text!r} has no comparison. Say what must hold with <= or >=, as in {EXAMPLE}.")
    if not {*signs} <= {"<=", ">="}:
        raise InputError(f'{text!r} has no margin. Compare with <= or >=, as in "abs(imbalance) <= 20".')
    if not all(map(str.strip, terms)):
        raise InputError(f"{text!r} lacks a side. Write it as in {EXAMPLE}.")
    pairs = itertools.pairwise(map(str.strip, terms))
    return tuple(
        (left, right) if sign == ">=" else (right, left) for (left, right), sign in zip(pairs, signs, strict=True)
    )


def _quantities(sides: tuple[tuple[str, str], ...], available: Collection[Need]) -> tuple[str, ...]:
    known = {**ERRORS, **METRICS}
    names = [name for side in itertools.chain(*sides) for name in names_in(side) if name not in ("t", "pi")]
    for name in set(names) - set(map(str.lower, known)):
        raise InputError(f"unknown name '{name}'. {suggest(name, known)} A metric of your own needs its --plugin.")
    if not names:
        raise InputError(f"it names nothing that a run measures. Use an error or a metric, as in {EXAMPLE}.")
    return tuple(dict.fromkeys(find_metric(name, known, available) for name in names))


@lru_cache(maxsize=256)
def _compile(sides: tuple[tuple[str, str], ...], quantities: tuple[str, ...]) -> Callable[[Array], Array]:
    from agent.expressions.formula import as_function  # loads SymEngine

    variables = Variables(None, ("t",), "Use t, an error or a metric.", inputs=tuple(map(str.lower, quantities)))
    return as_function(f"[{', '.join(f'({side})' for side in itertools.chain(*sides))}]", variables, dimension=0)[0]


def _window(keys: RequirementKeys, step_size: float, steps: int) -> tuple[int, int, int]:
    end = to_seconds(steps, step_size)
    first = int(first_step_from(min(keys.start, 2 * end), step_size))
    last = FOREVER if keys.until is None else last_step_by(keys.until, step_size)
    grace = last_step_by(keys.grace, step_size)
    for key, time, step in (("from", keys.start, first), ("until", keys.until, 0 if keys.until is None else last)):
        if step > steps:
            raise InputError(f"{key} = {time:g} is after the run's end at t = {end:g}. Lower it, or lengthen the run.")
    if last < first:
        raise InputError(f"there is no step from {keys.start:g} until {keys.until:g}. Give a later until.")
    if first + grace > steps:
        raise InputError(
            f"from t = {keys.start:g}, a grace of {keys.grace:g} s reaches past the run's end at t = {end:g}, so "
            "nothing could be judged. Lower one of them, or lengthen the run."
        )
    return first, last, grace
