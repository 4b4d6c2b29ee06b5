"""A column of times: plain numbers, counts since 1970, a spreadsheet's days, dates, or times of day."""

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from functools import lru_cache
from typing import Literal, TypeAlias

import numpy as np
from dateutil import parser

from agent.arrays import Array
from agent.errors import InputError
from scenarios.tables.quantities import SECONDS, is_one_number, looks_numeric
from scenarios.tables.table import Table

DateOrder: TypeAlias = Literal["day-first", "month-first"] | None
Place: TypeAlias = Callable[[int], str]  # names the cell that a text is from, by the text's position

DIGITS_OF_A_TIME = 6  # after the point. A count of seconds since 1970 has no more.
DAY = 86_400  # seconds
MONTHS = 12
TIME_UNITS = {**SECONDS, **dict.fromkeys(("d", "day", "days"), str(DAY))}
TIME_SYNONYMS = ("t", "ts", "timestamp", "datetime", "epoch")
TWO_WORDS_FOR_TIME = (["date", "time"], ["time", "stamp"], ["unix", "time"])

# A count since 1970 of at least this size is in this unit. As seconds, even the smallest would be past the year 5000.
_SINCE_1970 = ((1e17, "nanoseconds", 1e-9), (1e14, "microseconds", 1e-6), (1e11, "milliseconds", 1e-3))
SPREADSHEET_DAYS = (36_526, 73_051)  # the years 2000 to 2099
SHORTEST_ROW = 0.01  # seconds. Such numbers are days if, as seconds, the rows would be nearer together than this.
DIGITS_OF_A_DAY = 2  # of its seconds, after the point. A spreadsheet shows a day to about a millisecond.

_ANY_DAY = datetime(2000, 1, 1)  # for a time of day with no date
_ZONE_BEFORE_AN_OFFSET = re.compile(r"(?i)(UTC|GMT)(?=[+-])")  # after which dateutil would turn the offset's sign round
_WITHIN_THE_HOUR = re.compile(r"(?<=\d):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?(?![\d:])")
_DAY_ALONE = re.compile(r"\w+([-/. ])\w+,?\1\w+|\w+ \d+, \d+")
_TWO_NUMBERS_FIRST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.]")


def is_a_date(text: str) -> bool:
    """Whether a time is written as a date or a time of day, and not as a number."""
    return (":" in text and not looks_numeric(text)) or (bool(_DAY_ALONE.fullmatch(text)) and not is_one_number(text))


def is_a_time_of_day(text: str) -> bool:
    return bool(re.match(r"\d\d?:", text))


def numbers_as_seconds(
    table: Table, column: int, units: Mapping[str, str], notes: list[str], *, names_unit: bool
) -> tuple[Array, float]:
    """Gives the seconds since the earliest, and the earliest's own. What had to be guessed goes into `notes`."""
    numbers = table.numbers(column, units)
    is_bare = not names_unit and table.rows[0][1][column][-1].isdigit()
    unit = _unit_of_bare_numbers(numbers, notes) if is_bare else 1.0
    digits = DIGITS_OF_A_DAY if unit == DAY else DIGITS_OF_A_TIME
    return ((numbers - numbers.min()) * unit).round(digits), float(numbers.min() * unit)


def _unit_of_bare_numbers(numbers: Array, notes: list[str]) -> float:
    for least, unit, seconds in _SINCE_1970:
        if numbers.min() >= least:
            notes.append(f"its times have no unit, and were read as {unit} since 1970")
            return seconds
    distinct = np.unique(numbers)
    if len(distinct) > 1 and SPREADSHEET_DAYS[0] <= distinct[0] <= SPREADSHEET_DAYS[1]:
        usual_gap = np.median(np.diff(distinct))
        if usual_gap < SHORTEST_ROW:
            notes.append(
                "its times have no unit, and were read as a spreadsheet's days. For seconds, head them 'time (s)'"
            )
            return DAY
        if usual_gap < 1:
            raise InputError(
                "its times have no unit, and could be seconds or a spreadsheet's days. "
                "Head them 'time (s)' or 'time (days)'."
            )
    return 1.0


def ways_to_read(texts: Sequence[str], place: Place, order: DateOrder = None) -> list[Array]:
    """Gives the dates as seconds since 1970. There are two ways where all are like 03/04/2025."""
    ways = [np.array([_moment(text, day_first=first) for text in texts]) for first in _orders(texts, place, order)]
    if sound := [times for times in ways if np.isfinite(times).all()]:
        return sound
    row = max(int(np.isnan(times).argmax()) for times in ways)
    raise InputError(f"{place(row)}: {texts[row][:40]!r} is not a time. Write 12.5, or 2025-01-09 14:30:00.")


def _orders(texts: Sequence[str], place: Place, order: DateOrder) -> list[bool]:
    """Says whether the day comes first, for each order that the dates allow. A number above 12 is no month."""
    if not _TWO_NUMBERS_FIRST.match(texts[0]):  # after a year comes the month, and a month's name is plain
        return [False]
    matches = map(_TWO_NUMBERS_FIRST.match, texts)
    is_no_month = np.array([(int(each[1]), int(each[2])) if each else (0, 0) for each in matches]) > MONTHS
    wanted = [order == "day-first"] if order else [True] if re.match(r"\d\d?\.", texts[0]) else [True, False]
    if possible := [day_first for day_first in wanted if not is_no_month[:, int(day_first)].any()]:
        return possible
    row = max(int(is_no_month[:, int(day_first)].argmax()) for day_first in wanted)
    raise InputError(
        f"{place(row)}: {texts[row][:40]!r} is not a time, since no month is above {MONTHS}. "
        "Write the dates as in 2025-01-09 14:30:00."
    )


def the_only_way(ways: Sequence[Array], texts: Sequence[str], place: Place, other_fix: str = "") -> Array:
    """Two ways to read the dates will do if the gaps between the rows are the same in both."""
    first, *others = ways
    if others and (differs := first - first[0] != others[0] - others[0][0]).any():
        row = int(differs.argmax())
        raise InputError(
            f"{place(row)}: in {texts[row][:40]!r} the day or the month could come first. "
            f"Write the dates as in 2025-01-09 14:30:00{other_fix}."
        )
    return first


def past_midnight(times_of_day: Array) -> Array:
    """For rows that are in order, and whose times start again at midnight."""
    return np.asarray(times_of_day + DAY * np.cumsum(np.diff(times_of_day, prepend=times_of_day[:1]) < -DAY / 2))


def _moment(text: str, *, day_first: bool) -> float:
    """In seconds since 1970, or NaN. A log has many rows in each hour, so only the hour goes to the slow parser."""
    clock = _WITHIN_THE_HOUR.search(text)
    if clock is None:
        return _parsed(text, day_first) if _DAY_ALONE.fullmatch(text) else np.nan
    on_the_hour = f"{text[: clock.start()]}:00{text[clock.end() :]}"
    return _parsed(on_the_hour, day_first) + 60 * int(clock[1]) + float((clock[2] or "0").replace(",", "."))


@lru_cache(maxsize=2**15)
def _parsed(text: str, day_first: bool) -> float:
    """NaN also for a zone, such as CET, whose offset is not known."""
    try:
        with warnings.catch_warnings(action="error"):
            moment = parser.parse(_ZONE_BEFORE_AN_OFFSET.sub("", text), default=_ANY_DAY, dayfirst=day_first)
    except (ValueError, OverflowError, parser.UnknownTimezoneWarning):
        return np.nan
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
