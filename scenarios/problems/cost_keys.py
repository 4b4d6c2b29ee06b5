"""A cost's table, checked against what its kind takes."""

import inspect
import json
from collections.abc import Mapping
from typing import Any

from agent.costs import COSTS, is_plugin, traits_of
from agent.costs.allocation import ALLOCATES
from agent.costs.base import Cost
from agent.costs.dispatch import HAS_GENERATORS
from agent.costs.quadratic import HAS_A_MATRIX
from agent.costs.spec import EXPRESSION, FUNCTION
from agent.errors import InputError, counted, suggest
from agent.usercode import find_function
from scenarios.problem_schema import CostTable, DataOptions
from scenarios.problems.allocation import read_allocation
from scenarios.problems.constraint_tables import full_vector
from scenarios.sections import Section, validate
from scenarios.values import Number, Vector


def read_keys(table: CostTable, *, has_readings: bool) -> tuple[dict[str, Any], DataOptions]:
    """The arguments of its constructor, and how to read its data. Readings may be all the data of a fit."""
    given = {key: value for key, value in table if value is not None and key not in ("kind", "encoding")}
    if table.kind in (EXPRESSION, FUNCTION):
        _check_expression_or_function(table.kind, given)
        return given, DataOptions()
    if table.kind not in COSTS:
        raise InputError(f"unknown kind '{table.kind}'. {suggest(table.kind, COSTS)} Your own needs its --plugin.")

    traits = traits_of(table.kind)
    if ALLOCATES.is_of(traits):
        return read_allocation(given), DataOptions()
    if HAS_A_MATRIX.is_of(traits):
        return read_quadratic(given), DataOptions()
    parameters = inspect.signature(COSTS[table.kind]).parameters.values()
    named = {each.name.lower(): each for each in parameters if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)}
    takes_any_key = len(named) < len(parameters)
    if traits.reads_start:
        named.pop(traits.reads_start, None)  # it comes from x0

    has_rows = table.data is not None or (has_readings and traits.reads_data)
    option_keys = _data_options(traits, named) if has_rows else []
    if is_plugin(table.kind):  # one that takes such a key itself gets it untouched
        option_keys = [] if takes_any_key else [key for key in option_keys if key not in named]
    options = validate(DataOptions, {key: given.pop(key) for key in option_keys if key in given})

    for key, value in given.items():
        if key not in named and not takes_any_key:
            fix = suggest(key, [*named, *option_keys]) if named else "It takes none."
            raise InputError(f"unknown key '{key}' for a {table.kind} cost. {fix}")
        if key != "data" and not _fits_in_json(value):
            raise InputError(f"{key}: {value} will not do. Give finite numbers, text or lists of them.")
    required = [key for key, parameter in named.items() if parameter.default is parameter.empty]
    for key in required:
        comes_from_data = key in ("data", "target") and has_rows  # a LIBSVM file needs no key for its target
        if key not in given and not comes_from_data:
            raise InputError(f"a {table.kind} cost needs the key '{key}'. Add it.")

    arguments = {named[key].name if key in named else key: value for key, value in given.items()}
    if "target" in required:
        arguments.setdefault("target", None)
    if options.intercept and "intercept" in named:
        arguments["intercept"] = True
    return arguments, options


def _check_expression_or_function(kind: str, given: dict[str, Any]) -> None:
    key = "text" if kind == EXPRESSION else "name"
    if list(given) != [key] or not isinstance(given[key], str):
        raise InputError('write an expression as text, such as cost = "norm(s)^2".')
    if kind == FUNCTION:
        find_function(given[key])


def _fits_in_json(value: Any) -> bool:
    """A brief reaches its agent as JSON."""
    try:
        json.dumps(value, allow_nan=False)
    except (TypeError, ValueError):
        return False
    return True


def _data_options(traits: type[Cost], named: dict[str, Any]) -> list[str]:
    """Those that apply to a cost with these traits and parameters."""
    keys = ["drop", "missing", "totals", "decimal"]
    if traits.reads_columns:
        return [*keys, "demand"] if HAS_GENERATORS.is_of(traits) else keys
    keys += ["features", "standardise", "standardize", "window"]
    if "target" in named:
        keys.append("intercept")
    if traits.reads_labels:
        keys.append("positive")
    return keys


class QuadraticKeys(Section):
    """The table of a `quadratic` cost, checked, as a brief holds it."""

    Q: list[list[Number]]
    q: Vector = [0.0]


def read_quadratic(given: Mapping[str, Any]) -> dict[str, Any]:
    if "Q" not in given:
        raise InputError("a quadratic cost needs the matrix Q, as a capital. Add it, as in Q = [[2, 0], [0, 2]].")
    is_one_number = not isinstance(given["Q"], list)
    keys = validate(QuadraticKeys, {**given, "Q": [[given["Q"]]] if is_one_number else given["Q"]})
    for number, row in enumerate(keys.Q, start=1):
        if len(row) != len(keys.Q):
            raise InputError(
                f"row {number} of Q has {counted(len(row), 'number')}, and Q has {counted(len(keys.Q), 'row')}. "
                "Make it square."
            )
    return {"matrix": keys.Q, "vector": full_vector("q", keys.q, len(keys.Q))}
