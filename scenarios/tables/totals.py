"""Rows that a spreadsheet adds to sum up the others. They are no data.

Their numbers must show what they are. What they are called plays no part, so any language will do.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from agent.arrays import Array
from agent.errors import InputError
from scenarios import limits
from scenarios.tables.quantities import is_one_number
from scenarios.tables.table import Table

Totals: TypeAlias = Literal["skip", "keep"] | None  # what the user has said to do with a row of sums

# A row may equal the sum of the others by chance, as in 1, 2, 3, 6. With so many others, that is:
ROWS_THAT_MAKE_CHANCE_RARE = 3
ROWS_THAT_RULE_OUT_CHANCE = 5
MOST_ROWS_AT_THE_FOOT = 2  # a sum and a mean
ROWS_LOOKED_AT = 200  # for the form of a column's cells
CLEAR_OF_ROUNDING = 10  # times. A sum that is smaller than this could be any row's.
RELATIVE_ROUNDING = 1e-9
CLOCK_TIME = re.compile(r"\d:\d\d")


class _Evidence(NamedTuple):
    """In how many columns a row's number is the sum of some others, their mean, and neither."""

    sums: int
    means: int
    misses: int
    fine_means: int  # that are shown to more decimals than could agree by chance


class _Sheet:
    """A table's numbers in some columns. `plain` has those of the columns that have been read already."""

    def __init__(self, table: Table, columns: Sequence[int], plain: dict[int, Array]) -> None:
        self._table = table
        self._columns = columns
        self.numbers = np.column_stack([plain[each] if each in plain else _numbers(table, each) for each in columns])
        self.rows = np.arange(len(table.rows))

    def evidence(self, row: int, others: Array) -> _Evidence:
        sums = means = misses = fine_means = 0
        for column, values in zip(self._columns, self.numbers.T, strict=True):
            claimed = values[row]
            parts = values[others][~np.isnan(values[others])]
            if np.isnan(claimed) or len(others) < 2 or not len(parts):
                continue
            # The cells may be shown rounded, and their total computed before rounding.
            last_digit = _last_digit(self._table.rows[row][1][column])
            slack = last_digit * np.sqrt(len(parts)) / 2 + RELATIVE_ROUNDING * abs(claimed)
            if abs(claimed - parts.sum()) <= slack:
                sums += abs(claimed) > CLEAR_OF_ROUNDING * slack
            elif abs(claimed - parts.mean()) <= last_digit + RELATIVE_ROUNDING * abs(claimed):
                means += 1
                fine_means += 0 < CLEAR_OF_ROUNDING**2 * last_digit < np.ptp(parts)
            else:
                misses += 1
        return _Evidence(int(sums), means, misses, int(fine_means))

    def is_summary(self, row: int, others: Array) -> bool:
        """Whether it has a name or a gap, and holds nothing but sums and means."""
        sums, means, misses, _ = self.evidence(row, others)
        return _is_named(self._table, row) and sums + means > 0 and not misses

    def subtotals(self) -> list[int]:
        """Gives the rows that cut the whole table into sections and sum up each, with any grand total after them."""
        last = len(self.rows) - 1
        if not _is_named(self._table, last):
            return []
        known = np.nan_to_num(self.numbers)
        widest = known[:, np.abs(known).sum(axis=0).argmax()]
        closing: list[int] = []
        first = 0
        while first < last:
            section = widest[first:]
            is_near_the_sum = np.isclose(section[1:], np.cumsum(section)[:-1], rtol=1 / CLEAR_OF_ROUNDING**2)
            likely = (first + 1 + np.flatnonzero(is_near_the_sum))[:ROWS_LOOKED_AT].tolist()
            if (row := next((row for row in likely if self.is_summary(row, self.rows[first:row])), None)) is None:
                break
            closing.append(row)
            first = row + 1
        above = self.rows[:last]
        if first == last and any(self.is_summary(last, each) for each in (np.setdiff1d(above, closing), above)):
            closing.append(last)
        return closing if len(closing) > 1 and closing[-1] == last else []

    def foot(self) -> list[int]:
        """Gives the last rows, if they are both the sum and the mean of the rest, or clearly their mean."""
        body = self.rows[:-MOST_ROWS_AT_THE_FOOT]
        foot = self.rows[-MOST_ROWS_AT_THE_FOOT:].tolist()
        if all(self.is_summary(row, body) for row in foot) and any(self.evidence(row, body).sums for row in foot):
            return foot
        last, others = foot[-1], self.rows[:-1]
        sums, means, _, fine_means = self.evidence(last, others)
        is_clear = fine_means or _stands_out(self._table, last) or (sums and len(others) >= ROWS_THAT_RULE_OUT_CHANCE)
        return [last] if means and is_clear and self.is_summary(last, others) else []


def without_totals(table: Table, columns: Sequence[int], totals: Totals, plain: dict[int, Array]) -> Table:
    """For a table of data: leaves out the rows that sum up the others, and refuses one that may or may not."""
    if totals == "keep":
        return table
    sheet = _Sheet(table, columns, plain)
    largest = np.bincount(np.nan_to_num(np.abs(sheet.numbers)).argmax(axis=0)).argmax()  # in the most columns
    candidates = sorted({0, int(largest), len(table.rows) - 1})
    skipped = sheet.subtotals() or sheet.foot() or [row for row in candidates if _is_total(table, sheet, row, totals)]
    return table.skipping([table.rows[row] for row in skipped], "totals") if skipped else table


def without_clear_totals(table: Table, *, are_likely: bool = False) -> Table:
    """For any other table: leaves out a last row that can only sum up the others."""
    last = len(table.rows) - 1
    is_unlike_the_rest = _stands_out(table, last)
    if not _is_named(table, last) or not (is_unlike_the_rest or last <= limits.AGENTS["batch"]):
        return table
    sheet = _Sheet(table, range(table.width), {})
    others = sheet.rows[:-1]
    if not sheet.is_summary(last, others):
        return table
    holds_sums = sheet.evidence(last, others).sums > 1
    if is_unlike_the_rest or (holds_sums and (are_likely or last >= ROWS_THAT_RULE_OUT_CHANCE)):
        return table.skipping([table.rows[last]], "totals")
    line, _ = table.rows[last]
    if holds_sums and _has_the_longest_name(table):  # the far corner of a square holds the sums too
        return table.noting(
            f"row {line} holds the sums of the others, and was read as data. Delete it if it is a total"
        )
    return table


def _has_the_longest_name(table: Table) -> bool:
    """Whether the last row has, as a word has among ids such as a, b and c."""
    *others, last = (len(cells[0]) for _, cells in table.rows)
    return last > max(others)


def _is_named(table: Table, row: int) -> bool:
    """Whether it has text or a gap, as a total has where the others have their names."""
    return not all(map(is_one_number, table.rows[row][1]))


def _stands_out(table: Table, row: int) -> bool:
    """Whether some cell has a form that no other in its column has."""
    others = [cells for other, (_, cells) in enumerate(table.rows[:ROWS_LOOKED_AT]) if other != row]
    return any(
        _form(cell) not in {_form(cells[column]) for cells in others} for column, cell in enumerate(table.rows[row][1])
    )


def _is_total(table: Table, sheet: _Sheet, row: int, totals: Totals) -> bool:
    others = sheet.rows[sheet.rows != row]
    sums, means, misses, _ = sheet.evidence(row, others)
    misses += means
    if not sums or misses > (sums > 1):  # a column that only numbers the rows, or holds years, is not summed
        return False
    if sums == 1 and (sheet.numbers[others] == sheet.numbers[row]).all(axis=1).any():
        return False  # it is one of two like readings, beside which the rest are lost in rounding
    is_named_and_whole = _is_named(table, row) and not misses
    if sums > 1:
        enough_rows = ROWS_THAT_MAKE_CHANCE_RARE if is_named_and_whole else ROWS_THAT_RULE_OUT_CHANCE
    else:
        enough_rows = ROWS_THAT_RULE_OUT_CHANCE if is_named_and_whole else len(table.rows)
    if totals == "skip" or _stands_out(table, row) or len(others) >= enough_rows:
        return True
    if len(others) >= ROWS_THAT_MAKE_CHANCE_RARE or is_named_and_whole:
        raise InputError(
            f"row {table.rows[row][0]} holds the sum of the other rows, so it may be a row of totals or a row of data. "
            'Set totals = "skip" or totals = "keep" in the cost\'s table.'
        )
    return False


def _form(cell: str) -> str:
    if is_one_number(cell):
        return "a number"
    return "a time" if CLOCK_TIME.search(cell) else "text" if cell else "empty"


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
