"""A method under a condition. All are checked before any runs, to tell a wrong study from a pair that cannot run."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from agent.algorithms import ALGORITHMS, FOR_ANY_ALGORITHM
from agent.algorithms.base import Algorithm
from agent.algorithms.parts.epochs import PATIENCE
from agent.errors import InputError, UserCodeError, located, suggest
from consensim.studies.design import Condition, Design, Method, place_of
from consensim.studies.tuning import Interval
from consensim.sweeps.grid import BatchChecks
from scenarios.keys import split_key
from scenarios.loading import WrittenScenario
from scenarios.method import Method as ChosenAlgorithm
from scenarios.method import has_patience
from scenarios.resolving import resolve
from scenarios.schema import CheckedScenario
from scenarios.sections import validate
from scenarios.setup import RunSetup
from scenarios.values import as_list

TOLERANT_ALGORITHMS = ("newton", "consensus")  # what one of them refuses in the same words is not the algorithm's doing


@dataclass(eq=False)
class Cell:
    method: Method
    condition: Condition
    settings: dict[str, Any]  # that make it from the condition's base, but for the tuned ones
    written: WrittenScenario
    intervals: tuple[Interval, ...]
    example: RunSetup | None = None  # with any of the tuned settings that can run
    refusal: str | None = None
    tuned: dict[str, float] = field(default_factory=dict)
    checks: BatchChecks = field(default_factory=BatchChecks)

    def setup_with(self, tuned: Mapping[str, float]) -> RunSetup:
        return resolve(self.written.with_settings(tuned))

    def in_words(self, error: InputError) -> str:
        """Gives the message without the study's name, which the reader has before them."""
        return str(error).removeprefix(f"{self.written.label}: ")

    def settings_at(self, share: float) -> dict[str, float]:
        return {interval.key: interval.value_at(share) for interval in self.intervals}


def plan_cells(design: Design) -> list[Cell]:
    """Gives them condition by condition. Raises an InputError if the study itself is wrong."""
    with located(design.blank.label):
        pairs = itertools.product(design.conditions, design.methods)
        cells = [_cell_of(design, method, condition) for condition, method in pairs]
        for cell in cells:
            _find_whole_numbers(cell)
            _try(cell)
        for condition in design.conditions:
            _refuse_if_wrong(design, [cell for cell in cells if cell.condition is condition])
        for method in design.methods:
            own = [cell for cell in cells if cell.method is method]
            with located(place_of("methods", method.name)):
                _check_parameters(design, own)
            _refuse_if_wrong(design, own)
        if all(cell.refusal for cell in cells):
            raise InputError(f"no method can run under any condition. {_place(cells[0])}: {cells[0].refusal}")
    return cells


def _cell_of(design: Design, method: Method, condition: Condition) -> Cell:
    settings = design.settings_of(method, condition)
    own_metrics = as_list(design.scenario_of(condition.base, settings).document.get("metrics", []))
    wanted = [*design.measures, *[design.objective] * bool(method.intervals)]
    if lacking := [each.metric for each in wanted if each.metric and each.metric not in own_metrics]:
        settings["metrics"] = [*own_metrics, *dict.fromkeys(lacking)]
    written = design.scenario_of(condition.base, settings).with_settings({"seed": design.seeds[0]})
    return Cell(method, condition, settings, written, method.intervals)


def _find_whole_numbers(cell: Cell) -> None:
    """A key takes only whole numbers if the scenario says so of a fraction."""

    def refuses_a_fraction(interval: Interval) -> bool:
        if not (interval.low.is_integer() and interval.high.is_integer()):
            return False
        lows = {each.key: int(each.low) if each.low.is_integer() else each.low for each in cell.intervals}
        return "whole number" in (_refusal_of(cell, lows | {interval.key: interval.low + 0.5}) or "")

    cell.intervals = tuple(replace(each, is_whole=refuses_a_fraction(each)) for each in cell.intervals)


def _try(cell: Cell) -> None:
    """It can run if it can in the middle of its ranges, or at one of their ends."""
    refusals = []
    for share in (0.5, 0, 1) if cell.intervals else (0,):
        try:
            setup = cell.setup_with(cell.settings_at(share))
            cell.checks.admit(setup)
        except UserCodeError as error:
            cell.example, cell.refusal = None, cell.in_words(error)
            return
        except InputError as error:
            refusals.append(cell.in_words(error))
        else:
            cell.example = cell.example or setup
    cell.refusal = None if cell.example else refusals[0]


def _refusal_of(cell: Cell, settings: Mapping[str, Any]) -> str | None:
    try:
        cell.setup_with(settings)
    except InputError as error:
        return cell.in_words(error)
    return None


def _refuse_if_wrong(design: Design, line: list[Cell]) -> None:
    """A whole row or column of the table that no algorithm could run holds a mistake."""
    first = line[0]
    if first.refusal is None or any(cell.refusal != first.refusal for cell in line):
        return
    others = [name for name in TOLERANT_ALGORITHMS if name != _algorithm_of(first)]
    tuned = first.settings_at(0.5)
    if all(_refusal_of(first, tuned | {"algorithm": {"name": name}}) != first.refusal for name in others):
        return

    def is_refused_with(table: Mapping[str, Any]) -> bool:
        written = design.scenario_of(first.condition.base, design.keys_of(table, first.condition.base))
        bare = replace(first, written=written)
        return any(_refusal_of(bare, {"algorithm": {"name": name}}) == first.refusal for name in others)

    if is_refused_with({}):
        place = "scenario"
    elif is_refused_with(first.condition.table):
        place = place_of("conditions", first.condition.name)
    else:
        place = place_of("methods", first.method.name)
    raise InputError(f"{place}: {first.refusal}")


def _check_parameters(design: Design, own: list[Cell]) -> None:
    """Refuses a method whose algorithm is unknown, lacks one of its parameters, or never takes its values."""
    method = own[0].method
    for cell in own:
        keys = [*design.keys_of(method.table, cell.condition.base), *(each.key for each in method.intervals)]
        if algorithm := ALGORITHMS.get(_algorithm_of(cell)):
            _refuse_other_parameters(keys, algorithm)
    for share in (0, 1):
        errors = [_error_in_the_keys(cell, share) for cell in own]
        if all(errors):
            raise InputError(errors[0])


def _refuse_other_parameters(keys: list[str], algorithm: type[Algorithm]) -> None:
    known = ["name", "gain", *FOR_ANY_ALGORITHM, *map(str.lower, algorithm.defaults)]
    known += [PATIENCE] * has_patience(algorithm)
    for key in keys:
        match split_key(key):
            case ["algorithm", name, *_] | ["agents", _, "parameters", name, *_] if name not in known:
                raise InputError(f"{key}: {algorithm.name} has no such parameter. {suggest(name, known[1:])}")


def _error_in_the_keys(cell: Cell, share: float) -> str | None:
    """Checks no more than the keys themselves and the algorithm's ranges. Sending on events is left to the pair."""
    try:
        document = cell.written.with_settings(cell.settings_at(share)).document
        checked = validate(CheckedScenario, document)
        ChosenAlgorithm(checked.model_copy(update={"trigger": None}))
    except InputError as error:
        return cell.in_words(error)
    return None


def _algorithm_of(cell: Cell) -> str:
    if cell.example:
        return cell.example.spec.algorithm
    table = cell.written.document.get("algorithm")
    return str(table.get("name", "") if isinstance(table, dict) else "").strip().lower()


def _place(cell: Cell) -> str:
    return f"{place_of('methods', cell.method.name)} under {place_of('conditions', cell.condition.name)}"
