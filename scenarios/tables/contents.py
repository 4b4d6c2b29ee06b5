"""What the columns of a table of data hold: numbers, words or dates, and gaps among them."""

import re
from collections.abc import Collection
from typing import Literal

from agent.errors import InputError, counted
from scenarios.tables.quantities import is_one_number
from scenarios.tables.table import TRUTH_VALUES, Table

# How R, pandas, spreadsheets, databases and the UCI repository mark a value that is missing.
NOT_AVAILABLE = frozenset({"na", "n/a", "#n/a", "nan", "<na>", "null", "?"})
_GAPS = NOT_AVAILABLE | {"", "none", "-", "."}
_DATE_OR_TIME = re.compile(r"(\d{1,4}([-/.])\d{1,2}\2\d{1,4}|\d{4}-\d\d|\d{1,2}:\d\d(:\d\d)?)([T ,].*|\.\d+)?")
_AMOUNT = re.compile(r"[^\w\s]{0,2} ?\d[\d.,]* ?[^\d\s]{0,6}")  # such as $5 or 12 kg
CELLS_LOOKED_AT = 2000  # evenly spread over the column
LEAST_SHARE_OF_NUMBERS = 0.25  # with more, the other cells are taken for mistakes, and are refused

Content = Literal["numbers", "words", "dates"]


def content_of(cells: list[str]) -> Content:
    """A column of amounts such as 12 kg counts as numbers, so that it is refused and not left out."""
    gaps = {cell for cell in set(cells) if cell.lower() in _GAPS}
    filled = [cell for cell in cells if cell not in gaps] if gaps else cells
    sample = filled[:: max(1, len(filled) // CELLS_LOOKED_AT)]
    if not sample:
        return "words"
    if all(is_one_number(cell) or cell.lower() in TRUTH_VALUES for cell in sample[:20]):
        return "numbers"
    if all(map(_DATE_OR_TIME.fullmatch, sample)):
        return "dates"
    numbers = sum(is_one_number(cell) or bool(_AMOUNT.fullmatch(cell)) for cell in sample)
    return "numbers" if numbers > LEAST_SHARE_OF_NUMBERS * len(sample) else "words"


def without_gaps(
    table: Table, gaps_by_column: dict[int, frozenset[str]], *, skip: bool, droppable: Collection[int]
) -> Table:
    """Leaves out the rows that have a gap in one of the columns, if `skip` allows that, and otherwise refuses them.

    `gaps_by_column` gives, for each column in use, the cells that count as gaps there, in lower case.
    `droppable` holds the columns that the user could do without.
    """
    first_gaps: dict[int, int] = {}  # the column of each row's first gap, by the row's position
    for column, gaps in sorted(gaps_by_column.items()):
        cells = table.cells(column)
        if spellings := {cell for cell in set(cells) if cell.lower() in gaps}:
            for row, cell in enumerate(cells):
                if cell in spellings:
                    first_gaps.setdefault(row, column)
    if not first_gaps:
        return table
    line, cells = table.rows[min(first_gaps)]
    column = first_gaps[min(first_gaps)]
    if len(first_gaps) == len(table.rows):
        or_drop = ", or leave the column out with drop" if column in droppable else ""
        way_out = f"Every row has such a gap. Fill them in{or_drop}."
    elif skip:
        return table.skipping([table.rows[row] for row in sorted(first_gaps)], "incomplete")
    else:
        way_out = (
            f"In all, {counted(len(first_gaps), 'row')} of {len(table.rows):,} cannot be used for such gaps. "
            'Fill them in, or leave those rows out with missing = "skip" in the cost\'s table.'
        )
    cause = f"{cells[column]!r} is not a number" if cells[column] else "the cell is empty"
    raise InputError(f"{table.place(line, column)}: {cause}. {way_out}")


def gaps_among(content: Literal["numbers", "labels", "ids"], *, skip: bool) -> frozenset[str]:
    """The cells that count as gaps. NA can be an id, and is a label unless the user asks to skip what is missing."""
    if content == "numbers":
        return _GAPS
    return NOT_AVAILABLE | {""} if content == "labels" and skip else frozenset({""})
