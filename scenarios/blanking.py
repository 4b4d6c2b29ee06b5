"""Copies of a scenario's tables that hold nothing which its runs do not use, and that still repeat those runs."""

import codecs
import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from agent.errors import InputError
from scenarios.export import files_read
from scenarios.resolving import resolve
from scenarios.setup import RunSetup
from scenarios.tables.delimited import pieces_of
from scenarios.tables.quantities import is_one_number
from scenarios.tables.separators import split_cells_at
from scenarios.tables.table import TableUse
from scenarios.tables.text import decode


def without_unused_columns(setups: Sequence[RunSetup]) -> dict[str, bytes]:
    """Gives the files that the setups have read, by name. In each table, the columns that none of them uses are blank.

    Where empty cells would change how a table is read, the cells get stand-ins of the same form instead.
    """
    originals = files_read(setups)
    for has_stand_ins in (False, True):
        copies = {name: _blanked(content, _uses_of(name, setups), has_stand_ins) for name, content in originals.items()}
        changed = [name for name in copies if copies[name] is not originals[name]]
        if all(_repeats(setup, copies) for setup in setups if not setup.written.uses.keys().isdisjoint(changed)):
            return copies
    raise InputError(
        f"{changed[0]}: the results keep a copy of it without its unused columns, and that copy would not be read as "
        "the file is. Save it as plain CSV with one row of headings, or without those columns."
    )


def _uses_of(name: str, setups: Sequence[RunSetup]) -> list[TableUse]:
    return [use for setup in setups for use in setup.written.uses.get(name, ())]


def _repeats(setup: RunSetup, copies: Mapping[str, bytes]) -> bool:
    try:
        again = resolve(replace(setup.written, files=dict(copies)))
    except InputError:
        return False
    return (again.digest, again.motion.starts) == (setup.digest, setup.motion.starts)


def _blanked(content: bytes, uses: list[TableUse], has_stand_ins: bool) -> bytes:
    """Gives the content itself if all of it is used. What stands above the rows of data stays as it is."""
    if not uses or any(use.is_whole for use in uses):
        return content
    first = uses[0]
    used_columns = frozenset().union(*(use.columns for use in uses))
    used_lines = None if None in (lines := [use.lines for use in uses]) else frozenset().union(*filter(None, lines))
    text, _ = decode(content, first.encoding)

    def body() -> Iterator[tuple[int, list[str]]]:
        for lines_before, piece in pieces_of(text) if used_lines is None else [(0, text)]:
            rows = ((lines_before + line, cells) for line, cells in split_cells_at(piece, first.separator))
            yield from (row for row in rows if row[0] >= first.first_line)

    if not any(cell for _, cells in body() for column, cell in enumerate(cells) if column not in used_columns):
        return content

    copy = io.StringIO()
    copy.writelines(line + "\n" for line in text.split("\n", first.first_line)[: first.first_line - 1])
    writer = csv.writer(copy, delimiter=first.separator, lineterminator="\n")
    width = max(used_columns | first.headed_columns) + 1
    # Cells that spaces separate cannot be empty, and a column with no heading would vanish.
    may_be_empty = frozenset() if has_stand_ins or first.separator == " " else first.headed_columns
    for number, cells in enumerate((cells for line, cells in body() if used_lines is None or line in used_lines), 1):
        row = [*cells, *[""] * (width - len(cells))]
        for column in set(range(len(cells))) - used_columns:
            row[column] = "" if column in may_be_empty else _stand_in(cells[column], number, first.decimal_mark)
        writer.writerow(row)
    # The mark says that it is UTF-8, whatever `encoding` the scenario names for the original.
    return (codecs.BOM_UTF8 if first.encoding or not text.isascii() else b"") + copy.getvalue().encode()


def _stand_in(cell: str, row_number: int, decimal_mark: str) -> str:
    """Tells nothing of the cell, but keeps what the reading of the other cells may rest on."""
    if not is_one_number(cell):
        return "-" if cell else ""
    return str(row_number) if cell.isdecimal() else f"0{decimal_mark}0"
