"""Text tables as people save them, read in stages. Each stage notes what it leaves out."""

import re
from collections.abc import Iterator
from dataclasses import replace

from agent.errors import InputError
from scenarios.tables.layout import COMMENT_MARKS, IsHeader, find_layout, is_comment, usual_width
from scenarios.tables.quantities import looks_numeric
from scenarios.tables.separators import CHARACTERS_TO_SNIFF, split_cells, split_cells_at
from scenarios.tables.table import TITLE, Row, Table, skip_note
from scenarios.tables.totals import without_clear_totals

_UNNAMED = re.compile(r"|unnamed: 0(\.\d+)?|rownames", re.IGNORECASE)


def read_table(text: str, is_header: IsHeader, decimal_mark: str | None = None, *, keeps_totals: bool = False) -> Table:
    """The header and the body of a table, without any column that only names the rows."""
    return _without_row_names(read_grid(text, is_header, decimal_mark, keeps_totals=keeps_totals))


def read_grid(text: str, is_header: IsHeader, decimal_mark: str | None = None, *, keeps_totals: bool = False) -> Table:
    """As `read_table`, but with any names of the rows still in it."""
    rows, separator = split_cells(text, is_header)
    counts = rows[:1] if _opens_with_counts(rows) else []
    titles, header, body = find_layout(rows[len(counts) :], is_header)
    comments = _comments(body, header)
    repeats = [row for row in body if row[1] == header]
    skipped = {"a line of counts": counts, TITLE: titles, "a comment": comments, "a repeat of the header": repeats}
    skipped_lines = {line for line, _ in (*comments, *repeats)}
    above = [*counts, *titles, *rows[len(counts) + len(titles) :][: header is not None]]
    first_line = above[-1][0] + 1 if above else rows[0][0]
    body = [row for row in body if row[0] not in skipped_lines]
    if not body:
        raise InputError("the file has a header but no rows. Add some.")
    notes = [skip_note(kind, rows) for kind, rows in skipped.items() if rows]
    table = _without_empty_columns(_filled_out(Table(header, body, separator, notes, decimal_mark, first_line)))
    return table if keeps_totals else without_clear_totals(table)


def read_in_parts(text: str, is_header: IsHeader, decimal_mark: str | None = None) -> Iterator[Table]:
    """Reads a long table some rows at a time, since its cells would take twenty times the room of its text.

    The first part shows the layout, and is as `read_grid` gives it. Any row of totals is kept.
    """
    pieces = pieces_of(text)
    _, opening = next(pieces)
    first = read_grid(opening, is_header, decimal_mark, keeps_totals=True)
    yield first
    for lines_before, piece in pieces:
        rows = [(lines_before + line, cells) for line, cells in split_cells_at(piece, first.separator)]
        comments = _comments(rows, first.header)
        skipped = {line for line, _ in comments}
        rows = [(line, cells) for line, cells in rows if cells != first.header and line not in skipped]
        notes = [skip_note("a comment", comments)] if comments else []
        if rows:
            yield _laid_out_like(first, Table(None, rows, first.separator, notes, first.proven_mark))


def pieces_of(text: str) -> Iterator[tuple[int, str]]:
    """Cuts a text between its lines. Each piece comes with the number of lines before it."""
    start = lines_before = 0
    while start < len(text) or not start:
        stop = text.find("\n", start + CHARACTERS_TO_SNIFF) + 1 or len(text) + 1
        yield lines_before, text[start:stop]
        lines_before += text.count("\n", start, stop)
        start = stop


def _laid_out_like(first: Table, later: Table) -> Table:
    places = first.places_in_file or range(first.width)
    titles = dict(zip(places, first.header or [""] * first.width, strict=True))
    filled = _filled_out(replace(later, header=[titles.get(place, "") for place in range(max(places) + 1)]))
    return filled.keeping(places) if first.places_in_file else filled


def _opens_with_counts(rows: list[Row]) -> bool:
    """scikit-learn's files begin with their number of rows and of features, and the classes' names."""
    _, first = rows[0]
    _, last = rows[-1]
    counts = first[:2]
    class_names = first[2:]
    if len(rows) < 3 or len(counts) < 2 or not all(map(str.isdecimal, counts)) or any(map(looks_numeric, class_names)):
        return False
    unlike_the_rest = len(first) != len(last) or any(map(looks_numeric, last[2:]))
    return unlike_the_rest and int(counts[0]) in (len(rows) - 1, len(rows) - 2)  # a header may follow


def _comments(body: list[Row], header: list[str] | None) -> list[Row]:
    """An id may begin with # too. It then stands in a column `agent`, or elsewhere in the table as well."""
    marked = [(line, cells) for line, cells in body if is_comment(cells)]
    if not marked:
        return []
    if header and header[0].casefold() == "agent":
        return [(line, cells) for line, cells in marked if len(cells) != len(header) or cells[0] in COMMENT_MARKS]
    elsewhere = {cell for _, cells in body for cell in cells[1:]}
    return [(line, cells) for line, cells in marked if cells[0] not in elsewhere]


def _filled_out(table: Table) -> Table:
    """Pads each short row with empty cells."""
    width = len(table.header) if table.header else usual_width(table.rows)
    for line, cells in table.rows:
        if len(cells) > width:
            raise InputError(
                f"row {line}, column {width + 1}: the row has {len(cells)} cells, where {width} are expected. "
                "Remove the extra ones, or put quotes around a cell that holds the separator."
            )
        cells += [""] * (width - len(cells))
    if width == 1 and any("," in cell for cell in table.cells(0)):
        return table.noting("it was read as one column with decimal commas. If it has two, name each in a header")
    return table


def _without_empty_columns(table: Table) -> Table:
    titles = table.header or [""] * table.width
    used = [column for column, title in enumerate(titles) if title or any(table.cells(column))]
    return table if len(used) == table.width else table.keeping(used)


def _without_row_names(table: Table) -> Table:
    """pandas and R write the rows' numbers or names first, under no heading. Filtering leaves gaps in them."""
    while table.header and table.width > 1 and _UNNAMED.fullmatch(table.header[0]):
        if any(looks_numeric(cell) and not cell.isdecimal() for cell in table.cells(0)):
            return table.noting("column 1 has no name, but was used, since it holds other than whole numbers")
        note = "1 column skipped, as it has no name and only numbers or names the rows. Columns count from the next"
        table = table.keeping(range(1, table.width)).noting(note)
    return table
