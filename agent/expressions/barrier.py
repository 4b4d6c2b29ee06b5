"""An expression whose kinks are in their barrier form: see agent/costs/kinks.py."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import symengine as se

from agent.arrays import TINY, Array
from agent.expressions.algebra import Algebra, Scalar, SmoothedAlgebra
from agent.expressions.formula import Formula, formula_in, partial_slopes
from agent.expressions.restoring import restoring_share
from agent.expressions.syntax import Variables

BARRIER = se.Symbol("barrier")
RESTORING = se.Symbol("restoring")  # the share by which each kink is weighted up


class _Kink(NamedTuple):
    parts: list[Scalar]  # of the r whose length it is
    marker: Scalar  # a zero that is added to it, so that the derivative by that gives the kink's weight in the cost


class BarrierAlgebra(SmoothedAlgebra):
    def __init__(self) -> None:
        super().__init__(BARRIER)
        self.kinks: list[_Kink] = []
        self.shifts[RESTORING] = se.Integer(0)
        self._exact = Algebra()
        self._unrounded: dict[Scalar, Scalar] = {}

    def power(self, base: Scalar, exponent: Scalar) -> Scalar:
        """A power above 1, as in max(0, u)², has no kink left to round."""
        if isinstance(exponent, float) and exponent > 1 and not isinstance(base, float) and base in self._unrounded:
            return self._exact.power(self._unrounded[base], exponent)
        return self._exact.power(base, exponent)

    def _norm(self, vector: list[Scalar]) -> Scalar:
        exact = self._exact.call("norm", [vector])
        if isinstance(exact, float):
            return exact
        kink = _Kink(vector, se.Dummy())
        self.kinks.append(kink)
        self.shifts[kink.marker] = se.Integer(0)
        root = se.sqrt(se.Add(*(self.power(item, 2.0) for item in vector)) + BARRIER**2)
        rounded = (root - BARRIER * se.log((BARRIER + root) / (2 * BARRIER))) * (1 + RESTORING) + kink.marker
        self._unrounded[rounded] = exact
        return rounded

    def _extreme(self, name: str, items: list[Scalar]) -> Scalar:
        rounded = super()._extreme(name, items)
        if len(items) > 1 and not isinstance(rounded, float):
            self._unrounded[rounded] = self._exact.call(name, [items])
        return rounded


@lru_cache(maxsize=1024)
def _barrier_form(text: str, dimension: int, position: int, variables: Variables) -> tuple[Formula, list[_Kink]]:
    algebra = BarrierAlgebra()
    form = formula_in(algebra, text, dimension, position, variables)
    symbols = form.value.free_symbols
    return form, [kink for kink in algebra.kinks if kink.marker in symbols]


def needs_a_barrier(text: str, dimension: int, position: int, variables: Variables) -> bool:
    return bool(_barrier_form(text, dimension, position, variables)[1])


@lru_cache(maxsize=1024)
def compile_rounded(
    text: str, dimension: int, position: int, variables: Variables
) -> Callable[[Array, Array], tuple[Array, ...]]:
    """Gives a function of the points, as (points, n), and of μ, as (points, 1). It gives the fields of `Rounded`."""
    form, kinks = _barrier_form(text, dimension, position, variables)
    hessian = [slope.diff(symbol) for slope in form.gradient for symbol in form.symbols]
    restoring = [slope.diff(RESTORING) for slope in form.gradient]
    weights = partial_slopes(form.value)
    of_kinks = [
        measure
        for kink in kinks
        for measure in (
            se.sqrt(se.Add(*(part**2 for part in kink.parts))),
            se.Add(*(abs(term) for part in map(se.sympify, kink.parts) for term in _terms(part))),
            2 * abs(se.Add(*weights[kink.marker])),
        )
    ]
    outputs = [se.sympify(each).xreplace(form.shifts) for each in (*form.gradient, *restoring, *hessian, *of_kinks)]
    evaluate = se.Lambdify([*form.symbols, BARRIER], outputs, backend="lambda", cse=True)

    def rounded(s: Array, barrier: Array) -> tuple[Array, ...]:
        results = np.asarray(evaluate(np.hstack([s, barrier]))).reshape(len(s), -1)
        ends = np.cumsum([dimension, dimension, dimension**2])
        gradient, restoring_force, flat_hessian, measures = np.split(results, ends, axis=1)
        residual, terms, jump = measures.reshape(len(s), len(kinks), -1).mean(axis=1).T[..., None]
        gradient = gradient + restoring_share(barrier, terms) * restoring_force
        return gradient, flat_hessian.reshape(len(s), dimension, dimension), residual, terms, jump + TINY

    return rounded


def _terms(part: Scalar) -> tuple[Scalar, ...]:
    return tuple(part.args) if part.is_Add else (part,)
