"""Adjacency matrices: as MATLAB, numpy and pandas save them, and as arrays."""

import io
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from agent.errors import InputError, counted, join_some
from scenarios import limits
from scenarios.graphs.formats.edge_list import has_braces
from scenarios.graphs.formats.matrix_or_edges import (
    has_numbered_header,
    headings_as_labels,
    is_matrix_table,
    label_column,
    numbers_of,
)
from scenarios.graphs.listing import GraphFormat, Link, Listing, check_counts
from scenarios.tables.delimited import read_grid
from scenarios.tables.quantities import looks_numeric
from scenarios.tables.table import Table
from scenarios.tables.totals import without_clear_totals

NPY = b"\x93NUMPY"
WHICH_WAY = (
    "read as an adjacency matrix whose row i holds the weights with which agent i hears. "
    "If its rows are senders, as networkx has them, set graph.transpose = true"
)
ROOM_FOR_TITLES = 50  # rows beyond the limit on agents
LONG_LINE = 10_000  # characters, beyond which a line may hold more agents than the limit
ROUNDING_OF_A_TOTAL = 1e-2  # as a spreadsheet shows it
_BRACKETED = re.compile(r"\s*(?:\w+\s*=\s*)?\[([-+\d\s.,;eE\[\]]*)\]\s*;?\s*")
_TRUTH = {"true": "1", "false": "0"}


def check_shape(rows: int, columns: int) -> None:
    if rows != columns:
        raise InputError(
            f"the matrix is not square: it has {rows:,} rows and {columns:,} columns. Give each agent one of each. "
            "If it is an edge list, add a header such as source,target,weight,delay."
        )
    check_counts(rows, 0)


def from_matrix(matrix: Any, ids: Sequence[Any] | None = None) -> Listing:
    """The links of a dense or sparse array. Without `ids`, the agents are numbered from 1."""
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise InputError("the matrix must hold real numbers, in rows of one length. Correct it.")
    check_shape(*matrix.shape)
    if hasattr(matrix, "tocoo"):
        entries = matrix.tocoo()
        rows = entries.row
        columns = entries.col
        weights = entries.data
    else:
        check_counts(0, int(np.count_nonzero(matrix)) - len(matrix))
        rows, columns = np.nonzero(matrix)
        weights = matrix[rows, columns]
    ids = ids or range(1, matrix.shape[0] + 1)
    links = []
    for row, column, weight in zip(rows.tolist(), columns.tolist(), weights.astype(float).tolist(), strict=True):
        place = f"row {row + 1}, column {column + 1}"
        if weight < 0:
            raise InputError(
                f"{place}: the entry {weight:g} is negative. Give the adjacency matrix, whose entries are weights "
                "of at least 0, and not the Laplacian."
            )
        links.append(Link(ids[column], ids[row], {"weight": weight}, place=place))
    return Listing(links, list(ids), [WHICH_WAY])


def read_npy(content: bytes) -> Listing:
    """The header is read apart, so that a file cannot ask for more memory than its own size."""
    try:
        file = io.BytesIO(content)
        is_first_version = np.lib.format.read_magic(file) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
        shape, by_column, kind = read_header(file)
        return from_matrix(np.frombuffer(file.read(), kind).reshape(shape, order="F" if by_column else "C"))
    except (ValueError, SyntaxError, TypeError) as error:
        raise InputError(f"this is not a .npy file of numbers ({error}). Save it with numpy.savetxt.") from None


def read(text: str) -> Listing:
    _check_width(text)
    return _from_table(_read_grid(text))


def read_if_matrix(text: str) -> Listing | None:
    """None for a table that is an edge list."""
    _check_width(text)
    rows = len(re.findall(r"(?m)^[^\w\n]*\w", text))
    if has_braces(text) or rows > limits.AGENTS["batch"] + ROOM_FOR_TITLES:
        return None
    try:
        table = _read_grid(text)
    except InputError:  # the reader of edge lists meets the same fault, and knows more kinds of header
        return None
    return _from_table(table) if is_matrix_table(table) else None


def _check_width(text: str) -> None:
    """Refuses a matrix of too many agents by the length of its last row, before it is parsed."""
    last = text.rstrip().rpartition("\n")[2]
    if len(last) > LONG_LINE and "[" not in last and "]" not in last:
        separators = max(map(last.count, ",;\t")) or len(last.split()) - 1
        check_counts(separators, 0)


def _read_grid(text: str) -> Table:
    if bracketed := _BRACKETED.fullmatch(text):  # MATLAB's [0 1; 1 0], or a list of lists
        text = re.sub(r"\]\s*,?|;", "\n", bracketed[1]).replace("[", " ").replace(",", " ")
    text = re.sub(r"(?i)\b(true|false)\b", lambda word: _TRUTH[word[0].lower()], text)

    def is_header(cells: list[str]) -> bool:
        holds_labels = not cells[0] or not any(map(looks_numeric, cells))
        return holds_labels and not cells[0].startswith(("#", "%"))

    return without_clear_totals(read_grid(text, is_header, keeps_totals=True), are_likely=True)


def _from_table(table: Table) -> Listing:
    if not table.header and has_numbered_header(table):
        table = replace(table, header=table.rows[0][1], rows=table.rows[1:])
    ids = table.header
    if (column := label_column(table)) is not None:
        ids = table.texts(column)
        table = _in_order_of_rows(table, column)
    elif table.header and not table.header[0]:
        ids = table.texts(0)
        table = table.keeping(range(1, table.width)).noting("its columns are not named as its rows, and go by order")
    check_shape(len(table.rows), table.width)
    listed = from_matrix(numbers_of(table), ids)
    listed.notes += table.notes
    return listed


def _in_order_of_rows(table: Table, labels: int) -> Table:
    """The columns that the column of `labels` names. A further column of numbers may be an agent without a row."""
    headings = headings_as_labels(table, labels)
    headings[labels] = ""
    named = [headings.index(label) for label in table.cells(labels)]
    strays = [column for column in range(table.width) if column != labels and column not in named]
    for column in strays:
        if all(map(looks_numeric, table.cells(column))) and not _sums_up(table, column, named):
            raise InputError(
                f"the matrix is not square: the column '{headings[column]}' has no row of that name. "
                "Add the row, or delete the column."
            )
    if strays:
        names = [headings[column] or f"column {column + 1}" for column in strays]
        table = table.noting(
            f"{counted(len(strays), 'column')} not used, since no row has that name: {join_some(names)}"
        )
    return table.keeping(named)


def _sums_up(table: Table, column: int, others: list[int]) -> bool:
    return np.allclose(table.numbers(column), numbers_of(table.keeping(others)).sum(axis=1), rtol=ROUNDING_OF_A_TOTAL)


FORMAT = GraphFormat("matrix", suffixes=(), recognises=_BRACKETED.fullmatch, read=read)
