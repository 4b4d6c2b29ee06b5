"""Splitting text into cells, at the separator that explains it best."""

import csv
import io
import itertools
import re

from agent.errors import InputError
from scenarios.tables.layout import COMMENT_MARKS, ROWS_TO_SNIFF, IsHeader, TableParts, find_layout, usual_width
from scenarios.tables.quantities import is_one_number
from scenarios.tables.table import Row

CHARACTERS_TO_SNIFF = 2**20
# A separator's score is the share of rows that it gives the usual width.
SCORE_OF_ONE_COLUMN = 0.25  # low, since any separator that the file lacks gives every row one cell
PENALTY_FOR_TORN_NUMBERS = 0.5
_SEPARATORS = ("\t", ";", ",", "|", " ")  # ties go to the earlier one
# Two numbers in one cell, where the space is no thousands separator: "5 2" from "1,5 2,5", or "2.1  1.0".
_TORN = {
    ",": re.compile(r"\d+ +-?\d+"),
    "\t": re.compile(r"[-+]?[\d.]+ +(?!\d{3}\b)[-+]?[\d.]+( .*)?|[-+]?\d*\.\d+ +[\d.].*"),
}


def split_cells(text: str, is_header: IsHeader) -> tuple[list[Row], str]:
    """The rows that hold anything, and the separator."""
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*\n', text, re.IGNORECASE):
        text = text[declared.end() - 1 :]
        separator = declared[1]
    else:
        separator = max(_SEPARATORS, key=lambda each: _fit(text, each, is_header))
    if not (rows := split_cells_at(text, separator)):
        raise InputError("the file is empty. Give it a header and at least one row.")
    return rows, separator


def split_cells_at(text: str, separator: str, most: int | None = None) -> list[Row]:
    """The rows that hold anything, trimmed, without their trailing empty cells."""
    lines = io.StringIO(text.replace("\t", " ") if separator == " " else text)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows: list[Row] = []
    last_line = 0
    try:
        for record in itertools.islice(filter(None, reader), most):
            cells = list(map(str.strip, record))
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append((reader.line_num, cells))
            last_line = reader.line_num
    except csv.Error:
        raise InputError(f"row {last_line + 1}: a cell never ends. Close its quotes.") from None
    return rows


def _fit(text: str, separator: str, is_header: IsHeader) -> tuple[bool, float]:
    """Whether there is a header of the usual width, and the share of rows that have that width."""
    try:
        rows = split_cells_at(text[:CHARACTERS_TO_SNIFF], separator, ROWS_TO_SNIFF)
    except InputError:
        return False, 0
    if not rows:
        return False, 0
    width = usual_width(rows)
    layout = find_layout(rows, is_header)
    if layout.header and len(layout.header) > width and _ends_in_empty_cells(text, separator, layout):
        return True, 1
    headed = layout.header is not None and len(layout.header) == width
    headed = headed and not (separator == "," and _split_at_decimal_commas(layout.header or []))
    body = [cells for _, cells in layout.body if not cells[0].startswith(COMMENT_MARKS)]
    if width == 1:  # a single column, if that is what its header says; it may have decimal commas
        return headed and all(is_one_number(cells[0]) for cells in body), SCORE_OF_ONE_COLUMN
    regular = sum(len(cells) == width for cells in body) / max(1, len(body))
    torn = separator in _TORN and any(_TORN[separator].fullmatch(cell) for cells in body for cell in cells)
    torn = torn or (separator == "," and any(map(_split_at_decimal_commas, body)))
    return headed, regular - PENALTY_FOR_TORN_NUMBERS if torn else regular


def _ends_in_empty_cells(text: str, separator: str, layout: TableParts) -> bool:
    """Whether the rows are only shorter than their header because their last columns are empty."""
    lines = text[:CHARACTERS_TO_SNIFF].split("\n")
    separators = len(layout.header or ()) - 1
    return separator != " " and all(lines[line - 1].count(separator) >= separators for line, _ in layout.body)


def _split_at_decimal_commas(cells: list[str]) -> bool:
    """Whether the row is all numbers at another separator, as "0;1" and "5;0" are from "0;1,5;0"."""
    pieces = re.split(r"[;\t| ]+", ",".join(cells))
    return len(pieces) > 1 and all(map(is_one_number, pieces))
