"""The unit in a column's heading, as in "Load (kW)" or "load_kW", and converting between two such units."""

import re
from typing import NamedTuple

from agent.errors import InputError
from scenarios.tables.quantities import METRES, SECONDS

_PREFIXES = {"": 1.0, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_TAKE_A_PREFIX = ("W", "Wh", "VA", "var", "V", "A", "J", "Pa", "Hz", "N", "g", "bar")
_POWERS = {"kw": "kW", "mw": "MW", "gw": "GW"}  # in headings that are all in one letter case
_IN_BRACKETS = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")
_POWER_AS_A_WORD = re.compile(r"(?i)(.+?)(?: in |[ _/,]+)([kmg]wh?)")


class ColumnHeading(NamedTuple):
    name: str
    unit: str  # empty if it states none

    @property
    def key(self) -> str:
        """Is equal for two spellings of one name."""
        return re.sub(r"[\s_]+", " ", self.name).casefold()


def take_apart(heading: str) -> ColumnHeading:
    parts = _IN_BRACKETS.fullmatch(heading) or _POWER_AS_A_WORD.fullmatch(heading)
    return ColumnHeading(parts[1], parts[2].strip()) if parts and parts[1] else ColumnHeading(heading, "")


def conversion(unit: str, wanted: str) -> float:
    """Gives the factor from one unit to the other, or raises an InputError. A unit that is not stated needs none."""
    if not (unit and wanted):
        return 1.0
    (base, size), (wanted_base, wanted_size) = map(_base_and_size, (unit, wanted))
    if base != wanted_base:
        raise InputError(f"there is no converting from {unit} to {wanted}. Give both in one unit, and head them so.")
    return size / wanted_size


def _base_and_size(unit: str) -> tuple[str, float]:
    for base, sizes in (("s", SECONDS), ("m", METRES)):
        if unit.lower() in sizes:
            return base, float(sizes[unit.lower()])
    if unit != "mW" and unit[:2].lower() in _POWERS:
        unit = _POWERS[unit[:2].lower()] + unit[2:].lower()
    for base in _TAKE_A_PREFIX:
        if unit.endswith(base) and (prefix := unit.removesuffix(base)) in _PREFIXES:
            return base.casefold(), _PREFIXES[prefix]
    return unit.replace(" ", "").casefold(), 1.0
