"""Numbers as people type them: 0,5 and 1 234.5, 40 ms and 5%."""

import math
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any, NamedTuple

from agent.ranges import Range

# Each maps a unit to its factor. The factors are text, so that they can be multiplied in decimal.
PLAIN: Mapping[str, str] = {"": "1"}
SHARE: Mapping[str, str] = {"": "1"} | dict.fromkeys(("%", "percent", "percentage", "pct", "perc"), "0.01")
SECONDS: Mapping[str, str] = {
    **dict.fromkeys(("", "s", "sec", "secs", "second", "seconds"), "1"),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), "0.001"),
    **dict.fromkeys(("us", "µs", "μs", "usec", "microseconds"), "0.000001"),
    **dict.fromkeys(("ns", "nsec", "nanoseconds"), "0.000000001"),
    **dict.fromkeys(("min", "minute", "minutes"), "60"),
    **dict.fromkeys(("h", "hour", "hours"), "3600"),
}
BITS: Mapping[str, str] = {
    prefix + rate: factor
    for prefix, factor in {"": "1", "k": "1e3", "m": "1e6", "g": "1e9"}.items()
    for rate in ("bit/s", "bits/s", "bps", "b/s", "bit", "bits", "bitss")  # a heading is read without its slash
} | {"": "1"}
METRES: Mapping[str, str] = {
    **dict.fromkeys(("", "m", "metre", "metres", "meter", "meters"), "1"),
    **{"km": "1000", "cm": "0.01", "mm": "0.001", "ft": "0.3048", "feet": "0.3048", "mi": "1609.344"},
}
DEGREES: Mapping[str, str] = dict.fromkeys(("", "°", "deg", "degree", "degrees"), "1")
UNITS = {"plain": PLAIN, "seconds": SECONDS, "share": SHARE, "bits": BITS, "metres": METRES}
LARGEST_NUMBER = 1e300  # a product of a few such numbers would overflow

_KNOWN_UNITS = {*SECONDS, *SHARE, *BITS}
# Fortran writes the exponent of a double as in 1.5D+02.
_QUANTITY = re.compile(r"([+-]?)\s*([\d.,][\d.,' ]*)(e[+-]?\d{1,4}|d[+-]\d{2,3})?\s*([^\d\s]*)", re.ASCII)
_BYTES_A_SECOND = re.compile(r"(B|(?i:bytes?))(/s|ps)\s*$")
_AS_TYPED = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
# For each decimal mark: digits that may be grouped in thousands by another mark, and then any decimals.
_WRITTEN_WITH = {
    ".": re.compile(r"(\d*|[1-9]\d{0,2}([, ']\d{3})+)(\.\d*)?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}([. ']\d{3})+)(,\d*)?"),
}


class AmbiguousNumber(ValueError):
    """The text is one number with a decimal point, and another with a decimal comma."""


class _Parts(NamedTuple):
    sign: str
    digits: str
    exponent: str
    unit: str

    @property
    def possible_marks(self) -> list[str]:
        """The decimal marks with which the digits make a number."""
        return [mark for mark, form in _WRITTEN_WITH.items() if form.fullmatch(self.digits)]

    def value(self, mark: str, units: Mapping[str, str]) -> float:
        digits = re.sub(rf"[^\d{mark}]", "", self.digits).replace(",", ".")
        # In decimal, so that "40 ms" is the very float that 0.04 is.
        return float(Decimal(self.sign + digits + self.exponent) * Decimal(units[self.unit]))


def _split(text: str) -> _Parts | None:
    match = _QUANTITY.fullmatch(text.translate(_AS_TYPED).strip().lower())
    if match is None or not any(character.isdigit() for character in match[2]):
        return None
    sign, digits, exponent, unit = match.groups("")
    return _Parts(sign, digits.strip(), exponent.replace("d", "e"), unit)


def looks_numeric(text: str) -> bool:
    """Whether it is digits and marks, with at most a known unit."""
    parts = _split(text)
    return parts is not None and parts.unit in _KNOWN_UNITS


def is_one_number(text: str) -> bool:
    """Stricter than `looks_numeric`: 1,5 is one number, and 1,0,5 is not."""
    parts = _split(text)
    return parts is not None and parts.unit in _KNOWN_UNITS and bool(parts.possible_marks)


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some cell proves to be decimal. 1,234 proves nothing."""
    proven = set()
    for parts in filter(None, map(_split, cells)):
        possible = parts.possible_marks
        if len(possible) == 1:
            proven.add(possible[0])
        elif parts.exponent:  # nobody groups the thousands of 1.500e-3
            proven.update(mark for mark in possible if mark in parts.digits)
    return proven


def parse_quantity(text: str, units: Mapping[str, str] = PLAIN, mark: str | None = None) -> float:
    """The number that the text stands for, in the base unit. Raises ValueError where it is none.

    `mark` is the decimal mark to assume where the text could be read both ways.
    """
    parts = _split(text)
    readings = {}
    if "bps" in units and _BYTES_A_SECOND.search(text):
        raise ValueError(
            f"{text[:40]!r} is in bytes a second. Give bits, which are 8 times as many. "
            f"Write one such as {_example(units)}."
        )
    if parts is not None and parts.unit in units:
        readings = {possible: parts.value(possible, units) for possible in parts.possible_marks}
    if not readings or not all(map(math.isfinite, readings.values())):
        raise ValueError(f"{text[:40]!r} is not a number. Write one such as {_example(units)}.")
    if len(set(readings.values())) == 1:
        return next(iter(readings.values()))
    if mark is None:
        smaller, larger = sorted(readings.values(), key=abs)
        raise AmbiguousNumber(
            f"{text!r} is ambiguous: it could be {readings['.']:g} or {readings[',']:g}. "
            f"Write such numbers as {larger:g}, with no thousands separator, or as {smaller:.4f}."
        )
    return readings[mark]


def _example(units: Mapping[str, str]) -> str:
    if "bps" in units:
        return "9600 or 250 kbit/s"
    if "ms" in units:
        return "0.05 or 50 ms"
    return "0.05 or 5%" if "%" in units else "0.5"


def to_number(raw: Any, units: Mapping[str, str] = PLAIN) -> float:
    """A value of a scenario, given as a number or as text. Raises ValueError unless it is a finite number."""
    if isinstance(raw, str):
        return parse_quantity(raw, units, None if "," in raw else ".")
    if isinstance(raw, bool) or not isinstance(raw, int | float) or not abs(raw) < LARGEST_NUMBER:
        raise ValueError(f"{str(raw)[:40]} is not a finite number. Write one such as 0.5.")
    return float(raw)


def is_infinity(raw: Any) -> bool:
    """Whether it is +∞, as a number or as text."""
    return isinstance(raw, str | float) and str(raw).strip().lower().removeprefix("+") in ("inf", "infinity")


def number_in(allowed: Range, raw: Any) -> float:
    """As `to_number`, in the range's unit, and checked against its bounds."""
    value = to_number(raw, UNITS[allowed.unit])
    if value not in allowed:
        cause = "negative" if value < 0 <= allowed.low else "out of range"
        raise ValueError(f"{raw} is {cause}. Give a value {allowed}.")
    return value
