"""The times of a trace's rows: plain numbers, counts since 1970, a spreadsheet's days, dates, or times of day."""

import re
import warnings
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
from dateutil import parser

from agent.arrays import Array
from agent.errors import InputError
from scenarios.graphs.attributes import Reading
from scenarios.tables.quantities import looks_numeric
from scenarios.tables.table import Table

DIGITS_OF_A_TIME = 6  # after the point. A count of seconds since 1970 has no more.
DAY = 86_400  # seconds

# A count since 1970 of at least this size is in this unit. As seconds, even the smallest would be past the year 5000.
_SINCE_1970 = ((1e17, "nanoseconds", 1e-9), (1e14, "microseconds", 1e-6), (1e11, "milliseconds", 1e-3))
SPREADSHEET_DAYS = (36_526, 73_051)  # the years 2000 to 2099
SHORTEST_ROW = 0.01  # seconds. Such numbers are days if, as seconds, the rows would be nearer together than this.
DIGITS_OF_A_DAY = 2  # of its seconds, after the point. A spreadsheet shows a day to about a millisecond.


_ANY_DAY = datetime(2000, 1, 1)  # for a time of day with no date
_ZONE_BEFORE_AN_OFFSET = re.compile(r"(?i)(UTC|GMT)(?=[+-])")  # after which dateutil would turn the offset's sign round


def read_times(table: Table, column: int, reading: Reading, date_column: int | None, notes: list[str]) -> Array:
    """Gives the times in seconds from the earliest. What had to be guessed goes into `notes`."""
    texts = table.texts(column)
    if looks_numeric(texts[0]) or ":" not in texts[0]:
        times = table.numbers(column, reading.units)
        if not reading.names_unit and texts[0][-1].isdigit():
            times = _in_seconds(times, notes)
    else:
        if date_column is not None:
            texts = [f"{date} {time}" for date, time in zip(table.texts(date_column), texts, strict=True)]
        times = _from_dates(table, column, texts)
    return (times - times.min()).round(DIGITS_OF_A_TIME)


def _in_seconds(numbers: Array, notes: list[str]) -> Array:
    """Converts numbers that come with no unit."""
    since_first: Array = numbers - numbers.min()
    for least, unit, seconds in _SINCE_1970:
        if numbers.min() >= least:
            notes.append(f"its times have no unit, and were read as {unit} since 1970")
            return since_first * seconds
    distinct = np.unique(numbers)
    if len(distinct) > 1 and SPREADSHEET_DAYS[0] <= distinct[0] <= SPREADSHEET_DAYS[1]:
        usual_gap = np.median(np.diff(distinct))
        if usual_gap < SHORTEST_ROW:
            notes.append(
                "its times have no unit, and were read as a spreadsheet's days. For seconds, head them 'time (s)'"
            )
            return (since_first * DAY).round(DIGITS_OF_A_DAY)
        if usual_gap < 1:
            raise InputError(
                "its times have no unit, and could be seconds or a spreadsheet's days. "
                "Head them 'time (s)' or 'time (days)'."
            )
    return numbers


def _from_dates(table: Table, column: int, texts: Sequence[str]) -> Array:
    """A date such as 03/04/2025 is read both ways, and is refused only if both make sense and the rows' gaps differ."""
    is_time_of_day = bool(re.match(r"\d\d?:", texts[0]))
    if is_time_of_day or re.match(r"\d{4}", texts[0]):  # after a year comes the month
        orders = [False]
    else:
        orders = [True] if re.match(r"\d\d?\.", texts[0]) else [True, False]  # dots are written with the day first
    readings = [np.array([_moment(text, day_first=day_first) for text in texts]) for day_first in orders]
    sound = [times for times in readings if np.isfinite(times).all()]
    if not sound:
        row = max(int(np.isnan(times).argmax()) for times in readings)
        place = table.place(table.rows[row][0], column)
        raise InputError(f"{place}: {texts[row][:40]!r} is not a time. Write 12.5, or 2025-01-09 14:30:00.")
    if is_time_of_day:  # those start again at midnight
        return sound[0] + DAY * np.cumsum(np.diff(sound[0], prepend=sound[0][0]) < -DAY / 2)
    first, *others = [times for times in sound if (np.diff(times) >= 0).all()] or sound
    if others and (differs := first - first[0] != others[0] - others[0][0]).any():
        row = int(differs.argmax())
        raise InputError(
            f"{table.place(table.rows[row][0], column)}: in {texts[row][:40]!r} the day or the month could come first. "
            "Write the dates as in 2025-01-09 14:30:00."
        )
    return first


def _moment(text: str, *, day_first: bool) -> float:
    """In seconds since 1970, or NaN. That is also so for a zone, such as CET, whose offset is not known."""
    try:
        with warnings.catch_warnings(action="error"):
            moment = parser.parse(_ZONE_BEFORE_AN_OFFSET.sub("", text), default=_ANY_DAY, dayfirst=day_first)
    except (ValueError, OverflowError, parser.UnknownTimezoneWarning):
        return np.nan
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() if ":" in text else np.nan
