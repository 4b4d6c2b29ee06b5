"""The operations of the expression language, on floats and SymEngine expressions.

Constants are folded as floats: exact integers would let 9^9^9^9 run for ever.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import symengine as se

from agent.errors import InputError

Scalar: TypeAlias = Any  # a float, or a SymEngine expression
Value: TypeAlias = Any  # a Scalar, or a list of them

MAX_TERMS = 200_000
LARGEST_WHOLE_POWER = 16  # up to this, a whole exponent is kept exact, which lets SymEngine multiply the power out

ELEMENTWISE = (
    "sqrt", "exp", "log", "sin", "cos", "tan", "asin", "acos", "atan", "sec", "csc", "cot",
    "sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "sech", "csch", "coth",
)  # fmt: skip
# SymEngine compiles these only in its latest releases.
RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
# For each of these functions, what must not be negative for its argument to be in its domain.
_DOMAINS: dict[str, Callable[[Scalar], Scalar]] = {
    "acosh": lambda x: x - 1,
    "atanh": lambda x: 1 - x**2,
}
ALIASES = {"ln": "log"} | {f"arc{name[1:]}": name for name in ELEMENTWISE if name.startswith("a")}
JUMPING = ("floor", "sign", "mod", "step")
FUNCTIONS = (*ELEMENTWISE, *JUMPING, "norm", "dot", "sum", "abs", "min", "max", "atan2", *ALIASES)


class Algebra:
    """Builds one expression, and notes on the way what is needed to evaluate it safely."""

    def __init__(self) -> None:
        self.domain: list[Scalar] = []  # none may be negative, though the gradient's formula would not mind
        # Symbols that add nothing to the derivatives, and what each stands for once those have been taken.
        self.shifts: dict[Scalar, Scalar] = {}
        self._squares: dict[Scalar, Scalar] = {}  # the square of each norm and abs, which has no kink
        self._terms: dict[Scalar, int] = {}  # the size of each part, once it is written out

    def settle(self, value: Value) -> Value:
        """Constants as finite floats. Raises ArithmeticError where one is not."""
        if isinstance(value, list):
            return [self.settle(item) for item in value]
        if isinstance(value, se.Basic) and not value.is_Number:
            if self._count_terms(value) > MAX_TERMS:
                raise InputError(
                    f"the expression expands to more than {MAX_TERMS:,} terms. "
                    "Nest fewer of abs, min, max and norm, or use a plugin."
                )
            if value.free_symbols:
                return value
        try:
            number = float(value)
        except (TypeError, RuntimeError):
            number = math.nan
        if not math.isfinite(number):
            raise ArithmeticError
        return number

    def _count_terms(self, value: Scalar) -> int:
        if value not in self._terms:
            if value.is_Number:
                self.settle(value)
            self._terms[value] = 1 + sum(self._count_terms(part) for part in value.args)
        return self._terms[value]

    def broadcast(self, operation: Callable[..., Scalar], *values: Value) -> Value:
        """Applies the operation coordinate by coordinate. A number stands for a vector of itself."""
        sizes = sorted({len(value) for value in values if isinstance(value, list)})
        if not sizes:
            return operation(*values)
        if len(sizes) > 1:
            raise ValueError(f"mixes vectors of dimension {sizes[0]} and {sizes[1]}. Give them the same dimension")
        rows = (value if isinstance(value, list) else [value] * sizes[0] for value in values)
        return [operation(*items) for items in zip(*rows, strict=True)]

    @staticmethod
    def divide(top: Scalar, bottom: Scalar) -> Scalar:
        if isinstance(bottom, float) and bottom == 0:
            raise ArithmeticError
        return top / bottom

    def power(self, base: Scalar, exponent: Scalar) -> Scalar:
        if not isinstance(exponent, float):
            if isinstance(base, float) and base <= 0:
                raise ArithmeticError
            return base**exponent
        if isinstance(base, float):
            return base**exponent
        if base in self._squares and exponent > 0:
            # Through the square, so that no 0 · ∞ appears in the gradient at the centre.
            square = self._squares[base]
            raised = self.power(square, exponent / 2)
            return raised if exponent >= 2 else se.Piecewise((0, se.Eq(square, 0)), (raised, True))
        if exponent == 1:
            return base
        if base.is_Mul:
            base = 1.0 * base  # an exact coefficient would grow without bound under nested powers
        return base ** (int(exponent) if exponent.is_integer() and abs(exponent) <= LARGEST_WHOLE_POWER else exponent)

    def call(self, name: str, arguments: list[Value]) -> Value:
        name = ALIASES.get(name, name)
        if name in ("min", "max"):
            if len(arguments) == 1:
                return self._extreme(name, _as_vector(arguments[0]))
            if not arguments:
                raise ValueError("has no argument. Give it a vector, or several numbers")
            return self.broadcast(lambda *items: self._extreme(name, list(items)), *arguments)
        wanted = 2 if name in ("dot", "atan2", "mod") else 1
        if len(arguments) != wanted:
            raise ValueError(f"has {len(arguments)} arguments. Give {name} exactly {wanted}")
        if name == "dot":
            return _total(self.broadcast(lambda a, b: a * b, *map(_as_vector, arguments)))
        if name == "sum":
            return _total(_as_vector(arguments[0]))
        if name == "norm":
            return self._norm(_as_vector(arguments[0]))
        if name == "mod":
            return self.broadcast(self._mod, *arguments)
        if name in JUMPING:
            return self.broadcast({"floor": self._floor, "sign": _sign, "step": _step}[name], *arguments)
        if name in RECIPROCALS:
            return self.broadcast(lambda item: self.divide(1.0, getattr(se, RECIPROCALS[name])(item)), *arguments)
        if name == "log":
            return self.broadcast(self._log, *arguments)
        if name in _DOMAINS:
            variable = [item for item in _as_vector(arguments[0]) if not isinstance(item, float)]
            self.domain += [_DOMAINS[name](item) for item in variable if item not in self._squares]
        if name == "atan2":
            return self.broadcast(_atan2, *arguments)
        return self.broadcast(self._abs if name == "abs" else getattr(se, name), *arguments)

    def _floor(self, item: Scalar) -> Scalar:
        """SymEngine cannot differentiate it, and between its jumps it is a constant."""
        if isinstance(item, float):
            return float(math.floor(item))
        constant = se.Dummy()
        self.shifts[constant] = se.floor(item.xreplace(self.shifts))
        return constant

    def _mod(self, item: Scalar, period: Scalar) -> Scalar:
        return item - period * self._floor(self.settle(self.divide(item, period)))

    def _log(self, item: Scalar) -> Scalar:
        """log Σ exp(u) is m + log Σ exp(u − m) for any m. With the largest u as m, no term can overflow."""
        if isinstance(item, float):
            return se.log(item)
        if item.is_Pow and item.args[1].is_Number and as_exponentials(item.args[0]):  # as in log(1 / (1 + exp(u)))
            return item.args[1] * self._log(item.args[0])
        if item.is_Mul and len(item.args) == 2 and item.args[0] == 1.0:  # which is how a quotient is written
            return self._log(item.args[1])
        terms = as_exponentials(item)
        if terms is None:
            if item not in self._squares:
                self.domain.append(item)
            return se.log(item)
        shift = se.Dummy()
        self.shifts[shift] = se.Max(*(term.exponent for term in terms)).xreplace(self.shifts)
        return shift + se.log(se.Add(*(term.factor * se.exp(term.exponent - shift) for term in terms)))

    def _norm(self, vector: list[Scalar]) -> Scalar:
        if all(isinstance(item, float) for item in vector):
            return math.hypot(*vector)
        square = _total([self.power(item, 2.0) for item in vector])
        norm = se.Piecewise((0, se.Eq(square, 0)), (se.sqrt(square), True))
        self._squares[norm] = square
        return norm

    def _abs(self, item: Scalar) -> Scalar:
        if isinstance(item, float):
            return abs(item)
        size = se.Piecewise((0, se.Eq(item, 0)), (item, item > 0), (-item, True))
        self._squares[size] = self.power(item, 2.0)
        return size

    def _extreme(self, name: str, items: list[Scalar]) -> Scalar:
        """SymEngine cannot differentiate Min and Max, so they only choose the branch."""
        if all(isinstance(item, float) for item in items):
            return min(items) if name == "min" else max(items)
        bound, reaches = (se.Min, se.Le) if name == "min" else (se.Max, se.Ge)
        branches = [(item, reaches(item, bound(*items[index + 1 :]))) for index, item in enumerate(items[:-1])]
        return se.Piecewise(*branches, (items[-1], True))


class SmoothedAlgebra(Algebra):
    """Rounds each kink off over about `width`, so that the central solver can use Newton's method."""

    def __init__(self, width: Scalar) -> None:
        super().__init__()
        self._width = width

    def power(self, base: Scalar, exponent: Scalar) -> Scalar:
        if isinstance(exponent, float) and 0 < exponent < 2 and not isinstance(base, float) and base in self._squares:
            return (self._squares[base] + self._width**2) ** (exponent / 2)
        return super().power(base, exponent)

    def _norm(self, vector: list[Scalar]) -> Scalar:
        if all(isinstance(item, float) for item in vector):
            return super()._norm(vector)
        square = _total([self.power(item, 2.0) for item in vector])
        norm = se.sqrt(square + self._width**2)
        self._squares[norm] = square
        return norm

    def _abs(self, item: Scalar) -> Scalar:
        return self._norm([item])

    def _extreme(self, name: str, items: list[Scalar]) -> Scalar:
        """The larger of two numbers is their mean plus half the size of their difference, which is rounded off."""
        if len(items) == 1:
            return items[0]
        if all(isinstance(item, float) for item in items):
            return super()._extreme(name, items)
        middle = len(items) // 2
        one = self._extreme(name, items[:middle])
        other = self._extreme(name, items[middle:])
        size_of_difference = self._abs(self.settle(one - other))
        return (one + other + (size_of_difference if name == "max" else -size_of_difference)) / 2


def _sign(item: Scalar) -> Scalar:
    if isinstance(item, float):
        return float((item > 0) - (item < 0))
    return se.Piecewise((1, item > 0), (-1, item < 0), (0, True))


def _step(item: Scalar) -> Scalar:
    return float(item >= 0) if isinstance(item, float) else se.Piecewise((1, item >= 0), (0, True))


def _atan2(y: Scalar, x: Scalar) -> Scalar:
    """Where y / x is constant, SymEngine's own gives the wrong half-plane, or a sign that it cannot differentiate."""
    if isinstance(y, float) and isinstance(x, float):
        return math.atan2(y, x)
    if not isinstance(x, float) and not isinstance(y, float) and (ratio := y / x).is_Number:
        return se.Piecewise((math.atan2(ratio, 1), x > 0), (math.atan2(-ratio, -1), x < 0), (0, True))
    return se.atan2(y, x)


def _as_vector(value: Value) -> list[Scalar]:
    return value if isinstance(value, list) else [value]


def _total(items: list[Scalar]) -> Scalar:
    return sum(items) if all(isinstance(item, float) for item in items) else se.Add(*items)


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
