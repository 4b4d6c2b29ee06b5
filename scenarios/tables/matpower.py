"""The tables of a MATPOWER case. The file is a MATLAB program, which is read and never run.

Columns are counted from 0 here, and from 1 in MATPOWER's manual.
"""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from agent.errors import InputError, counted

LEAST_COLUMNS = {"bus": 3, "gen": 10, "branch": 11, "gencost": 4}
BUS_NUMBER, BUS_TYPE, BUS_DEMAND = 0, 1, 2
GEN_BUS, GEN_STATUS, GEN_MAX, GEN_MIN = 0, 7, 8, 9
BRANCH_FROM, BRANCH_TO, BRANCH_STATUS = 0, 1, 10
COST_MODEL, COST_TERMS, FIRST_TERM = 0, 3, 4
ISOLATED = 4  # a type of bus
PIECEWISE_LINEAR, POLYNOMIAL = 1, 2  # the models of a cost

# Version 1 of the format has plain variables, and version 2 the fields of a structure.
_TABLE = r"(?<![\w.])(?:\w+\.)?(bus|gen|branch|gencost)\b"
_WRITTEN_OUT = re.compile(_TABLE + r"\s*=\s*\[([^\[\]]*)\](?=[ \t]*(?:[;,\n]|\Z))", re.IGNORECASE)
_CHANGED = re.compile(_TABLE + r"\s*(?:\([^=\n]*\))?\s*=(?!=)|^[ \t]*mpc\s*=", re.IGNORECASE | re.MULTILINE)
_NOT_CODE = re.compile(r"(?ms)^[ \t]*%\{[ \t]*$.*?^[ \t]*%\}[ \t]*$|(?<![\w\])])'[^'\n]*'|\"[^\"\n]*\"|[%#][^\n]*")
_SAVE_IT = "Load it in MATPOWER, and write it out with savecase."


class Row(NamedTuple):
    line: int
    cells: list[float]


class Case(NamedTuple):
    """What is in service."""

    buses: dict[str, Row]  # by number
    branches: list[Row]
    generators: list[tuple[Row, Row | None]]  # each with the cost of its real power
    notes: list[str]


def is_matpower(opening: str) -> bool:
    return bool(re.search(r"(?im)^[ \t]*(function\s+mpc\s*=|(\w+\.)?bus\s*=\s*\[|mpc\.\w+\s*=)", opening))


def bus_id(number: float) -> str:
    return f"{number:.0f}"


def read_case(text: str) -> Case:
    code = _NOT_CODE.sub(_line_breaks, text)
    tables = _tables(code)
    listed = _buses(tables)
    buses = {name: row for name, row in listed.items() if row.cells[BUS_TYPE] != ISOLATED}

    def is_in_service(row: Row, status: int, *ends: int) -> bool:
        for number in (row.cells[end] for end in ends):
            if not number.is_integer() or bus_id(number) not in listed:
                raise InputError(f"row {row.line}: there is no bus {number:g} in the table bus. Correct the number.")
        return row.cells[status] > 0 and all(bus_id(row.cells[end]) in buses for end in ends)

    all_generators = tables.get("gen", [])
    costs: list[Row | None] = [*tables.get("gencost", [])] or [None] * len(all_generators)
    if len(costs) not in (len(all_generators), 2 * len(all_generators)):  # a second half is for reactive power
        raise InputError(f"gencost has {len(costs)} rows, and gen has {len(all_generators)}. Give each unit a cost.")
    with_costs = zip(all_generators, costs, strict=False)
    generators = [(row, cost) for row, cost in with_costs if is_in_service(row, GEN_STATUS, GEN_BUS)]
    all_branches = tables.get("branch", [])
    branches = [row for row in all_branches if is_in_service(row, BRANCH_STATUS, BRANCH_FROM, BRANCH_TO)]

    left_out = {
        "isolated node": len(listed) - len(buses),
        "unit": len(all_generators) - len(generators),
        "line": len(all_branches) - len(branches),
    }
    notes = [f"{counted(count, kind)} left out, as out of service" for kind, count in left_out.items() if count]
    if re.search(r"(?i)\.dcline\s*=", code):
        notes.append("its DC lines were not read")
    return Case(buses, branches, generators, notes)


def _line_breaks(match: re.Match[str]) -> str:
    """What stands in for something that is skipped, so that rows keep their numbers."""
    return "\n" * match[0].count("\n")


def _tables(code: str) -> dict[str, list[Row]]:
    def line_of(position: int) -> int:
        return code.count("\n", 0, position) + 1

    tables = {}
    for match in _WRITTEN_OUT.finditer(code):
        name = match[1].lower()
        if name in tables:
            raise InputError(f"row {line_of(match.start())}: the table {name} is given twice. Keep one.")
        tables[name] = list(_rows(name, match[2], line_of(match.start(2))))
    rest = _WRITTEN_OUT.sub(_line_breaks, code)
    if changed := _CHANGED.search(rest):
        line = rest.count("\n", 0, changed.start()) + 1
        raise InputError(
            f"row {line}: the case computes or changes its tables, or leaves one unfinished, and it is never run "
            f"here. {_SAVE_IT}"
        )
    return tables


def _rows(table: str, body: str, first_line: int) -> Iterator[Row]:
    width = None
    carried = ""
    for line, text in enumerate(body.split("\n"), start=first_line):
        if "..." in text:  # the row goes on in the next line
            carried += text.partition("...")[0] + " "
            continue
        rows = (part.replace(",", " ").split() for part in (carried + text).split(";"))
        carried = ""
        for words in filter(None, rows):
            width = width or max(len(words), LEAST_COLUMNS[table])
            if len(words) != width and (table != "gencost" or len(words) < LEAST_COLUMNS[table]):
                raise InputError(f"row {line}: it has {len(words)} numbers, and {table} needs {width}. Complete it.")
            yield Row(line, [_number(word, line) for word in words])


def _number(word: str, line: int) -> float:
    try:
        if not math.isnan(number := float(word.lower().replace("d", "e"))):
            return number
    except ValueError:
        pass
    raise InputError(f"row {line}: '{word[:40]}' is no number, and the case is never run here. {_SAVE_IT}")


def _buses(tables: dict[str, list[Row]]) -> dict[str, Row]:
    if not tables.get("bus"):
        raise InputError(f"the case has no table of buses, as in mpc.bus = [ ... ]. {_SAVE_IT}")
    buses = {}
    for row in tables["bus"]:
        number = row.cells[BUS_NUMBER]
        if not number.is_integer() or bus_id(number) in buses:
            raise InputError(f"row {row.line}: the bus {number:g} is not whole, or comes twice. Give each its own.")
        buses[bus_id(number)] = row
    return buses
