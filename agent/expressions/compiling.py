"""Several agents' formulas as one call on arrays."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, Literal, TypeAlias

import numpy as np
import symengine as se

from agent.arrays import Array
from agent.expressions.formula import KINK_WIDTH, TIME, Formula, formula
from agent.expressions.syntax import Variables

Text: TypeAlias = tuple[str, int, int, Variables]  # the expression, the dimension, the agent's position, and its names
Part: TypeAlias = Literal["value", "gradient", "hessian"]
# At points of (runs, agents, n), under the conditions: the time, a kink's width, and then each formula's inputs.
# They are one row for all the runs, or a row for each.
Call: TypeAlias = Callable[[Array, Array], Array]


@lru_cache(maxsize=1024)
def compile_part(texts: tuple[Text, ...], part: Part, *, smoothed: bool, llvm: bool) -> Call:
    formulas = [formula(text, size, position, smoothed, variables) for text, size, position, variables in texts]
    if part == "hessian":
        return _compile_hessian(formulas, smoothed=smoothed)
    symbols = [symbol for each in formulas for symbol in each.symbols]
    outputs = [term for each in formulas for term in (each.gradient if part == "gradient" else [each.value])]
    return _lambdify(formulas, symbols, outputs, smoothed=smoothed, llvm=llvm)


def gradient_at(text: Text, point: Array) -> list[Any]:
    """Gives the gradient's formulas, with those of the point in place of the variable."""
    expression, dimension, position, variables = text
    own = formula(expression, dimension, position, False, variables)
    terms = se.DenseMatrix(dimension, 1, list(own.gradient)).xreplace(own.shifts)
    return list(terms.xreplace(dict(zip(own.symbols, point, strict=True))))


def _compile_hessian(formulas: list[Formula], *, smoothed: bool) -> Call:
    """Column by column, as the gradient's derivative along a direction: n formulas, where all entries would be n²."""
    distance = se.Symbol("along")
    symbols = []
    outputs = []
    for each in formulas:
        direction = [se.Symbol(f"d{symbol}") for symbol in each.symbols]
        moved = {symbol: symbol + distance * part for symbol, part in zip(each.symbols, direction, strict=True)}
        gradient_there = se.DenseMatrix(len(direction), 1, list(each.gradient)).xreplace(moved)
        outputs += list(gradient_there.diff(distance).xreplace({distance: 0}))
        symbols += [*each.symbols, *direction]
    column = _lambdify(formulas, symbols, outputs, smoothed=smoothed, llvm=False)

    def hessian(x: Array, conditions: Array) -> Array:
        runs, agents, n = x.shape
        points_and_directions = np.empty((runs, n, agents, 2 * n))
        points_and_directions[..., :n] = x[:, None]
        points_and_directions[..., n:] = np.eye(n)[:, None]
        for_each_direction = conditions.repeat(n, axis=0) if conditions.ndim > 1 else conditions
        columns = column(points_and_directions.reshape(-1, agents, 2 * n), for_each_direction)
        return columns.reshape(runs, n, agents, n).swapaxes(1, 2)

    return hessian


def _lambdify(formulas: list[Formula], symbols: list[Any], outputs: list[Any], *, smoothed: bool, llvm: bool) -> Call:
    if shifts := {shift: value for each in formulas for shift, value in each.shifts.items()}:
        outputs = list(se.DenseMatrix(len(outputs), 1, outputs).xreplace(shifts))
    further = [symbol for each in formulas for symbol in each.inputs]
    needs_conditions = smoothed or bool(further) or any(each.moves for each in formulas)
    inputs = [*symbols, TIME, KINK_WIDTH, *further] if needs_conditions else symbols
    evaluate_rows = se.Lambdify(inputs, outputs, backend="llvm" if llvm and se.have_llvm else "lambda", cse=True)
    evaluate_one_row = evaluate_rows.unsafe_real  # it skips the checks, which take longer than the arithmetic
    output_count = len(outputs)

    def evaluate(x: Array, conditions: Array) -> Array:
        runs, agents, _ = x.shape
        if runs > 1:
            rows = x.reshape(runs, -1)
            if needs_conditions:
                rows = np.hstack([rows, np.broadcast_to(conditions, (runs, conditions.shape[-1]))])
            results: Array = evaluate_rows(rows)
        else:
            results = np.empty(output_count)
            evaluate_one_row(np.concatenate((x, conditions), axis=None) if needs_conditions else x.ravel(), results)
        return results.reshape(runs, agents, -1)

    return evaluate
