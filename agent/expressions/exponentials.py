"""Sums of exponentials, such as 1 + exp(u) and cosh(u), whose logarithm can be taken without overflow."""

import math
from typing import Any, NamedTuple

import symengine as se


class Exponential(NamedTuple):
    """factor · exp(exponent), with a factor above zero."""

    factor: float
    exponent: Any


def as_exponentials(value: Any) -> list[Exponential] | None:
    """The terms of a SymEngine expression, if each is a positive multiple of an exponential. A number is exp(0)."""
    if value.is_Number:
        return [Exponential(float(value), se.Integer(0))] if value > 0 else None
    if isinstance(value, se.cosh):
        return [Exponential(0.5, value.args[0]), Exponential(0.5, -value.args[0])]
    if value.is_Pow:
        base, exponent = value.args
        if base == se.E:
            return [Exponential(1.0, exponent)]
        return [Exponential(1.0, math.log(base) * exponent)] if base.is_Number and base > 0 else None
    if value.is_Add:
        parts = [as_exponentials(part) for part in value.args]
        return None if None in parts else [term for part in parts for term in part or ()]
    if value.is_Mul and len(value.args) == 2 and value.args[0].is_Number and value.args[0] > 0:
        terms = as_exponentials(value.args[1])
        return terms and [Exponential(float(value.args[0]) * term.factor, term.exponent) for term in terms]
    return None
