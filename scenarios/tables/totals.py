"""Rows that a spreadsheet adds to sum up the others. They are no data."""

import re
from dataclasses import replace
from decimal import Decimal

import numpy as np

from agent.errors import InputError
from scenarios.tables.quantities import is_one_number
from scenarios.tables.table import Row, Table

_LABEL = re.compile(
    r"(?i)((grand|sub|column|overall)[ -]?)?"
    r"(totals?|totale|totaal|sums?|summe|somme|suma|gesamt\w*|insgesamt|σ|all|overall|averages?|avg|means?|mittelwert)"
    r"\b( [\w ]*)?[:.]?"
)
# With fewer rows above it, a last row that has no such label may well equal their sum by chance, as in 1, 2, 3, 6.
ROWS_THAT_RULE_OUT_CHANCE = 5
MOST_LABELLED_ROWS = 200  # beyond this, the label is a value of the column like any other
_RELATIVE_ROUNDING = 1e-9


def without_labelled_totals(table: Table) -> Table:
    """Leaves out the rows that are labelled as totals or averages, and whose numbers bear that out."""
    labelled = [row for row in table.rows if _has_label(row)]
    if not labelled or len(labelled) > MOST_LABELLED_ROWS:
        return table
    labelled_lines = {line for line, _ in labelled}
    ordinary = [row for row in table.rows if row[0] not in labelled_lines]
    totals: list[Row] = []
    for row in labelled:
        previous_line = totals[-1][0] if totals else 0
        section = [other for other in ordinary if previous_line < other[0] < row[0]]  # what a subtotal sums
        if any(any(_matches(table, row, rows, averages=True)) for rows in (ordinary, section)):
            totals.append(row)
    return table.skipping(totals, "totals") if totals else table


def review_last_row(table: Table) -> Table:
    """Skips a last row of totals that no known word labels, or points it out where it may be data after all."""
    *above, last = table.rows
    line, cells = last
    matches = _matches(table, last, above, averages=False)
    # A column that only numbers the rows, or holds years, is not summed.
    sums_up = sum(matches) >= max(2, len(matches) - 1)
    if sums_up and (len(above) >= ROWS_THAT_RULE_OUT_CHANCE or "" in cells):
        return table.skipping([last], "totals")
    if (sums_up and len(above) > 2) or _has_label(last, only_in=table):
        return table.noting(f"row {line} looks like a row of totals, but was read as data. If it is one, delete it")
    return table


def _has_label(row: Row, only_in: Table | None = None) -> bool:
    """With `only_in`, the label must occur in no other row of that table."""
    labels = [cell for cell in row[1][:2] if cell[:1].isalpha() and _LABEL.fullmatch(cell)]
    if labels and only_in is not None:
        return sum(labels[0] in cells for _, cells in only_in.rows) == 1
    return bool(labels)


def _matches(table: Table, row: Row, others: list[Row], *, averages: bool) -> list[bool]:
    """For each column in which the row has a number: whether that is the sum of the others', or their average."""
    if len(others) < 2:
        return []
    matches = []
    for column, cell in enumerate(row[1]):
        if cell == "0" or not is_one_number(cell):  # a zero is passed over below in any case
            continue
        filled = [other for other in others if other[1][column]]
        try:
            *values, claimed = replace(table, rows=[*filled, row]).numbers(column)
        except InputError:
            continue
        if not values or claimed == 0:  # zeros add up whatever the row is
            continue
        candidates = [np.sum(values), np.mean(values)] if averages else [np.sum(values)]
        # The cells may be shown rounded, and their total computed before rounding.
        slack = _last_digit(cell) * np.sqrt(len(values)) / 2 + _RELATIVE_ROUNDING * abs(claimed)
        matches.append(any(abs(claimed - candidate) <= slack for candidate in candidates))
        if matches.count(False) > 1 and not averages:  # it is data, and a large table need not be read twice
            break
    return matches


def _last_digit(cell: str) -> float:
    """The value of the last decimal that is shown. A whole number counts as exact."""
    decimals = re.fullmatch(r"[^eE]*[.,](\d+)", cell)
    return float(Decimal(10) ** -len(decimals[1])) if decimals else 0.0
