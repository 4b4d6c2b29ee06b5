"""Several agents' formulas as one call on arrays."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, Literal, TypeAlias

import numpy as np
import symengine as se

from agent.arrays import Array
from agent.costs.expressions.formula import KINK_WIDTH, TIME, Formula, formula

Text: TypeAlias = tuple[str, int, int]  # the expression, the dimension, and the agent's position
Part: TypeAlias = Literal["value", "gradient", "hessian"]
Call: TypeAlias = Callable[[Array, float, float], Array]  # at (runs, agents, n), a time and a kink's width


@lru_cache(maxsize=1024)
def compile_part(texts: tuple[Text, ...], part: Part, *, smoothed: bool, llvm: bool) -> Call:
    formulas = [formula(*text, smoothed) for text in texts]
    if part == "hessian":
        return _hessian(formulas, smoothed=smoothed)
    outputs = [term for one in formulas for term in (one.gradient if part == "gradient" else [one.value])]
    symbols = [symbol for one in formulas for symbol in one.symbols]
    return _lambdify(formulas, symbols, outputs, smoothed=smoothed, llvm=llvm)


def _hessian(formulas: list[Formula], *, smoothed: bool) -> Call:
    """Column by column, as the gradient's derivative along a direction: n formulas, where all entries would be n²."""
    along, symbols, outputs = se.Symbol("along"), [], []
    for one in formulas:
        direction = [se.Symbol(f"d{symbol}") for symbol in one.symbols]
        moved = {symbol: symbol + along * part for symbol, part in zip(one.symbols, direction, strict=True)}
        shifted = se.DenseMatrix(len(direction), 1, list(one.gradient)).xreplace(moved)
        outputs += list(shifted.diff(along).xreplace({along: 0}))
        symbols += [*one.symbols, *direction]
    call = _lambdify(formulas, symbols, outputs, smoothed=smoothed, llvm=False)

    def hessian(x: Array, time: float, width: float) -> Array:
        runs, agents, n = x.shape
        inputs = np.empty((runs, n, agents, 2 * n))
        inputs[..., :n], inputs[..., n:] = x[:, None], np.eye(n)[:, None]
        return call(inputs.reshape(-1, agents, 2 * n), time, width).reshape(runs, n, agents, n).swapaxes(1, 2)

    return hessian


def _lambdify(formulas: list[Formula], symbols: list[Any], outputs: list[Any], *, smoothed: bool, llvm: bool) -> Call:
    scalars = smoothed or any(one.moves for one in formulas)
    if shifts := {shift: value for one in formulas for shift, value in one.shifts.items()}:
        outputs = list(se.DenseMatrix(len(outputs), 1, outputs).xreplace(shifts))
    inputs = [*symbols, TIME, KINK_WIDTH] if scalars else symbols
    function = se.Lambdify(inputs, outputs, backend="llvm" if llvm and se.have_llvm else "lambda", cse=True)
    evaluate_one, count = function.unsafe_real, len(outputs)

    def evaluate(x: Array, time: float, width: float) -> Array:
        runs, agents, _ = x.shape
        if scalars:
            x = np.column_stack([x.reshape(runs, -1), np.full((runs, 2), (time, width))])
        if runs > 1:
            many: Array = function(x.reshape(runs, -1)).reshape(runs, agents, -1)
            return many
        out = np.empty(count)
        evaluate_one(x.ravel(), out)
        return out.reshape(1, agents, -1)

    return evaluate
