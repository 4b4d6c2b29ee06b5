"""The files of `problem.readings`: which columns the costs ask for, and which rows are each agent's."""

import keyword
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agent.arrays import Array
from agent.errors import InputError, counted, join_some, located, suggest
from agent.expressions.syntax import OF_A_COST
from scenarios import limits
from scenarios.graphs.digraph import Digraph
from scenarios.loading import WrittenScenario
from scenarios.problem_schema import ReadingsFile
from scenarios.tables.headings import conversion
from scenarios.tables.ids import whole_id
from scenarios.tables.logs import AGENT, Column, Log, LogFile, LogFormat, open_log, rows_by_owner
from scenarios.tables.quantities import looks_numeric
from scenarios.tables.text import guess_note
from scenarios.tables.times import DIGITS_OF_A_TIME

PLACE = "problem.readings"
AS_TEXT = "'"  # stands before an id such as 007 in a deployment's record, for the sake of spreadsheets


class Entry(NamedTuple):
    """A file of readings, as the scenario names it."""

    place: str
    keys: ReadingsFile
    agent_names: tuple[str, ...] = (AGENT,)  # by which its column of agents may go
    owner: str | None = None  # of all its rows, if it is one agent's own

    @property
    def format(self) -> LogFormat:
        keys = self.keys
        renamed = tuple(keys.rename.items())
        return LogFormat(renamed, tuple(keys.drop), keys.encoding, keys.decimal, keys.dates, self.agent_names)


def entries_of(files: Sequence[ReadingsFile]) -> list[Entry]:
    return [Entry(f"{PLACE}[{number}]" if len(files) > 1 else PLACE, keys) for number, keys in enumerate(files, 1)]


class Source(NamedTuple):
    """Such a file, once it is open."""

    keys: ReadingsFile
    place: str  # in the scenario, and then the file's name
    owner: str | None
    opened: LogFile

    def name_of(self, column: Column) -> str:
        return self.keys.name or column.name


@dataclass(frozen=True)
class Rows:
    """One agent's rows, in the order of their times."""

    times: Array  # in seconds from the start of the run
    values: Array  # (rows, names), with NaN for a gap
    sources: Array  # for each row, the position of its file
    lines: Array

    def only(self, which: Array) -> "Rows":
        return Rows(self.times[which], self.values[which], self.sources[which], self.lines[which])


class _Part(NamedTuple):
    """Some rows of a file that are one agent's, or are for all."""

    source: int
    rows: Array | slice
    columns: dict[str, Column]


class Logbook:
    """It reads the files' headings at once, and their rows once `read` is told which columns are wanted.

    Attributes:
        units: That of each name. Where its columns state several, all are converted to the first.
        labels: The classes in a column of labels, whose values are positions in this list.
    """

    def __init__(self, entries: Sequence[Entry], graph: Digraph, written: WrittenScenario, notes: list[str]) -> None:
        self._graph = graph
        self._written = written
        self._notes = notes
        self.sources: list[Source] = []
        self.units: dict[str, str] = {}
        self.labels: list[str] = []
        self._logs: dict[int, Log] = {}
        self._parts: dict[str | None, list[_Part]] = {}
        for entry in entries:
            place = f"{entry.place}: {entry.keys.file}"
            with located(place):
                opened = open_log(written.read(entry.keys.file, limits.READING_BYTES), entry.format)
            notes += guess_note(entry.keys.file, opened.guessed_encoding)
            self.sources.append(Source(entry.keys, place, entry.owner, opened))

    @property
    def names(self) -> list[str]:
        """Those of all that the files hold."""
        return list(dict.fromkeys(each.name_of(column) for each in self.sources for column in each.opened.columns))

    def column_of(self, name: str) -> Column:
        return next(column for each in self.sources for column in each.opened.columns if each.name_of(column) == name)

    def refuse_clashes(self) -> None:
        """For a scenario with expressions, in which such a heading could never be told from the language's own name."""
        for source in self.sources:
            for column in source.opened.columns:
                name = source.name_of(column)
                if not (is_of_the_language(name) or keyword.iskeyword(name)):
                    continue
                if source.keys.name:
                    raise InputError(f"{source.place}: the expression language has '{name}' too. Choose another name.")
                raise InputError(
                    f"{source.place}: the heading '{column.heading}' clashes with '{name}' of the expression language. "
                    f'Give it another name, as with rename = {{ "{column.heading}" = "level" }}, or drop it.'
                )

    def read(self, wanted: Sequence[str], labelled: str | None = None) -> None:
        """Reads the columns of those names. The one that is `labelled` holds the names of classes."""
        for number, source in enumerate(self.sources):
            with located(source.place):
                self._read_file(number, wanted, labelled)
        dated = {number: log for number, log in self._logs.items() if log.is_dated}
        for number, log in dated.items():
            if log.is_of_an_unsure_day and len(dated) > 1:
                raise InputError(
                    f"{self.sources[number].place}: in its dates the day or the month could come first, so they cannot "
                    'be set beside those of another file. Set dates = "day-first" or "month-first" beside the file.'
                )
        self._first_date = min((log.times.min() for log in dated.values()), default=0.0)

    def rows_of(self, agent: str, names: Sequence[str]) -> Rows:
        """Gives those of its rows, and of the rows for all, that hold a value for one of the names."""
        pieces = [self._piece(part, names) for owner in (None, agent) for part in self._parts.get(owner, ())]
        empty = Rows(np.empty(0), np.empty((0, len(names))), np.empty(0, int), np.empty(0, int))
        rows = Rows(*(np.concatenate([getattr(each, field) for each in (empty, *pieces)]) for field in vars(empty)))
        has_a_value = np.flatnonzero(~np.isnan(rows.values).all(axis=1))
        return rows.only(has_a_value[np.argsort(rows.times[has_a_value], kind="stable")])

    def has_rows_of(self, agent: str) -> bool:
        """Whether some are that agent's alone."""
        return agent in self._parts

    def place_of(self, rows: Rows, row: int) -> str:
        return f"{self.sources[rows.sources[row]].place}: row {rows.lines[row]}"

    def _piece(self, part: _Part, names: Sequence[str]) -> Rows:
        log = self._logs[part.source]
        times = (log.times[part.rows] - self._first_date * log.is_dated).round(DIGITS_OF_A_TIME)
        values = np.full((len(times), len(names)), np.nan)
        for position, name in enumerate(names):
            if column := part.columns.get(name):
                with located(f"{self.sources[part.source].place}: column '{column.heading}'"):
                    values[:, position] = log.values[column.position][part.rows] * conversion(
                        column.unit, self.units[name]
                    )
        return Rows(times, values, np.full(len(times), part.source), log.lines[part.rows])

    def _read_file(self, number: int, wanted: Sequence[str], labelled: str | None) -> None:
        source = self.sources[number]
        opened = source.opened
        used = [column for column in opened.columns if source.name_of(column) in wanted]
        if source.keys.name:
            used = [column for column in used if not self._holds_remarks(opened, column)]
        unused = [column for column in opened.columns if column not in used]
        self._refuse_other_layouts(source, used, unused)
        of_labels = next((column for column in used if source.name_of(column) == labelled), None)
        if of_labels and (self.labels or source.keys.name):
            raise InputError(f"the labels in '{labelled}' must all be in one column of one file. Put them there.")
        log = self._logs[number] = opened.read(used, of_labels)
        self.labels = self.labels or log.labels
        self._written.note_use(source.keys.file, opened.use_of(used))
        notes = [*log.notes]
        if unused:
            notes.append(f"{counted(len(unused), 'column')} not used: {join_some([each.heading for each in unused])}")
        self._notes += [f"{source.keys.file}: {note}." for note in dict.fromkeys(notes)]
        for column in used:
            self.units[source.name_of(column)] = self.units.get(source.name_of(column)) or column.unit

        if source.keys.name:
            for column in used:
                owner = self._agent_named(column.heading, column.label, place=f"column '{column.heading}'")
                self._add(owner, _Part(number, slice(None), {source.keys.name: column}), source)
            return
        by_name = {column.name: column for column in used}
        for column in (column for column in used if by_name[column.name] is not column):
            raise InputError(f"two columns are named '{column.name}'. Rename one, or leave it out with drop.")
        if opened.agent is None or source.owner:
            self._parts.setdefault(source.owner, []).append(_Part(number, slice(None), by_name))
            return
        for cell, rows in zip(log.owner_cells, rows_by_owner(log.owners), strict=True):
            owner = self._agent_named(cell, place=f"row {log.lines[rows[0]]}, column {AGENT}")
            self._add(owner, _Part(number, rows, by_name), source)

    def _holds_remarks(self, opened: LogFile, column: Column) -> bool:
        """Whether, among a column for each agent, this one names no agent and has words in place of numbers."""
        cells = set(opened.opening.cells(column.position)) - {""}
        is_an_agents = self._find_agent(column.heading, column.label) is not None
        return bool(cells) and not is_an_agents and not any(map(looks_numeric, cells))

    def _add(self, owner: str, part: _Part, source: Source) -> None:
        if owner in self._graph.index:
            self._parts.setdefault(owner, []).append(part)
        else:
            self._notes.append(
                f"{source.keys.file}: agent {owner}'s rows were not used: it is outside the largest component."
            )

    def _find_agent(self, *spellings: str) -> str | None:
        ids = [*self._graph.ids, *self._graph.dropped]
        for spelling in (*spellings, *map(whole_id, spellings), *(each.removeprefix(AS_TEXT) for each in spellings)):
            if spelling in self._graph.index or spelling in self._graph.dropped:
                return spelling
        alike = [name for name in ids if name.casefold() in map(str.casefold, spellings)]
        return alike[0] if len(alike) == 1 else None

    def _agent_named(self, *spellings: str, place: str) -> str:
        if (agent := self._find_agent(*spellings)) is None:
            raise InputError(
                f"{place}: there is no agent '{spellings[-1]}' in the graph. {suggest(spellings[-1], self._graph.ids)}"
            )
        return agent

    def _refuse_other_layouts(self, source: Source, used: list[Column], unused: list[Column]) -> None:
        """A file that is read in the wrong layout would give every agent the rows of all."""
        opened = source.opened
        headings = join_some([column.heading for column in opened.columns])
        if source.keys.name and opened.agent:
            raise InputError(f"it has a column '{AGENT}', so it needs no name. Leave that out, or use rename.")
        if source.keys.name and not used:
            raise InputError(f"no cost uses the name '{source.keys.name}'. Correct that, or use it in the cost.")
        if not used and any(self._find_agent(column.heading, column.label) for column in unused):
            raise InputError(
                f"it seems to have a column for each agent ({headings}). Say what they hold, as in "
                f'readings = {{ file = "{source.keys.file}", name = "demand" }}.'
            )
        if not used:
            raise InputError(
                f"no cost uses any of its columns ({headings or 'it has only the time'}). Use their names in the cost, "
                'or give them others, as in rename = { "Temp (°C)" = "level" }.'
            )
        for column in unused if opened.agent is None else ():
            cells = set(opened.opening.cells(column.position))
            if len(cells) > 1 and all(map(self._find_agent, cells)):
                raise InputError(
                    f"the column '{column.heading}' seems to say whose each row is. If so, set rename = "
                    f'{{ "{column.heading}" = "{AGENT}" }} beside the file. If not, leave it out with drop.'
                )


def is_of_the_language(name: str) -> bool:
    """Whether a cost's expression has that name without any readings."""
    from agent.expressions.algebra import FUNCTIONS  # loads SymEngine

    return name in (*OF_A_COST.scalars, "pi", *FUNCTIONS) or OF_A_COST.is_coordinate(name)
