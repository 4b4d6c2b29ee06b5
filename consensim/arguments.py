"""The arguments of the Python interface that are no scenario keys. Like those, they may be numbers or text."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from agent.errors import InputError
from scenarios.tables.quantities import PLAIN, to_number

PathLike: TypeAlias = str | os.PathLike[str]
Settings: TypeAlias = Mapping[str, Any] | None


def as_number(option: str, given: Any, units: Mapping[str, str] = PLAIN) -> float:
    try:
        return to_number(given.item() if hasattr(given, "item") else given, units)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def as_count(option: str, given: Any) -> int:
    number = as_number(option, given)
    if number < 1 or not number.is_integer():
        raise InputError(f"{option}: {given} will not do. Give a whole number of at least 1.")
    return int(number)


def as_path(option: str, given: Any) -> Path | None:
    if given is not None and not isinstance(given, str | os.PathLike):
        raise InputError(f"{option}: {given!r} is not a path. Give text, or a pathlib.Path.")
    return None if given is None else Path(given)


def as_table(option: str, given: Any, example: str) -> Mapping[str, Any]:
    if given is not None and not (isinstance(given, Mapping) and all(isinstance(key, str) for key in given)):
        raise InputError(f"{option} must be a dict whose keys are text, such as {example}.")
    return given or {}


def as_settings(given: Mapping[str, Any] | None) -> Mapping[str, Any]:
    return as_table("settings", given, '{"links.delay": 0.2}')
