"""A table of cells, and its columns as text or numbers."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from agent.arrays import Array
from agent.errors import InputError, counted, join_some
from scenarios.tables.quantities import PLAIN, AmbiguousNumber, decimal_marks, is_one_number, parse_quantity

Row = tuple[int, list[str]]  # the line number, and the cells

TITLE = "a title"
# As spreadsheets write them in English, German, French, Spanish and Italian.
TRUTH_VALUES = {
    **dict.fromkeys(("true", "wahr", "vrai", "verdadero", "vero"), 1.0),
    **dict.fromkeys(("false", "falsch", "faux", "falso"), 0.0),
}


class TableUse(NamedTuple):
    """Which part of a file was used. Its columns count from 0 as they stand there, with any that were skipped."""

    separator: str
    first_line: int  # of the body
    lines: frozenset[int] | None  # of its rows of data. None stands for all from the first line on.
    columns: frozenset[int]
    headed_columns: frozenset[int]
    decimal_mark: str
    encoding: str | None = None  # where the user has said which it is
    is_whole: bool = False  # every column is known to be used


@dataclass(frozen=True)
class Table:
    header: list[str] | None
    rows: list[Row]
    separator: str
    notes: list[str]
    decimal_mark: str | None = None  # where the user has said which it is
    first_line: int = 1  # of the body, in the file
    places_in_file: tuple[int, ...] = ()  # of its columns, once some have been left out

    @property
    def width(self) -> int:
        return len(self.rows[0][1])

    def place(self, line: int, column: int) -> str:
        name = f" ({self.header[column]})" if self.header and self.header[column] else ""
        return f"row {line}, column {column + 1}{name}"

    def cells(self, column: int) -> list[str]:
        return [cells[column] for _, cells in self.rows]

    def keeping(self, columns: Sequence[int]) -> "Table":
        """The table with these columns alone, in this order."""
        header = self.header and [self.header[column] for column in columns]
        rows = [(line, [cells[column] for column in columns]) for line, cells in self.rows]
        return replace(self, header=header, rows=rows, places_in_file=tuple(map(self._place_in_file, columns)))

    def use_of(self, columns: Iterable[int]) -> TableUse:
        """Describes a reading of all its rows, in these columns."""
        headed = (column for column, title in enumerate(self.header or ()) if title)
        return TableUse(
            self.separator,
            self.first_line,
            frozenset(line for line, _ in self.rows),
            frozenset(map(self._place_in_file, columns)),
            frozenset(map(self._place_in_file, headed)),
            self._mark_for_dots or ".",
        )

    def _place_in_file(self, column: int) -> int:
        return self.places_in_file[column] if self.places_in_file else column

    def noting(self, note: str) -> "Table":
        return replace(self, notes=[*self.notes, note])

    def skipping(self, rows: list[Row], kind: str) -> "Table":
        """The table without these rows, and with a note that they were taken for `kind`."""
        lines = {line for line, _ in rows}
        return replace(self, rows=[row for row in self.rows if row[0] not in lines]).noting(skip_note(kind, rows))

    def texts(self, column: int) -> list[str]:
        """The column's cells, none of which may be empty."""
        texts = self.cells(column)
        if not all(texts):
            line, _ = self.rows[texts.index("")]
            raise InputError(f"{self.place(line, column)}: the cell is empty. Fill it in, or delete the row.")
        return texts

    def numbers(self, column: int, units: Mapping[str, str] = PLAIN) -> Array:
        """The column's cells as numbers. In a column of nothing but True and False, those are 1 and 0."""
        texts = self.texts(column)
        if all(text.lower() in TRUTH_VALUES for text in texts):
            return np.array([TRUTH_VALUES[text.lower()] for text in texts])
        if self._mark_for_dots == "." and units[""] == "1" and (clean := _clean_numbers(texts)) is not None:
            return clean
        if self._mark_for_commas == "," and units[""] == "1" and "." not in "".join(texts):
            with_points = [text.replace(",", ".") for text in texts]
            if (clean := _clean_numbers(with_points)) is not None:
                return clean
        values = np.empty(len(texts))
        for row, text in enumerate(texts):
            place = self.rows[row][0], column
            try:
                values[row] = parse_quantity(text, units, self._mark_for_commas if "," in text else self._mark_for_dots)
            except AmbiguousNumber as error:
                raise AmbiguousCell(f"{self.place(*place)}: {error}") from None
            except ValueError as error:
                raise InputError(f"{self.place(*place)}: {error}") from None
        return values

    def plain_numbers(self, columns: Sequence[int]) -> dict[int, Array]:
        """A short cut to `numbers`, for those of the columns that hold plain numbers alone. It may miss some.

        It reads them all at once and row by row, as the cells lie in memory, which is several times quicker.
        """
        _, first = self.rows[0]
        likely = [column for column in columns if _clean_numbers([first[column]]) is not None]
        if len(likely) < 2 or self._mark_for_dots != ".":
            return {}
        pick = itemgetter(*likely)
        numbers = _clean_numbers([cell for _, cells in self.rows for cell in pick(cells)])
        return {} if numbers is None else dict(zip(likely, numbers.reshape(len(self.rows), -1).T, strict=True))

    def _cells_with(self, character: str) -> Iterator[str]:
        # Joining a row is many times quicker than looking into each of its cells.
        return (cell for _, cells in self.rows if character in "".join(cells) for cell in cells if character in cell)

    @cached_property
    def _proven_marks(self) -> set[str]:
        return decimal_marks([*self._cells_with(","), *self._cells_with(".")])

    @property
    def proven_mark(self) -> str | None:
        """The decimal mark, if the user has named it or the cells show it."""
        return self.decimal_mark or (next(iter(self._proven_marks)) if len(self._proven_marks) == 1 else None)

    @cached_property
    def _mark_for_commas(self) -> str | None:
        """The decimal mark to read a cell such as 1,234 by, or None where the file does not show it."""
        return self.proven_mark or ("," if self.separator == ";" and not self._proven_marks else None)

    @cached_property
    def _mark_for_dots(self) -> str | None:
        """Likewise, for a cell such as 1.234."""
        if self.decimal_mark or any(map(is_one_number, self._cells_with(","))):
            return self._mark_for_commas
        for cell in self._cells_with("."):
            if proven := decimal_marks([cell]):
                return proven.pop()
        # Semicolons separate the cells in those countries where a dot separates the thousands.
        return None if self.separator == ";" and any(map(is_one_number, self._cells_with("."))) else "."


class AmbiguousCell(InputError):
    """A cell could be either of two numbers, and the file does not show which mark is the decimal one."""


def skip_note(kind: str, rows: list[Row]) -> str:
    """It goes into the results, so it quotes only a title: another row may hold cells that they must not."""
    lines = [str(line) for line, _ in rows]
    excerpt = f" ({' '.join(rows[0][1])[:40].strip()!r})" if kind == TITLE else ""
    return f"{counted(len(rows), 'row')} skipped as {kind}: row {join_some(lines, 5)}{excerpt}"


def _clean_numbers(texts: Sequence[str]) -> Array | None:
    """Most columns hold plain numbers alone, and numpy reads those far faster. None for any other column."""
    if re.search(r"[^-+.\deE ]", " ".join(texts), re.ASCII):
        return None
    try:
        numbers = np.fromiter(map(float, texts), float, len(texts))
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() else None
