"""Whether a table is an adjacency matrix or an edge list. Rules are asked in order, and the first answer holds."""

import string
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from agent.arrays import Array
from agent.errors import InputError
from scenarios.graphs.formats import edge_list
from scenarios.tables.quantities import looks_numeric
from scenarios.tables.table import Table

WIDEST_BARE_EDGE_LIST = 3  # source, target and weight
ROWS_LOOKED_AT = 4


def is_matrix_table(table: Table) -> bool:
    for rule in _RULES:
        answer = rule(table)
        if answer is not None:
            return answer
    return False


def _rows_are_named_as_columns(table: Table) -> bool | None:
    return True if label_column(table) is not None else None


def _header_names_source_and_target(table: Table) -> bool | None:
    """A and B can head a link's ends, but also the first columns of a matrix."""
    if table.header and edge_list.is_header(table.header):
        body = _without_row_numbers(table)
        return None if _is_hollow(body) or _is_lettered(body) else False
    return None


def _body_holds_words(table: Table) -> bool | None:
    """In a wide table one word is taken for a bad cell, so that the message can name it."""
    first_column = 1 if table.header else 0  # under a header, the first may name the rows
    cells = [cell for _, row in table.rows[:ROWS_LOOKED_AT] for cell in row[first_column:]]
    words = sum(bool(cell) and not looks_numeric(cell) for cell in cells)
    words_allowed = 1 if table.width > WIDEST_BARE_EDGE_LIST else 0
    return False if words > words_allowed else None


def _numbers_under_a_header_are_square(table: Table) -> bool | None:
    body = _without_row_numbers(table)
    is_square = body.width == len(body.rows) and all(map(looks_numeric, body.cells(0)))
    return True if table.header and is_square and _is_square_a_matrix(body) else None


def _wide_under_an_empty_corner(table: Table) -> bool | None:
    """This is the last rule for a table with a header."""
    if not table.header:
        return None
    return not table.header[0] and table.width - 1 > WIDEST_BARE_EDGE_LIST


def _too_wide_for_links_without_a_header(table: Table) -> bool | None:
    return True if table.width > WIDEST_BARE_EDGE_LIST else None


def _first_row_numbers_the_columns(table: Table) -> bool | None:
    return True if has_numbered_header(table) else None


def _bare_numbers_are_square(table: Table) -> bool | None:
    return table.width == len(table.rows) and _is_square_a_matrix(table)


_RULES: tuple[Callable[[Table], bool | None], ...] = (
    _rows_are_named_as_columns,
    _header_names_source_and_target,
    _body_holds_words,
    _numbers_under_a_header_are_square,
    _wide_under_an_empty_corner,
    _too_wide_for_links_without_a_header,
    _first_row_numbers_the_columns,
    _bare_numbers_are_square,
)


def is_matrix(numbers: Array) -> bool:
    """Says whether a square array is a matrix of weights. With two or three columns it could be a list of links too."""
    ends = numbers[:, :2]
    weights = numbers[:, 2:]
    if len(numbers) > WIDEST_BARE_EDGE_LIST or (ends != ends.round()).any():
        return True
    could_be_links = (ends[:, 0] != ends[:, 1]).all() and weights.all()
    is_hollow = not numbers.diagonal().any()
    same_either_way = numbers.tolist() == [[0, 1], [1, 0]]
    if could_be_links and (not is_hollow or same_either_way):
        return False
    if is_hollow and not could_be_links:
        return True
    raise InputError(
        f"these {len(numbers)} rows could be an adjacency matrix or an edge list. "
        'Say which, with graph.format = "matrix" or "edges". In Python, give {"matrix": ...} or {"edges": ...}.'
    )


def label_column(table: Table) -> int | None:
    """The column whose cells head the other columns. With three rows or more, stray columns may stand beside them."""
    if not table.header or len(table.rows) >= table.width:
        return None
    for column in range(table.width):
        labels = table.cells(column)
        headings = headings_as_labels(table, column)
        others = headings[:column] + headings[column + 1 :]
        if sorted(labels) == sorted(others):
            return column
        if len(set(labels)) == len(labels) > 2 and set(labels) < set(others):
            return column
    return None


def headings_as_labels(table: Table, column: int) -> list[str]:
    """The headings, each in the letter case of the row that it names in that column."""
    labels = set(table.cells(column))
    spelling = {label.casefold(): label for label in labels}
    return [name if name in labels else spelling.get(name.casefold(), name) for name in table.header or []]


def has_numbered_header(table: Table) -> bool:
    """pandas' 0,1,2 over a square. A small one must have nothing on its diagonal, or that row could be a link."""
    (_, first), *rest = table.rows
    is_numbered = len(rest) == table.width > 1 and first == list(map(str, range(table.width)))
    return is_numbered and (table.width > WIDEST_BARE_EDGE_LIST or _is_hollow(replace(table, rows=rest)))


def numbers_of(table: Table) -> Array:
    return np.column_stack([table.numbers(column) for column in range(table.width)])


def _without_row_numbers(table: Table) -> Table:
    return table.keeping(range(1, table.width)) if table.header and not table.header[0] else table


def _is_square_a_matrix(table: Table) -> bool:
    if table.width > WIDEST_BARE_EDGE_LIST:
        return True
    all_numbers = all(looks_numeric(cell) for _, cells in table.rows for cell in cells)
    return table.width > 1 and all_numbers and is_matrix(numbers_of(table))


def _is_lettered(table: Table) -> bool:
    """A square headed A, B, C and so on."""
    headings = [name.lower() for name in table.header or []]
    return len(table.rows) == table.width > 2 and headings == list(string.ascii_lowercase[: table.width])


def _is_hollow(table: Table) -> bool:
    """Square, with nothing on its diagonal. No list of three or more links is."""
    is_square = len(table.rows) == table.width > 2
    return is_square and all(not cells[row].strip("0.") for row, (_, cells) in enumerate(table.rows))
