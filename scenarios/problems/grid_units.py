"""The units in the headings of a dispatch, which give each column's scale, and say which term of a cost is which."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from agent.costs.dispatch import CONSTANT, Dispatch
from agent.errors import InputError, join_some, located
from scenarios.tables.datasets import Dataset
from scenarios.tables.headings import conversion, take_apart

POWERS = ("max", "min", "demand")  # the first that states a unit gives the file's own
TERMS = {2: "a", 1: "b", 0: CONSTANT}  # of the cost, by the exponent of the power in each
_PER_POWER = re.compile(r"(?i)([kmg]?w)h?\)?\s*(\^?2|²|\*\*2)?")  # as in $/MWh, $/MW^2h and $/(MWh)²
_PER_HOUR = ("h", "hr", "hour")


class _Term(NamedTuple):
    """What a unit such as $/MW²h says."""

    money: str
    power: str
    exponent: int


class GridUnits:
    """Brings the tables of one dispatch into the units of the first that states any."""

    def __init__(self) -> None:
        self._power = ""
        self._money = ""

    def convert(self, dataset: Dataset) -> tuple[Dataset, float]:
        """Gives the dataset in those units, with its terms in their places, and the factor on its own powers."""
        names = [name.casefold() for name in dataset.names]
        headings = dict(zip(names, dataset.headings or dataset.names, strict=True))
        units = {name: take_apart(heading).unit for name, heading in headings.items()}
        terms = {name: _read_term(unit) for name, unit in units.items() if name not in POWERS}
        stated = [units[name] for name in POWERS if units.get(name)] + [term.power for term in terms.values() if term]
        own_power = next(filter(None, stated), "")
        self._power = self._power or own_power

        columns = {}
        for name, values in zip(names, dataset.data.T, strict=True):
            with located(f"column '{headings[name]}'"):
                if name in POWERS:
                    columns[name] = values * conversion(units[name] or own_power, self._power)
                    continue
                term = terms[name] or self._term_by_name(name, own_power, units)
                if TERMS[term.exponent] in columns:
                    raise InputError(
                        f"by the units, two of {join_some([headings[each] for each in terms])} are the same term of "
                        "the cost. Give each its unit, as in a ($/MW^2h), b ($/MWh) and constant ($/h)."
                    )
                self._check_money(term.money)
                columns[TERMS[term.exponent]] = values / conversion(term.power, self._power) ** term.exponent
        if {"a", "b"} <= terms.keys() and (missing := {"a", "b"} - columns.keys()):
            columns |= dict.fromkeys(missing, np.zeros(len(dataset.data)))  # the cost has no such term
        in_order = tuple(name for name in (*Dispatch.reads_columns, CONSTANT) if name in columns)
        converted = replace(dataset, data=np.column_stack([columns[name] for name in in_order]), names=in_order)
        return converted, conversion(own_power, self._power)

    def _term_by_name(self, name: str, own_power: str, units: dict[str, str]) -> _Term:
        if name == "c":
            raise InputError(
                "the column c leaves open what a and b mean: some tables give the cost a·p² + b·p + c, and others "
                'a + b·p + c·p². If c is the constant, rename it to constant, or set drop = ["c"] in the cost\'s '
                "table. If c multiplies p², rename a to constant, and then rename c to a. A unit in each heading, "
                "as in c ($/h), settles it too."
            )
        if name != CONSTANT and conversion(units.get("min", ""), units.get("max", "")) != 1:
            raise InputError("min and max differ in their units, and it could go by either. Give it one, as in $/MWh.")
        return _Term("", own_power, next(exponent for exponent, term in TERMS.items() if term == name))

    def _check_money(self, money: str) -> None:
        self._money = self._money or money
        if money and money.casefold() != self._money.casefold():
            raise InputError(f"it is in {money}, and another term of the costs is in {self._money}. Give all in one.")


def _read_term(unit: str) -> _Term | None:
    """None for a unit that does not say which term it is."""
    money, _, divisor = (part.strip() for part in unit.partition("/"))
    if divisor.lower() in _PER_HOUR:
        return _Term(money, "", 0)
    powers = _PER_POWER.findall(divisor)
    exponent = sum(2 if square else 1 for _, square in powers)
    return _Term(money, powers[0][0], exponent) if powers and exponent in TERMS else None
