"""The rows of a dispatch, from a table as papers print it or from a MATPOWER case."""

import math
from collections import Counter
from dataclasses import replace
from functools import lru_cache

import numpy as np

from agent.costs.dispatch import COLUMNS, CONSTANT
from agent.errors import InputError
from scenarios.problems.data import Shares
from scenarios.tables import matpower
from scenarios.tables.datasets import Columns, Dataset, read_dataset
from scenarios.tables.logs import AGENT, LogFormat, open_log
from scenarios.tables.text import OPENING_CHARACTERS, decode, guess_note

DEMAND = "demand"
# For each column, the headings that stand for it if no column has its own name. The first that occurs is taken.
OTHER_HEADINGS = (
    (DEMAND, ("load", "pd")),
    ("min", ("pmin", "pgmin", "pimin", "minimum")),
    ("max", ("pmax", "pgmax", "pimax", "maximum")),
    ("a", ("ai",)),
    ("b", ("bi",)),
    ("c", ("ci",)),
    (CONSTANT, ("fixedcost",)),
)
OWNERS = ("bus", "node", "unit", "unitno", "generator", "gen")
OWNER_HEADINGS = ((AGENT, OWNERS),)
MOST_TERMS = 3  # of a unit's cost: a, b and the constant
COPPER_PLATE = "the dispatch leaves out the lines' limits and losses, and the shunts, so it is no optimal power flow"


def read_grid(file: str, content: bytes, encoding: str | None, columns: Columns, *, shared: bool) -> Dataset:
    """The result lacks the column `demand` if the file does. `shared` says that the rows are of several agents."""
    text, guessed_encoding = decode(content, encoding)
    if not matpower.is_matpower(text[:OPENING_CHARACTERS]):
        headings = OTHER_HEADINGS + OWNER_HEADINGS if shared else OTHER_HEADINGS
        optional = (DEMAND, CONSTANT, "c")
        columns = replace(columns, features=(*COLUMNS, "c"), optional=optional, other_headings=headings)
        return read_dataset(file, content, encoding, columns)
    case = matpower.read_case(text)
    rows = [[bus.cells[matpower.BUS_DEMAND], 0, 0, 0, 0, 0] for bus in case.buses.values()]
    owners = [(bus.line, name) for name, bus in case.buses.items()]
    for generator, cost in case.generators:
        a, b, constant = _quadratic(cost)
        rows.append([0, a, b, generator.cells[matpower.GEN_MIN], generator.cells[matpower.GEN_MAX], constant])
        owners.append((generator.line, matpower.bus_id(generator.cells[matpower.GEN_BUS])))
    for row, (line, _) in zip(rows, owners, strict=True):
        if not all(map(math.isfinite, row)):
            raise InputError(f"row {line}: a demand, a limit or the unit's cost is infinite. Give a number.")
    notes = (*guess_note(file, guessed_encoding), *(f"{file}: {note}." for note in (*case.notes, COPPER_PLATE)))
    return Dataset(np.array(rows, dtype=float), COLUMNS, owners=tuple(owners), notes=notes)


def with_column_of_demands(dataset: Dataset, total: float | None) -> Dataset:
    """Where there is a `total`, the column is added, and holds zeros until `share_out` fills it."""
    has_column = dataset.names[0].casefold() == DEMAND
    if has_column and total is not None:
        raise InputError(f"it has a column of demands, and the cost's table gives demand = {total:g} too. Keep one.")
    if has_column:
        return dataset
    if total is None:
        raise InputError(
            "there is no column 'demand'. Add one, or give the total in the cost's table, as in demand = 600."
        )
    return replace(dataset, data=np.pad(dataset.data, ((0, 0), (1, 0))), names=(DEMAND, *dataset.names))


@lru_cache(maxsize=16)
def is_over_time(content: bytes, how: LogFormat) -> bool:
    """Whether a table has a column of times and several rows for one agent. It is then readings."""
    try:
        log = open_log(content, how)
    except InputError:  # it is no log, and any other fault shows when it is read as a table
        return False
    owners = log.opening.cells(log.agent.position) if log.agent else [""] * len(log.opening.rows)
    return len(set(owners)) < len(owners)


def awaiting_readings(total: float | None) -> Dataset:
    """Gives the row of an agent whose values must come from readings. Only the demand may have a `total`."""
    row = dict.fromkeys(COLUMNS, math.nan) | {CONSTANT: 0.0} | ({} if total is None else {DEMAND: 0.0})
    return Dataset(np.array([list(row.values())]), COLUMNS)


def refuse_rows_in_time(dataset: Dataset) -> None:
    """An agent's rows all hold at once, and are added up. A column that is not read may say that they do not."""
    owners = [cell for _, cell in dataset.owners] if dataset.owners else [""] * len(dataset.data)
    loads = Counter(owner for owner, demand in zip(owners, dataset.data[:, 0], strict=True) if demand)
    if max(loads.values(), default=0) > 1 and dataset.unread_figures:
        column = dataset.unread_figures[0]
        raise InputError(
            f"an agent has several rows, and the column '{column}' may say when each holds. If so, head it 'time', "
            f'with its unit. If they hold at once, set drop = ["{column}"] in the cost\'s table, and they are added up.'
        )


def share_out(total: float, shares: Shares) -> None:
    """Gives each agent an equal part of the demand, in its first row."""
    for share in shares.values():
        share.data[0, 0] = total / len(shares)


def _quadratic(cost: matpower.Row | None) -> list[float]:
    """Gives a, b and the constant."""
    if cost is None:
        raise InputError("the case has no costs, so it can only be a graph. Add the table gencost.")
    line, cells = cost
    if cells[matpower.COST_MODEL] == matpower.PIECEWISE_LINEAR:
        raise InputError(
            f"row {line}: the cost is piecewise linear, and a dispatch takes a·p² + b·p + c. "
            "Fit a quadratic, or make each piece a unit with a linear cost."
        )
    count = cells[matpower.COST_TERMS]
    terms = cells[matpower.FIRST_TERM :]
    if cells[matpower.COST_MODEL] != matpower.POLYNOMIAL or not (count.is_integer() and 0 <= count <= len(terms)):
        raise InputError(f"row {line}: this is no cost. Write 2, two zeros, the number of terms, and the terms.")
    highest_first = [0.0] * MOST_TERMS + terms[: int(count)]
    if any(highest_first[:-MOST_TERMS]):
        raise InputError(
            f"row {line}: the cost is cubic or higher, and a dispatch takes a·p² + b·p + c. "
            'Fit a quadratic, or write it as an "allocation".'
        )
    return highest_first[-MOST_TERMS:]
