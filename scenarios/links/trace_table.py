"""A table as a trace: `time`, any of `delay`, `rtt` and `loss`, and perhaps `source` and `target`."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from agent.arrays import Array
from agent.errors import InputError, counted, join_some
from scenarios.graphs.attributes import Reading, read_titles, words_of
from scenarios.graphs.listing import doubts_about_unit
from scenarios.links.series import Series, TraceFile, filled_in
from scenarios.tables import times as clock
from scenarios.tables.delimited import read_table
from scenarios.tables.ids import clean_id
from scenarios.tables.quantities import SECONDS, SHARE, looks_numeric
from scenarios.tables.table import Table

_UNITS = {"time": clock.TIME_UNITS, "delay": SECONDS, "rtt": SECONDS, "loss": SHARE}
_SYNONYMS = {
    **dict.fromkeys(clock.TIME_SYNONYMS, "time"),
    **dict.fromkeys(("from", "src", "sender"), "source"),
    **dict.fromkeys(("to", "dst", "dest", "destination", "receiver"), "target"),
}
_NO_ANSWER = (
    "",
    "na",
    "n/a",
    "nan",
    "null",
    "none",
    "-",
    "*",
    "inf",
    "timeout",
    "timed out",
    "lost",
    "-1",
    "-1.0",
    "-1,0",
)
EXPECTED = "Give it the headings time, and any of delay, rtt and loss, as in: time (s),delay (ms),loss"


def read_trace_table(text: str) -> TraceFile:
    table = read_table(text, lambda cells: any(map(_is_known, cells)) and not any(map(looks_numeric, cells)))
    if table.header is None:
        raise InputError(f"it is not the output of ping, and has no heading that is known. {EXPECTED}")
    titles = [_plain_title(title) for title in table.header]
    date_column = titles.index("date") if "date" in titles else None
    if date_column is not None and not any(words_of(title)[:1] == ["time"] for title in titles):
        titles[date_column] = "time"
        date_column = None
    readings = read_titles(titles, strict=True, among=_UNITS)
    found = {reading.setting: (titles.index(title), reading) for title, reading in readings.items()}
    if "time" not in found or len(found) == 1:
        raise InputError(f"its columns are {join_some(table.header)}. {EXPECTED}")
    if "delay" in found:
        found.pop("rtt", None)
    ends = [titles.index(end) for end in ("source", "target") if end in titles]
    if len(ends) == 1:
        raise InputError("it has only one of the columns source and target. Give both, or neither.")
    notes = list(table.notes)
    used = {date_column, *ends, *(column for column, _ in found.values())}
    if unused := [title for column, title in enumerate(table.header) if column not in used]:
        notes.append(f"{counted(len(unused), 'column')} not used: {join_some(unused)}")

    time_column, time_reading = found.pop("time")
    times = _read_times(table, time_column, time_reading, date_column, notes)
    columns = _measurements(table, found, notes)
    series = {}
    for link, rows in _rows_by_link(table, ends).items():
        kept = _in_order(table, time_column, times, rows, notes)
        own = {name: values[kept] for name, values in columns.items()}
        series[link] = Series(times[kept], own | ({"delay": filled_in(own["delay"])} if "delay" in own else {}))
    return TraceFile(series, list(dict.fromkeys(notes)), table.use_of(each for each in used if each is not None))


def _read_times(table: Table, column: int, reading: Reading, date_column: int | None, notes: list[str]) -> Array:
    """Gives the seconds from the earliest. A trace is in order, which can show whether the day comes first."""
    texts = table.texts(column)
    if looks_numeric(texts[0]) or ":" not in texts[0]:
        return clock.numbers_as_seconds(table, column, reading.units, notes, names_unit=reading.names_unit)[0]
    if date_column is not None:
        texts = [f"{date} {time}" for date, time in zip(table.texts(date_column), texts, strict=True)]

    def place(row: int) -> str:
        return table.place(table.rows[row][0], column)

    ways = clock.ways_to_read(texts, place)
    if clock.is_a_time_of_day(texts[0]):
        ways = [clock.past_midnight(ways[0])]
    times = clock.the_only_way([way for way in ways if (np.diff(way) >= 0).all()] or ways, texts, place)
    return np.asarray((times - times.min()).round(clock.DIGITS_OF_A_TIME))


def _plain_title(title: str) -> str:
    first, *rest = words_of(title) or [""]
    if [first, *rest[:1]] in clock.TWO_WORDS_FOR_TIME:
        return " ".join(["time", *rest[1:]])
    if first in _SYNONYMS:
        return " ".join([_SYNONYMS[first], *rest])
    return first if first in ("source", "target", "date") and not rest else title


def _is_known(title: str) -> bool:
    return any(word in (*_UNITS, *_SYNONYMS) for word in words_of(title))


def _measurements(table: Table, found: Mapping[str, tuple[int, Reading]], notes: list[str]) -> dict[str, Array]:
    """The one-way delay is NaN where it is missing, as it may be in a row in which all is lost."""
    columns = {}
    is_all_lost = np.zeros(len(table.rows), dtype=bool)
    if "loss" in found:
        column, reading = found["loss"]
        columns["loss"] = loss = table.numbers(column, reading.units)
        _refuse(table, column, (loss < 0) | (loss > 1), "is not a share from 0 to 1. For percent, head it 'loss (%)'")
        is_all_lost = loss == 1
    for name in found.keys() & {"delay", "rtt"}:
        column, reading = found[name]
        is_missing = np.array([cell.lower() in _NO_ANSWER for cell in table.cells(column)])
        if "loss" in found:
            _refuse(table, column, is_missing & ~is_all_lost, "is missing. Fill it in, or give that row a loss of 1")
        elif is_missing.any():
            columns["loss"] = is_missing.astype(float)
            notes.append(f"{counted(int(is_missing.sum()), 'row')} with no {name} taken as a lost probe")
        present = replace(table, rows=[table.rows[row] for row in np.flatnonzero(~is_missing)])
        delays = np.full(len(table.rows), np.nan)
        if present.rows:
            delays[~is_missing] = present.numbers(column, reading.units)
            bare = delays[~is_missing][[not cell[-1].isalpha() for cell in present.cells(column)]]
            notes += doubts_about_unit((table.header or ())[column], reading, [bare.max(initial=0)])
        _refuse(table, column, delays < 0, "is negative. Correct it")
        columns["delay"] = delays / 2 if name == "rtt" else delays
    return columns


def _rows_by_link(table: Table, ends: list[int]) -> dict[tuple[str, str] | None, Array]:
    if not ends:
        return {None: np.arange(len(table.rows))}
    as_written = defaultdict[tuple[str, str], list[int]](list)
    for row, link in enumerate(zip(table.texts(ends[0]), table.texts(ends[1]), strict=True)):
        as_written[link].append(row)
    rows = defaultdict[tuple[str, str] | None, list[int]](list)
    for (source, target), own in as_written.items():
        rows[clean_id(source), clean_id(target)] += own
    return {link: np.sort(own) for link, own in rows.items()}


def _in_order(table: Table, column: int, times: Array, rows: Array, notes: list[str]) -> Array:
    """Those of one link's rows that last for some time."""
    gaps = np.diff(times[rows])
    if (gaps < 0).any():
        earlier, later = (table.rows[row][0] for row in rows[(gaps < 0).argmax() :][:2])
        raise InputError(f"{table.place(later, column)}: the time goes backwards from row {earlier}. Sort the rows.")
    if (gaps == 0).any():
        notes.append("some rows have the same time as the next, which replaces them")
    return rows[np.append(gaps > 0, True)]


def _refuse(table: Table, column: int, is_wrong: Array, cause_and_fix: str) -> None:
    if is_wrong.any():
        line, cells = table.rows[is_wrong.argmax()]
        raise InputError(
            f"{table.place(line, column)}: {repr(cells[column]) if cells[column] else 'it'} {cause_and_fix}."
        )
