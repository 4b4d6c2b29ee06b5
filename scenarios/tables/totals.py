"""Rows that a spreadsheet adds to sum up the others. They are no data. Their numbers must show what they are."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from agent.arrays import Array
from agent.errors import InputError
from scenarios.tables.quantities import is_one_number
from scenarios.tables.table import Table

Totals: TypeAlias = Literal["skip", "keep"] | None  # what the user has said to do with a row of sums

_SCOPE = r"((grand|sub|column|overall)[ -]?)?"
_SUM = r"(totals?|totale|totaal|sums?|summe|somme|suma|gesamt\w*|insgesamt|σ|all|overall)"
_AVERAGE = r"(averages?|avg|means?|mittelwert)"
_LABEL = re.compile(rf"(?i){_SCOPE}({_SUM}(?P<more> [\w ]*)?|(?P<average>{_AVERAGE}))[:.]?")
# A row may equal the sum of the others by chance, as in 1, 2, 3, 6. With so many others, that is:
ROWS_THAT_MAKE_CHANCE_RARE = 3
ROWS_THAT_RULE_OUT_CHANCE = 5  # in two columns at once
MOST_LABELLED_ROWS = 200  # beyond this, the label is a value of the column like any other
CLEAR_OF_ROUNDING = 10  # times. A sum that is smaller than this could be any row's.
_RELATIVE_ROUNDING = 1e-9


class _Evidence(NamedTuple):
    """In how many columns a row's number is the sum of some others, their average, and neither."""

    sums: int
    averages: int
    misses: int


def without_totals(table: Table, columns: Sequence[int], totals: Totals, plain: dict[int, Array]) -> Table:
    """Leaves out the rows that sum up the others in these columns, and refuses one that may or may not.

    `plain` has the numbers of some of the columns, if they have been read already.
    """
    if totals == "keep":
        return table
    numbers = np.column_stack([plain[column] if column in plain else _numbers(table, column) for column in columns])
    labelled = _labelled_totals(table, columns, numbers)
    others = np.setdiff1d(np.arange(len(numbers)), labelled)
    unlabelled = [
        row for row in _candidates(table, numbers, others) if _is_total(table, columns, numbers, others, row, totals)
    ]
    if skipped := sorted([*labelled, *unlabelled]):
        return table.skipping([table.rows[row] for row in skipped], "totals")
    line, cells = table.rows[-1]
    if (label := _label(cells)) and not label["more"] and sum(label[0] in each for _, each in table.rows) == 1:
        return table.noting(f"row {line} looks like a row of totals, but was read as data, as its numbers are no sums")
    return table


def without_labelled_totals(table: Table, columns: Sequence[int]) -> Table:
    """Leaves out the rows that are labelled as totals or averages, and whose numbers bear that out."""
    if not any(_label(cells) for _, cells in table.rows):
        return table
    totals = _labelled_totals(table, columns, np.column_stack([_numbers(table, column) for column in columns]))
    return table.skipping([table.rows[row] for row in totals], "totals") if totals else table


def _label(cells: list[str]) -> re.Match[str] | None:
    return next(filter(None, map(_LABEL.fullmatch, cells[:2])), None)


def _labelled_totals(table: Table, columns: Sequence[int], numbers: Array) -> list[int]:
    labels = {row: label for row, (_, cells) in enumerate(table.rows) if (label := _label(cells))}
    ordinary = np.setdiff1d(np.arange(len(numbers)), list(labels))
    totals: list[int] = []
    for row, label in labels.items() if len(labels) <= MOST_LABELLED_ROWS else ():
        section = ordinary[(ordinary > (totals[-1] if totals else -1)) & (ordinary < row)]  # what a subtotal sums
        all_above = np.arange(row)  # a total of a whole column takes in its subtotals too
        for others in (ordinary, section, all_above):
            sums, averages, misses = _evidence(table, columns, numbers, others, row)
            if not misses and (averages if label["average"] else sums):
                totals.append(row)
                break
    return totals


def _candidates(table: Table, numbers: Array, rows: Array) -> list[int]:
    """A total stands first or last, has a label or a gap, or else is the largest in the most columns."""
    sizes = np.nan_to_num(np.abs(numbers[rows]))
    largest = rows[np.bincount(sizes.argmax(axis=0)).argmax()]
    marked = [row for row in rows.tolist() if _label(table.rows[row][1])][:MOST_LABELLED_ROWS]
    return sorted({*rows[[0, -1]].tolist(), int(largest), *marked})


def _is_total(table: Table, columns: Sequence[int], numbers: Array, rows: Array, row: int, totals: Totals) -> bool:
    others = rows[rows != row]
    line, cells = table.rows[row]
    sums, averages, misses = _evidence(table, columns, numbers, others, row)
    misses += averages
    label = _label(cells)
    # A column that only numbers the rows, or holds years, is not summed.
    if not sums or misses > (sums > 1 or bool(label and not label["more"])):
        return False
    if sums == 1 and np.count_nonzero((numbers[others] == numbers[row]).all(axis=1)):
        return False  # it is one of two like readings, beside which the rest are lost in rounding
    is_named = any(cell and not is_one_number(cell) for cell in cells)
    stands_out = any(
        _form(cell) not in {_form(table.rows[other][1][column]) for other in others[:MOST_LABELLED_ROWS]}
        for column, cell in enumerate(cells)
    )
    enough_rows = ROWS_THAT_MAKE_CHANCE_RARE if is_named and not misses else ROWS_THAT_RULE_OUT_CHANCE
    is_clear_by_its_form = stands_out and (sums > 1 or not misses)
    is_clear_by_its_numbers = sums > 1 and (label or len(others) >= enough_rows)
    if totals == "skip" or is_clear_by_its_form or is_clear_by_its_numbers:
        return True
    if len(others) >= ROWS_THAT_MAKE_CHANCE_RARE or label or (is_named and sums > 1 and not misses):
        raise InputError(
            f"row {line} holds the sum of the other rows, so it may be a row of totals or a row of data. "
            'Set totals = "skip" or totals = "keep" in the cost\'s table.'
        )
    return False


def _form(cell: str) -> str:
    return "a number" if is_one_number(cell) else "text" if cell else "empty"


def _evidence(table: Table, columns: Sequence[int], numbers: Array, others: Array, row: int) -> _Evidence:
    sums = averages = misses = 0
    for column, values in zip(columns, numbers.T, strict=True):
        claimed = values[row]
        parts = values[others][~np.isnan(values[others])]
        if np.isnan(claimed) or len(others) < 2 or not len(parts):
            continue
        # The cells may be shown rounded, and their total computed before rounding.
        last_digit = _last_digit(table.rows[row][1][column])
        slack = last_digit * np.sqrt(len(parts)) / 2 + _RELATIVE_ROUNDING * abs(claimed)
        if abs(claimed - parts.sum()) <= slack:
            sums += abs(claimed) > CLEAR_OF_ROUNDING * slack
        elif abs(claimed - parts.mean()) <= slack:
            averages += 1
        else:
            misses += 1
    return _Evidence(int(sums), averages, misses)


def _numbers(table: Table, column: int) -> Array:
    """NaN where a cell holds none. What is wrong with a cell is said later, if it is used."""
    numbers = np.full(len(table.rows), np.nan)
    rows = [row for row, cell in enumerate(table.cells(column)) if is_one_number(cell)]
    with suppress(InputError):
        numbers[rows] = replace(table, rows=[table.rows[row] for row in rows]).numbers(column) if rows else []
    return numbers


def _last_digit(cell: str) -> float:
    """The value of the last decimal that is shown. A whole number counts as exact."""
    decimals = re.fullmatch(r"[^eE]*[.,](\d+)", cell)
    return float(Decimal(10) ** -len(decimals[1])) if decimals else 0.0
