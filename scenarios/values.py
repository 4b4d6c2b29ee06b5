"""The kinds of value that a scenario's keys hold, and how each is read from what a user may write."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, GetJsonSchemaHandler, TypeAdapter

from agent.errors import InputError, suggest
from agent.links.effects.bandwidth import UNLIMITED
from agent.links.effects.base import Setting
from agent.ranges import ANY, NOT_NEGATIVE, POSITIVE, POSITIVE_TIME, TIME, Range
from scenarios import limits
from scenarios.tables.ids import clean_id
from scenarios.tables.quantities import is_infinity, looks_numeric, number_in, to_number

# An operator or a name, which a mistyped number does not have.
_EXPRESSION = re.compile(r"[*/^(×·÷π]|[\w)]\s*[-+]\s*[^\d\s]|\s[-+]\s|\b(t|d|pi|s\d+)\b|^\s*s\s*$", re.IGNORECASE)


def read_by(convert: Callable[[Any], Any], accepts: Any) -> BeforeValidator:
    """`convert` makes the value from what was written. `accepts` tells editors what may be written."""

    def validate(raw: Any) -> Any:
        try:
            return convert(raw)
        except InputError as error:
            raise ValueError(str(error)) from None

    return BeforeValidator(validate, json_schema_input_type=accepts)


@dataclass(frozen=True)
class AlsoWrittenAs:
    """Tells editors of a table's short forms. Pydantic 2.10.0 and 2.11.0 crash where `read_by` accepts a section."""

    short_forms: Any

    def __get_pydantic_json_schema__(self, core_schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        short = TypeAdapter(self.short_forms).json_schema()
        return {"anyOf": [*short.get("anyOf", [short]), handler(core_schema)]}


@dataclass(frozen=True)
class OneOrSeveral:
    """Tells editors that a list's single item may stand in its place."""

    def __get_pydantic_json_schema__(self, core_schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        several = handler(core_schema)
        return {"anyOf": [several["items"], several]}


def number(allowed: Range) -> BeforeValidator:
    """It may be text with a unit, such as "50 ms"."""
    return read_by(lambda raw: number_in(allowed, raw), float | str)


def whole_number(low: int, high: int) -> BeforeValidator:
    def convert(raw: Any) -> int:
        value = raw if type(raw) is int else to_number(raw)
        if value != int(value) or value < low:
            raise ValueError(f"{raw} will not do. Give a whole number of at least {low}.")
        if value > high:
            raise ValueError(f"{raw} is past the limit of {high:,}. Give a smaller number.")
        return int(value)

    return read_by(convert, int)


def lower_case(raw: Any) -> Any:
    return raw.strip().lower() if isinstance(raw, str) else raw


def as_list(raw: Any) -> Any:
    return raw if isinstance(raw, list) else [raw]


def setting_value(setting: Setting, raw: Any) -> Any:
    """The value of a link setting, or the text of its expression. Raises a ValueError if it will not do."""
    if setting.varies and isinstance(raw, str) and not looks_numeric(raw) and _EXPRESSION.search(raw):
        return raw.strip()
    if setting.name == "bandwidth" and is_infinity(raw):
        return UNLIMITED
    if setting.range:
        return number_in(setting.range, raw)
    if not setting.is_text:
        if not isinstance(raw, bool):
            raise ValueError("this must be true or false.")
        return raw
    if not isinstance(raw, str):
        raise ValueError("this must be text. Put it in quotes.")
    if not setting.choices:
        return raw
    by_lower_case = {choice.lower(): choice for choice in setting.choices}
    if lower_case(raw) not in by_lower_case:
        raise ValueError(f"'{raw}' will not do. {suggest(raw, setting.choices)}")
    return by_lower_case[lower_case(raw)]


def _bound(raw: Any) -> float:
    is_infinite = isinstance(raw, str | float) and str(raw).strip().lower().lstrip("+-") in ("inf", "infinity")
    return float(raw) if is_infinite else to_number(raw)


Id = Annotated[str, read_by(clean_id, str | int)]
Names = Annotated[list[Id], read_by(as_list, list[str | int] | str | int)]
Name = Annotated[str, read_by(lower_case, str)]
Seconds = Annotated[float, number(TIME)]
PositiveSeconds = Annotated[float, number(POSITIVE_TIME)]
Length = Annotated[float, number(Range(0, above=True, unit="metres"))]
Number = Annotated[float, number(ANY)]
Positive = Annotated[float, number(POSITIVE)]
NotNegative = Annotated[float, number(NOT_NEGATIVE)]
Coordinate = Annotated[float, number(Range(-limits.START_SIZE, limits.START_SIZE))]
Vector = Annotated[list[Number], read_by(as_list, list[float] | float)]
Bounds = Annotated[list[Annotated[float, BeforeValidator(_bound)]], read_by(as_list, list[float | str] | float | str)]


def read_number(place: str, allowed: Range, written: Any) -> float | None:
    try:
        return None if written is None else number_in(allowed, written)
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None


def read_numbers(place: str, allowed: Range, written: Any) -> Any:
    """Reads a number, a vector or a matrix."""
    if not isinstance(written, list):
        return read_number(place, allowed, written)
    entries = [read_numbers(f"{place}[{number}]", allowed, each) for number, each in enumerate(written, start=1)]
    if len(set(map(np.shape, entries))) > 1 or None in entries:
        raise InputError(f"{place}: its rows differ in length. Give each as many numbers.")
    return entries
