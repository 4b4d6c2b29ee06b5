"""Which column or attribute is which link setting, and in what unit. The same for every format."""

import difflib
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from agent.errors import InputError, join_some
from agent.links.effects import link_settings
from scenarios.tables.quantities import PLAIN, UNITS

_SYNONYMS = {"latency": "delay", "lag": "delay", "weights": "weight", "delays": "delay"}
_OFTEN_IN_MILLISECONDS = ("latency", "lag", "rtt")
_FILLERS = ("link", "edge", "packet", "rate", "in", "probability", "prob")
_TYPICAL = ("average", "avg", "mean", "median")  # statistics that can stand for the setting itself, the best first
_STATISTICS = (*_TYPICAL, "minimum", "min", "maximum", "max", "stddev", "std", "mdev")
MOST_UNITS_SHOWN = 8
NEAR_MISS = 0.78  # how alike a title must be to a setting's name to count as a slip, as difflib measures it


UnitsByName = Mapping[str, Mapping[str, str]]


class Reading(NamedTuple):
    """How to read the values under one title."""

    setting: str
    units: Mapping[str, str]  # with the title's own unit standing for a bare number
    names_unit: bool
    needs_unit: bool = False  # a bare number under it could as well be in another


class _Title(NamedTuple):
    """A title taken apart, such as latency, avg and ms."""

    name: str
    statistic: str
    unit: str
    is_synonym: bool

    @property
    def setting(self) -> str:
        return _SYNONYMS[self.name] if self.is_synonym else self.name

    @property
    def rank(self) -> tuple[int, bool]:
        """Where several titles could give a setting, the lowest is read."""
        return ("", *_STATISTICS).index(self.statistic), self.is_synonym


def setting_units() -> dict[str, Mapping[str, str]]:
    """The units of each setting that a graph file can give."""
    return {"weight": PLAIN} | {name: UNITS[each.range.unit] for name, each in link_settings().items() if each.range}


def words_of(title: str) -> list[str]:
    """Splits a title into words in lower case, so that "Delay (ms)", "delay_ms" and "delayMs" are alike."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", title)
    return re.findall(r"[^\W\d_]+|\d+|%", spaced.lower())


def read_titles(titles: Iterable[str], *, strict: bool = False, among: UnitsByName | None = None) -> dict[str, Reading]:
    """The titles that are link settings, or else that are `among` those names.

    With `strict`, as for a table that someone typed, a near miss is an error.
    """
    titles = list(titles)
    among = among or setting_units()
    parsed = {title: parts for title in titles if (parts := _take_apart(title, among))}
    readings = {}
    for setting, units in among.items():
        rivals = sorted((title for title in parsed if parsed[title].setting == setting), key=lambda t: parsed[t].rank)
        if rivals:
            _check_choice(setting, rivals, parsed)
            unit = parsed[rivals[0]].unit
            needs_unit = parsed[rivals[0]].name in _OFTEN_IN_MILLISECONDS
            readings[rivals[0]] = Reading(setting, {**units, "": units[unit]}, bool(unit), needs_unit)
    if strict:
        given = {reading.setting for reading in readings.values()}
        for title in titles:
            if title not in parsed:
                _refuse_near_miss(title, {setting: units for setting, units in among.items() if setting not in given})
    return readings


def _take_apart(title: str, units_by_setting: UnitsByName) -> _Title | None:
    """The words are joined up first, since igraph writes delay_ms as delayms."""
    if re.search(r"B(ps|/s)", title):  # bytes
        return None
    joined = "".join(word for word in words_of(title) if word not in _FILLERS)
    in_brackets = re.search(r"(?i)[(\[]\s*min\s*[)\]]|\bin min\b", title)  # then min is minutes, not the minimum
    # A setting's name may have several words, or be a word that the rules below would read otherwise.
    for name in (name for name in units_by_setting if not name.isalpha() or name in (*_SYNONYMS, *_FILLERS)):
        for unit in units_by_setting[name]:
            if words_of(title) == words_of(f"{name} {unit}"):
                return _Title(name, "", unit, is_synonym=False)
    words = words_of(title)
    for name in (*_SYNONYMS, *units_by_setting):
        if name.endswith("s") and name not in words and "s" in words:  # delay_s is no plural
            continue
        if name not in joined or _SYNONYMS.get(name, name) not in units_by_setting:
            continue
        before, _, after = joined.partition(name)
        units = units_by_setting[_SYNONYMS.get(name, name)]
        if before:
            if before in _STATISTICS and after in units:
                return _Title(name, before, after, name in _SYNONYMS)
            continue
        for statistic in ("", *_STATISTICS) if in_brackets else (*_STATISTICS, ""):
            if after.startswith(statistic) and after.removeprefix(statistic) in units:
                return _Title(name, statistic, after.removeprefix(statistic), name in _SYNONYMS)
    return None


def _check_choice(setting: str, rivals: list[str], parsed: Mapping[str, _Title]) -> None:
    best, *others = rivals
    if parsed[best].statistic not in ("", *_TYPICAL):
        minutes = f" If it is in minutes, call it '{setting} (minutes)'." if parsed[best].statistic == "min" else ""
        raise InputError(
            f"'{best}' seems to be a statistic of the {setting}, and there is no average beside it. "
            f"Rename the one to use as '{setting}'.{minutes}"
        )
    if others and parsed[others[0]].rank == parsed[best].rank:
        raise InputError(f"'{best}' and '{others[0]}' both give the {setting}. Keep one.")


def _refuse_near_miss(title: str, missing: UnitsByName) -> None:
    name, *rest = [word for word in words_of(title) if word not in _FILLERS] or [""]
    if name in missing and len(missing[name]) > 1:
        known = join_some([unit for unit in missing[name] if unit], MOST_UNITS_SHOWN)
        raise InputError(
            f"column '{title}': the unit '{' '.join(rest)}' is not known. Head it '{name}' and the unit that its "
            f"numbers are in, from: {known}."
        )
    near = difflib.get_close_matches(name, list(missing), n=1, cutoff=NEAR_MISS)
    if near and not rest:
        raise InputError(f"column '{title}' is not known. Did you mean '{near[0]}'? If not, rename it.")
