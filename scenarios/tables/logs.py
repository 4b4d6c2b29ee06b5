"""A table of time-stamped rows, as loggers write it: long or wide, with a row of units, unsorted, and with gaps."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from agent.arrays import Array
from agent.errors import InputError, join_some, suggest
from scenarios import limits
from scenarios.tables import times as clock
from scenarios.tables.contents import gaps_among
from scenarios.tables.delimited import read_in_parts
from scenarios.tables.headings import take_apart
from scenarios.tables.quantities import looks_numeric
from scenarios.tables.table import AmbiguousCell, Table, TableUse
from scenarios.tables.text import decode
from scenarios.tables.totals import MOST_ROWS_AT_THE_FOOT

TIME = "time"
DATE = "date"
AGENT = "agent"
SECONDS_OF_A_DATE = 1e9  # a number of seconds from this size on counts from 1970 or from 1900, and not from the start
SAY_THE_ORDER = ', or set dates = "day-first" or "month-first" beside the file'
_GAPS = gaps_among("numbers", skip=True)


class LogFormat(NamedTuple):
    """What the scenario says of how a file is written."""

    rename: tuple[tuple[str, str], ...] = ()  # each heading in lower case, with its name
    drop: tuple[str, ...] = ()
    encoding: str | None = None
    decimal: str | None = None
    dates: clock.DateOrder = None
    agent_names: tuple[str, ...] = (AGENT,)  # of the column of agents. The first that occurs is taken.


class Column(NamedTuple):
    position: int
    heading: str  # as the file has it
    label: str  # that, or what it was renamed to, without its unit
    unit: str

    @property
    def name(self) -> str:
        """As an expression would write it."""
        return re.sub(r"\s+", "_", self.label.lower())


@dataclass(frozen=True, eq=False)
class Log:
    """Some columns of a file, in the file's own order."""

    times: Array  # in seconds
    is_dated: bool  # they count from some day long past
    is_of_an_unsure_day: bool  # the day and the month could be the other way round, though that changes no gap
    lines: Array
    owners: Array  # for each row, a position in `owner_cells`
    owner_cells: list[str]  # empty if there is no column of agents
    values: dict[int, Array]  # by column, with NaN for a gap. A label's value is its position in `labels`.
    labels: list[str]
    notes: list[str]


class _Codebook:
    """Numbers the distinct texts of a column, since a log repeats its times and its agents' ids."""

    def __init__(self) -> None:
        self._codes: dict[str, int] = {}

    def encode(self, texts: Sequence[str]) -> Array:
        codes = self._codes
        return np.array([codes.setdefault(text, len(codes)) for text in texts], dtype=np.int32)

    @property
    def texts(self) -> list[str]:
        return list(self._codes)


class LogFile:
    """A file whose opening has been read.

    Attributes:
        columns: Those that may hold readings: all but the time, the agent and what is dropped.
        agent: The column that says whose each row is, if there is one.
    """

    def __init__(self, content: bytes, how: LogFormat) -> None:
        limits.at_most(
            content.count(b"\n") - 1, limits.READING_ROWS, "rows of readings", "Keep fewer, or split the file."
        )
        self._text, self.guessed_encoding = decode(content, how.encoding)
        self._how = how
        self._renamed = dict(how.rename)
        opening = next(read_in_parts(self._text, self._is_header, how.decimal))
        if opening.header is None:
            raise InputError(
                f"there is no column '{TIME}'. Head the column of times so, or name it beside the file, as in "
                f'rename = {{ "Zeit" = "{TIME}" }}.'
            )
        unit_rows = list(itertools.takewhile(lambda row: not any(map(_has_a_figure, row[1])), opening.rows))
        if len(unit_rows) == len(opening.rows):
            raise InputError("the file has a header but no rows. Add some.")
        self._first_line = opening.rows[len(unit_rows)][0]
        noted = opening.skipping(unit_rows[1:], "more of the header") if unit_rows[1:] else opening
        self.opening = replace(noted, rows=opening.rows[len(unit_rows) :])
        columns = self._read_headings(opening.header, unit_rows[0][1] if unit_rows else [""] * opening.width)

        self._time = _time_column(columns)
        self._date = next((each for each in columns if each.name == DATE and each is not self._time), None)
        self.agent = next((each for name in how.agent_names for each in columns if each.name == name), None)
        self.columns = [each for each in columns if each not in (self._time, self._date, self.agent)]
        self._read: dict[object, Log] = {}

    def read(self, columns: Sequence[Column], labelled: Column | None = None) -> Log:
        """Reads those columns as numbers, but for one that is `labelled` with the names of classes."""
        key = (*columns, labelled)
        if key not in self._read:
            try:
                self._read[key] = self._read_body(columns, labelled)
            except AmbiguousCell as error:
                raise InputError(f'{error} Or name the decimal mark beside the file: decimal = "," or ".".') from None
        return self._read[key]

    def use_of(self, columns: Sequence[Column]) -> TableUse:
        used = [each.position for each in (self._time, self._date, self.agent, *columns) if each]
        return self.opening.use_of(used)._replace(
            lines=None,
            first_line=self._first_line,
            encoding=self._how.encoding,
            is_whole=len(used) == self.opening.width,
        )

    def _is_header(self, cells: list[str]) -> bool:
        return any(_rank_as_time(self._column(0, cell, "")) is not None for cell in cells if cell)

    def _column(self, position: int, heading: str, unit_below: str) -> Column:
        label, unit = take_apart(heading)
        label = self._renamed.get(heading.lower()) or self._renamed.get(label.lower()) or label
        return Column(position, heading, label, unit or unit_below.strip("()[] -"))

    def _read_headings(self, headings: list[str], units: list[str]) -> list[Column]:
        spellings = [{heading.lower(), take_apart(heading).name.lower()} for heading in headings]
        dropped = {name.lower() for name in self._how.drop}
        for key, names in (("rename", self._renamed), ("drop", dropped)):
            for name in set(names).difference(*spellings):
                raise InputError(f"{key}: there is no column '{name}'. {suggest(name, headings)}")
        kept = (position for position, own in enumerate(spellings) if not own & dropped)
        return [self._column(place, headings[place] or f"column {place + 1}", units[place]) for place in kept]

    def _parts(self) -> Iterator[Table]:
        later = itertools.islice(read_in_parts(self._text, self._is_header, self._how.decimal), 1, None)
        for part, following in itertools.pairwise(itertools.chain([self.opening], later, [None])):
            assert part is not None
            foot = [] if following else part.rows[-MOST_ROWS_AT_THE_FOOT:][::-1]
            totals = list(itertools.takewhile(lambda row: self._is_named(row[1]), foot))[::-1]
            part = part.skipping(totals, "totals, with a name in place of a time") if totals else part
            if part.rows:
                yield part

    def _is_named(self, cells: list[str]) -> bool:
        texts = [cells[each.position] for each in (self._date, self._time) if each]
        return any(map(str.isalpha, "".join(texts))) and not any(map(str.isdigit, "".join(texts)))

    def _read_body(self, columns: Sequence[Column], labelled: Column | None) -> Log:
        limits.at_most(self._text.count("\n") * len(columns), limits.DATA_NUMBERS, "readings", "Keep fewer.")
        time_book, owner_book, label_book = _Codebook(), _Codebook(), _Codebook()
        lines, time_codes, owners = [], [], []
        values: dict[int, list[Array]] = {column.position: [] for column in columns}
        notes: list[str] = []
        for part in self._parts():
            notes += part.notes
            lines.append(np.array([line for line, _ in part.rows], dtype=np.int32))
            time_codes.append(time_book.encode(self._time_texts(part)))
            owners.append(owner_book.encode(part.texts(self.agent.position)) if self.agent else 0 * lines[-1])
            for column in columns:
                values[column.position].append(
                    _values(part, column.position, label_book if column is labelled else None)
                )

        all_lines, codes, all_owners = map(np.concatenate, (lines, time_codes, owners))
        first_lines = all_lines[np.unique(codes, return_index=True)[1]].tolist()
        ways, is_dated = self._read_times(time_book.texts, first_lines, notes)
        times = ways[0][codes]
        if clock.is_a_time_of_day(time_book.texts[0]):
            times = _over_days(times, all_owners, notes)
        arrays = {position: np.concatenate(parts) for position, parts in values.items()}
        is_unsure = len(ways) > 1
        return Log(times, is_dated, is_unsure, all_lines, all_owners, owner_book.texts, arrays, label_book.texts, notes)

    def _time_texts(self, part: Table) -> list[str]:
        texts = part.texts(self._time.position)
        if self._date is None or not clock.is_a_time_of_day(self.opening.rows[0][1][self._time.position]):
            return texts
        return [f"{date} {time}" for date, time in zip(part.texts(self._date.position), texts, strict=True)]

    def _read_times(self, texts: list[str], lines: list[int], notes: list[str]) -> tuple[list[Array], bool]:
        """Gives each way to read the distinct texts, and whether they are dates."""
        column = self._time.position

        def place(row: int) -> str:
            return self.opening.place(lines[row], column)

        if clock.is_a_date(texts[0]):
            ways = clock.ways_to_read(texts, place, self._how.dates)
            clock.the_only_way(ways, texts, place, SAY_THE_ORDER)
            return ways, True
        unit = _unit_of_time(self._time)
        rows = [(line, [*[""] * column, text]) for line, text in zip(lines, texts, strict=True)]
        distinct = replace(self.opening, rows=rows, decimal_mark=self.opening.proven_mark)
        units: Mapping[str, str] = {**clock.TIME_UNITS, "": clock.TIME_UNITS[unit]}
        since_the_first, first = clock.numbers_as_seconds(distinct, column, units, notes, names_unit=bool(unit))
        return [first + since_the_first], first >= SECONDS_OF_A_DATE


@lru_cache(maxsize=8)  # a sweep or a stress test resolves its scenario for each run
def open_log(content: bytes, how: LogFormat) -> LogFile:
    return LogFile(content, how)


def _has_a_figure(cell: str) -> bool:
    """A unit such as m3/h has a digit too, but does not begin with one."""
    return looks_numeric(cell) or (cell[:1].isdigit() and not cell.startswith("1/"))


def _words(column: Column) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", column.label).lower())


def _rank_as_time(column: Column) -> int | None:
    """The lowest is the likeliest. None for a heading that does not name a time."""
    words = _words(column)
    if words[:2] in clock.TWO_WORDS_FOR_TIME:
        words = [TIME, *words[2:]]
    names = (TIME, *clock.TIME_SYNONYMS[1:], DATE, clock.TIME_SYNONYMS[0])  # a lone T may as well be a temperature
    has_at_most_a_unit = "".join(words[1:]) in (*clock.TIME_UNITS, "utc")
    return names.index(words[0]) if words and words[0] in names and has_at_most_a_unit else None


def _time_column(columns: Sequence[Column]) -> Column:
    ranked = sorted((rank, column) for column in columns if (rank := _rank_as_time(column)) is not None)
    if not ranked:
        raise InputError("drop names the column of times, which readings need. Keep it.")
    if rivals := [column.heading for rank, column in ranked[1:] if rank == ranked[0][0]]:
        raise InputError(f"'{ranked[0][1].heading}' and '{rivals[0]}' both give the time. Leave one out, with drop.")
    return ranked[0][1]


def _unit_of_time(column: Column) -> str:
    *_, last_word = _words(column)
    unit = column.unit.lower() or (last_word if last_word in clock.TIME_UNITS else "")
    if unit not in clock.TIME_UNITS:
        known = join_some(["s", "ms", "min", "h", "days"])
        raise InputError(f"column '{column.heading}': the unit '{column.unit}' is not known. Use one of {known}.")
    return unit


def _values(part: Table, column: int, labels: _Codebook | None) -> Array:
    cells = part.cells(column)
    gaps = {cell for cell in set(cells) if cell.lower() in (_GAPS if labels is None else ("",))}
    is_filled = np.array([cell not in gaps for cell in cells]) if gaps else np.ones(len(cells), dtype=bool)
    filled = (
        replace(part, rows=list(itertools.compress(part.rows, is_filled)), decimal_mark=part.proven_mark)
        if gaps
        else part
    )
    values = np.full(len(cells), np.nan)
    if filled.rows:
        values[is_filled] = filled.numbers(column) if labels is None else labels.encode(filled.cells(column))
    return values


def _over_days(times_of_day: Array, owners: Array, notes: list[str]) -> Array:
    """Each agent's rows go on past midnight where they fall back by over half a day, if they are in order otherwise."""
    times = times_of_day.copy()
    is_in_order = True
    for rows in rows_by_owner(owners):
        times[rows] = clock.past_midnight(times_of_day[rows])
        is_in_order &= bool((np.diff(times[rows]) >= 0).all())
    if (times == times_of_day).all():
        return times
    if not is_in_order:
        raise InputError(
            "its times have no dates and are not in order, so it is not clear which come after midnight. "
            "Sort the rows, or add the dates."
        )
    notes.append("its times have no dates, and go on past midnight where they start again")
    return times


def rows_by_owner(owners: Array) -> list[Array]:
    """Gives the rows of each owner in turn, in the file's order."""
    return np.split(np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners))[:-1])
