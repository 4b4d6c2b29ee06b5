"""A cost written as text: a whitelisted walk of its syntax tree, and its exact gradient."""

import ast
import math
import operator
from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import symengine as se

from agent.arrays import Array
from agent.errors import InputError, suggest
from agent.expressions.algebra import FUNCTIONS, Algebra, Scalar, SmoothedAlgebra, Value
from agent.expressions.syntax import MAX_NESTING, OF_A_COST, Variables, parse, quote, too_deep

TIME = se.Symbol("t")
KINK_WIDTH = se.Symbol("width")
MAX_DEPTH = 4 * MAX_NESTING  # of the syntax tree: one pair of brackets can hold a sum, a product, a sign and a power


class Formula(NamedTuple):
    symbols: tuple[Any, ...]
    value: Scalar
    gradient: tuple[Scalar, ...]  # NaN outside the cost's domain
    moves: bool
    shifts: dict[Scalar, Scalar]  # to be put in before the value or a derivative is evaluated: see Algebra
    inputs: tuple[Any, ...]  # the symbol of each of the variables' inputs


@lru_cache(maxsize=8192)
def formula(
    text: str, dimension: int, position: int, smoothed: bool = False, variables: Variables = OF_A_COST
) -> Formula:
    """`position` is the value of `i`. It also keeps different agents' symbols apart."""
    return formula_in(SmoothedAlgebra(KINK_WIDTH) if smoothed else Algebra(), text, dimension, position, variables)


def formula_in(algebra: Algebra, text: str, dimension: int, position: int, variables: Variables = OF_A_COST) -> Formula:
    symbols = tuple(se.Symbol(f"s{position}_{axis}") for axis in range(dimension))
    walker = Walker(algebra, variables, symbols, position)
    value = walker.visit(parse(text), 0)
    if isinstance(value, list):
        if len(value) > 1:
            raise InputError(
                f"the cost is a vector of dimension {len(value)}, not a number. "
                "Reduce it with norm(...), sum(...) or dot(..., ...)."
            )
        value = value[0]
    value = se.sympify(value)
    slopes = partial_slopes(value)
    gradient = [se.Add(*slopes[symbol]) for symbol in symbols]
    if algebra.domain:
        # The root of a negative number is NaN, and one such coordinate is enough to end a run.
        outside = [(se.sqrt(bound), bound < 0) for bound in dict.fromkeys(algebra.domain)]
        gradient[0] = se.Piecewise(*outside, (gradient[0], True))
    moves = any(TIME in part.free_symbols for part in (value, *algebra.shifts.values()))
    return Formula(symbols, value, tuple(gradient), moves, algebra.shifts, walker.inputs)


def evaluate_at(text: str, variables: Variables, time: float, position: int) -> Value:
    """An expression in the time and the position alone, as a number or a list of them."""
    return Walker(Algebra(), variables, (), position, time).visit(parse(text), 0)


def as_function(text: str, variables: Variables, dimension: int) -> tuple[Callable[[Array], Array], int]:
    """An expression whose derivatives are not needed, and how many numbers it gives.

    The function takes rows of the vector's coordinates, the time, and then any inputs. It gives a row for each.
    """
    symbols = tuple(se.Symbol(f"s{axis}") for axis in range(dimension))
    algebra = Algebra()
    walker = Walker(algebra, variables, symbols, 0)
    value = walker.visit(parse(text), 0)
    parts = [se.sympify(part).xreplace(algebra.shifts) for part in (value if isinstance(value, list) else [value])]
    compiled = se.Lambdify([*symbols, TIME, *walker.inputs], parts, backend="lambda")
    return lambda rows: np.asarray(compiled(np.array(rows, dtype=float, order="C"))).reshape(len(rows), -1), len(parts)


def affine_parts(
    text: str, dimension: int, position: int, variables: Variables = OF_A_COST
) -> list[tuple[list[float], float] | None]:
    """For each coordinate of an expression in s: its coefficients and its constant, or None if it is not affine."""
    return [_as_affine(part, dimension) for part in _parts(text, dimension, position, variables)]


def bases_of_roots(text: str, dimension: int, position: int) -> list[tuple[list[float], float]]:
    """The affine expressions that it raises to a fraction, and that must thus not be negative."""
    powers = [power.args for part in _parts(text, dimension, position) for power in part.atoms(se.Pow)]
    bases = {base for base, exponent in powers if exponent.is_Number and float(exponent) % 1 != 0}
    return sorted(filter(None, (_as_affine(base, dimension) for base in bases)))


def _parts(text: str, dimension: int, position: int, variables: Variables = OF_A_COST) -> list[Scalar]:
    symbols = tuple(se.Symbol(str(axis)) for axis in range(dimension))
    value = Walker(Algebra(), variables, symbols, position).visit(parse(text), 0)
    return [se.sympify(part) for part in (value if isinstance(value, list) else [value])]


def _as_affine(value: Scalar, dimension: int) -> tuple[list[float], float] | None:
    """`value` is one of `_parts`, whose symbols are named by their axis."""
    if value.atoms(se.Piecewise, se.Dummy):
        return None
    coefficients = [0.0] * dimension
    for symbol, terms in partial_slopes(value).items():
        slope = se.Add(*terms)
        if slope.free_symbols:
            return None
        coefficients[int(str(symbol))] = float(slope)
    return coefficients, float(value.xreplace(dict.fromkeys(value.free_symbols, 0)))


def partial_slopes(value: Scalar) -> defaultdict[Any, list[Scalar]]:
    """The terms of each partial derivative. A long sum is taken apart, since most of its terms lack most symbols."""
    slopes = defaultdict[Any, list[Scalar]](list)
    if value.is_Add:
        for term in value.args:
            for symbol, parts in partial_slopes(term).items():
                slopes[symbol] += parts
    elif value.is_Mul and len(value.args) == 2 and value.args[0].is_Number:
        factor, rest = value.args
        slopes |= {symbol: [factor * se.Add(*parts)] for symbol, parts in partial_slopes(rest).items()}
    else:
        slopes |= {symbol: [value.diff(symbol)] for symbol in value.free_symbols}
    return slopes


class Walker:
    """Turns a syntax tree into a value of the algebra. Whatever it does not know, it refuses."""

    def __init__(
        self, algebra: Algebra, variables: Variables, symbols: tuple[Any, ...], position: int, time: Scalar = TIME
    ) -> None:
        self._algebra = algebra
        self._dimension = len(symbols)
        self.variables = variables
        scalars = {"i": float(position), "t": time}
        self._names: dict[str, Value] = {"pi": math.pi, **{name: scalars[name] for name in variables.scalars}}
        self.inputs = tuple(se.Symbol(f"input{position}_{number}") for number in range(len(variables.inputs)))
        self._names |= dict(variables.constants) | dict(zip(variables.inputs, self.inputs, strict=True))
        if variables.vector:
            self._names[variables.vector] = list(symbols)
            self._names |= {f"{variables.vector}{axis + 1}": symbol for axis, symbol in enumerate(symbols)}
        self._operators: dict[type, Callable[..., Scalar]] = {
            ast.Add: operator.add,
            ast.Sub: operator.sub,
            ast.Mult: operator.mul,
            ast.Div: self._algebra.divide,
            ast.Pow: self._algebra.power,
        }

    def visit(self, node: ast.expr, depth: int) -> Value:
        if depth > MAX_DEPTH:
            raise too_deep()
        # a + b + c + ... leans left, so a loop keeps a long sum from counting as deep.
        chain = []
        while isinstance(node, ast.BinOp) and type(node.op) in self._operators:
            chain.append(node)
            node = node.left
        value = self._operand(node, depth)
        for operation in reversed(chain):
            right = self.visit(operation.right, depth + 1)
            value = self._apply(operation, self._algebra.broadcast, self._operators[type(operation.op)], value, right)
        return value

    def _operand(self, node: ast.expr, depth: int) -> Value:
        match node:
            case ast.Constant(value=int() | float() as number):
                return self._apply(node, float, number)
            case ast.Name(id=name):
                return self._lookup(name)
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.visit(operand, depth + 1)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return self._algebra.broadcast(operator.neg, self.visit(operand, depth + 1))
            case ast.List(elts=[_, *_] as elements):
                items = [self.visit(element, depth + 1) for element in elements]
                if any(isinstance(item, list) for item in items):
                    raise InputError(f"{quote(node)} holds a vector. A vector holds numbers only.")
                return items
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                if name not in FUNCTIONS:
                    raise InputError(f"unknown function '{name}'. {suggest(name, FUNCTIONS)}")
                values = [self.visit(argument, depth + 1) for argument in arguments]
                return self._apply(node, self._algebra.call, name, values)
        vector = self.variables.vector or "s"
        raise InputError(
            f"{quote(node)} is not part of the expression language. Write coordinates as {vector}1, {vector}2, "
            "vectors as [4, 5], and decimals with a point."
        )

    def _lookup(self, name: str) -> Value:
        if name in self._names:
            return self._names[name]
        advice = self.variables.advice.format(n=self._dimension)
        if self.variables.is_coordinate(name):
            raise InputError(f"there is no '{name}' in dimension {self._dimension}. {advice}")
        if name in FUNCTIONS:
            raise InputError(f"'{name}' is a function. Write {name}(...).")
        raise InputError(f"unknown name '{name}'. {advice}")

    def _apply(self, node: ast.expr, operation: Callable[..., Value], *arguments: Any) -> Value:
        try:
            return self._algebra.settle(operation(*arguments))
        except (ArithmeticError, RuntimeError):
            raise InputError(f"{quote(node)} is not a finite real number. Correct its constants.") from None
        except ValueError as error:
            raise InputError(f"{quote(node)} {error}.") from None
