"""A cost's table, checked against what its kind takes."""

import inspect
import json
from typing import Any

from agent.costs import COSTS, EXPRESSION, FUNCTION, is_plugin, traits_of
from agent.costs.base import Cost
from agent.errors import InputError, suggest
from agent.usercode import find_function
from scenarios.schema import CostTable, DataOptions, validate


def read_keys(table: CostTable) -> tuple[dict[str, Any], DataOptions]:
    """The arguments of its constructor, and how to read its data."""
    given = {key: value for key, value in table if value is not None and key not in ("kind", "encoding")}
    if table.kind in (EXPRESSION, FUNCTION):
        key = "text" if table.kind == EXPRESSION else "name"
        if list(given) != [key] or not isinstance(given[key], str):
            raise InputError('write an expression as text, such as cost = "norm(s)^2".')
        if table.kind == FUNCTION:
            find_function(given[key])
        return given, DataOptions()
    if table.kind not in COSTS:
        raise InputError(f"unknown kind '{table.kind}'. {suggest(table.kind, COSTS)} Your own needs its --plugin.")

    parameters = inspect.signature(COSTS[table.kind]).parameters.values()
    named = {each.name.lower(): each for each in parameters if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)}
    traits = traits_of({"kind": table.kind})
    takes_any = len(named) < len(parameters)
    named.pop(traits.reads_start or "", None)
    # A plugin that takes one of these keys itself gets it untouched.
    offered = _data_options(traits, named) if table.data else []
    ours = [key for key in offered if not is_plugin(table.kind) or not (takes_any or key in named)]
    options = validate(DataOptions, {key: given.pop(key) for key in ours if key in given})
    for key, value in given.items():
        if key not in named and not takes_any:
            fix = suggest(key, [*named, *ours]) if named else "It takes none."
            raise InputError(f"unknown key '{key}' for a {table.kind} cost. {fix}")
        try:
            json.dumps(key == "data" or value, allow_nan=False)
        except (TypeError, ValueError):
            raise InputError(f"{key}: {value} will not do. Give finite numbers, text or lists of them.") from None
    for key, parameter in named.items():
        from_data = key == "target" and table.data is not None  # a LIBSVM file needs no key for it
        if parameter.default is parameter.empty and key not in given and not from_data:
            raise InputError(f"a {table.kind} cost needs the key '{key}'. Add it.")
    arguments = {named[key].name if key in named else key: value for key, value in given.items()}
    if "target" in named and named["target"].default is inspect.Parameter.empty:
        arguments.setdefault("target", None)
    if options.intercept and "intercept" in named:
        arguments["intercept"] = True
    return arguments, options


def _data_options(traits: type[Cost], named: dict[str, Any]) -> list[str]:
    keys = ["drop", "missing", "decimal"]
    if traits.reads_columns:
        return keys
    keys += ["features", "standardise", "standardize"]
    if "target" in named:
        keys.append("intercept")
    if traits.reads_labels:
        keys.append("positive")
    return keys
