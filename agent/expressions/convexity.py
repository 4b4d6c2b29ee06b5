"""What the form of an expression proves of it, by the rules of disciplined convex programming.

A vector has a property where all its coordinates do. What the rules do not prove is taken not to hold.
"""

import ast
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, reduce

from agent.expressions.algebra import ALIASES, JUMPING, Algebra
from agent.expressions.formula import Walker, affine_parts
from agent.expressions.syntax import OF_A_COST, Bounds, Variables, parse


@dataclass(frozen=True, kw_only=True)
class Form:
    """What is proven of an expression, as a function of s."""

    degree: float = math.inf  # as a polynomial
    convex: bool = False
    concave: bool = False
    positive: bool = False  # or zero
    negative: bool = False  # or zero
    convex_root: bool = False  # its square root is convex, as for a sum of squares
    convex_log: bool = False  # its logarithm is, as for a sum of exponentials
    nonsmooth: bool = False  # its gradient may jump
    values: tuple[float, ...] = ()  # of a constant, one for each coordinate

    @property
    def affine(self) -> bool:
        return self.degree <= 1

    @property
    def convex_size(self) -> bool:
        """Whether its absolute value is convex."""
        return self.affine or (self.convex and self.positive) or (self.concave and self.negative)


FREE_OF_S = Form(degree=0, convex=True, concave=True)  # such as an expression in t, whose value is not known
COORDINATE = Form(degree=1, convex=True, concave=True)


@lru_cache(maxsize=8192)
def proven_form(text: str, position: int, bounds: Bounds | None = None, variables: Variables = OF_A_COST) -> Form:
    """`position` is the value of `i`. With `bounds`, the form holds only within them."""

    def with_sign(part: ast.expr, form: Form) -> Form:
        if bounds is None or form.degree != 1 or _changes(part, variables):
            return form
        least, greatest = _extremes(affine_parts(ast.unparse(part), len(bounds.lower), position, variables), bounds)
        return replace(form, positive=least >= 0, negative=greatest <= 0)

    return _form(parse(text), Walker(Algebra(), variables, (), position), with_sign)


def _changes(node: ast.expr, variables: Variables) -> bool:
    """Whether it holds the time or an input."""
    return any(isinstance(each, ast.Name) and each.id in ("t", *variables.inputs) for each in ast.walk(node))


def _extremes(parts: list[tuple[list[float], float] | None], bounds: Bounds) -> tuple[float, float]:
    """The least and the greatest value that any of some affine functions takes within the bounds."""
    values = []
    for part in parts:
        if part is None:
            return -math.inf, math.inf
        slopes, constant = part
        ends = [(slope * low, slope * high) for slope, low, high in zip(slopes, *bounds, strict=True) if slope]
        values += [constant + sum(map(min, ends)), constant + sum(map(max, ends))]
    return min(values), max(values)


def _form(node: ast.expr, constants: Walker, with_sign: Callable[[ast.expr, Form], Form]) -> Form:
    """`constants` evaluates the parts that are plain numbers. `with_sign` adds what bounds show of a base's sign."""

    def form_of(part: ast.expr) -> Form:
        return _form(part, constants, with_sign)

    later_terms = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):  # a loop, since sums can be long
        term = form_of(node.right)
        later_terms.append(term if isinstance(node.op, ast.Add) else _negated(term))
        node = node.left
    if later_terms:
        return reduce(_sum, later_terms, form_of(node))

    names = {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}
    if not any(map(constants.variables.is_coordinate, names)):
        if not _changes(node, constants.variables):
            return _constant(constants.visit(node, 0))
        is_a_product = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Div)
        if not (is_a_product and names & set(constants.variables.never_negative)):
            return replace(FREE_OF_S, positive=getattr(node, "id", "") in constants.variables.never_negative)
    match node:
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return _negated(form_of(operand))
        case ast.UnaryOp(operand=operand):
            return form_of(operand)
        case ast.List(elts=items):
            return reduce(_sum, map(form_of, items))  # a sum has just the properties that all its terms have
        case ast.BinOp(left=left, op=ast.Mult(), right=right) | ast.Call(func=ast.Name(id="dot"), args=[left, right]):
            if ast.dump(left) == ast.dump(right):
                return _power(form_of(left), _constant(2.0))
            return _product(form_of(left), form_of(right))
        case ast.BinOp(left=top, op=ast.Div(), right=bottom):
            return _product(form_of(top), _power(with_sign(bottom, form_of(bottom)), _constant(-1.0)))
        case ast.BinOp(left=ast.Call(func=ast.Name(id="norm" | "abs"), args=[inner]) as size, right=exponent):
            return _power_of_size(form_of(inner), form_of(size), form_of(exponent))
        case ast.BinOp(left=base, right=exponent):
            return _power(with_sign(base, form_of(base)), form_of(exponent))
        case ast.Call(func=ast.Name(id=name), args=arguments):
            return _call(ALIASES.get(name, name), list(map(form_of, arguments)))
    return COORDINATE


def _constant(value: float | list[float]) -> Form:
    values = tuple(value) if isinstance(value, list) else (value,)
    positive = min(values) >= 0
    negative = max(values) <= 0
    return replace(
        FREE_OF_S, positive=positive, negative=negative, convex_root=positive, convex_log=positive, values=values
    )


def _negated(form: Form) -> Form:
    if form.values:
        return _constant([-value for value in form.values])
    return Form(
        degree=form.degree,
        convex=form.concave,
        concave=form.convex,
        positive=form.negative,
        negative=form.positive,
        nonsmooth=form.nonsmooth,
    )


def _sum(one: Form, other: Form) -> Form:
    both_are_numbers = len(one.values) == len(other.values) == 1
    return Form(
        degree=max(one.degree, other.degree),
        convex=one.convex and other.convex,
        concave=one.concave and other.concave,
        positive=one.positive and other.positive,
        negative=one.negative and other.negative,
        convex_root=one.convex_root and other.convex_root,
        convex_log=one.convex_log and other.convex_log,
        nonsmooth=one.nonsmooth or other.nonsmooth,
        values=(one.values[0] + other.values[0],) if both_are_numbers else (),
    )


def _product(one: Form, other: Form) -> Form:
    factor, scaled = (one, other) if one.degree == 0 else (other, one)
    if factor.degree == 0 and (factor.positive or factor.negative):
        return replace(scaled if factor.positive else _negated(scaled), values=())
    degree = one.degree + other.degree
    return Form(degree=degree, convex=degree <= 1, concave=degree <= 1, nonsmooth=one.nonsmooth or other.nonsmooth)


def _power_of_size(inner: Form, size: Form, exponent: Form) -> Form:
    """`size` is the norm of `inner`. Its square has no kink of its own, and is a polynomial where `inner` is."""
    form = _power(size, exponent)
    if not exponent.values or min(exponent.values) < 2:
        return form
    is_even = all(value % 2 == 0 for value in exponent.values)
    return replace(form, nonsmooth=inner.nonsmooth, degree=inner.degree * max(exponent.values) if is_even else math.inf)


def _power(base: Form, exponent: Form) -> Form:
    nonsmooth = base.nonsmooth or exponent.nonsmooth
    if base.degree == exponent.degree == 0:
        return replace(FREE_OF_S, positive=base.positive, negative=base.negative and exponent.values == (-1,))
    if base.values and min(base.values) > 0:  # an exponential
        convex = exponent.affine or (exponent.convex and min(base.values) >= 1)
        return Form(convex=convex, positive=True, convex_log=convex, nonsmooth=nonsmooth)
    if len(set(exponent.values)) != 1:
        return Form(nonsmooth=nonsmooth)

    power = exponent.values[0]
    if power == 1:
        return base
    if power == 0.5:
        return _call("sqrt", [base])
    is_even = power % 2 == 0
    is_fraction = not power.is_integer()  # then it is defined for a positive base only
    if base.negative and not (base.positive or is_fraction):  # its mirror image is positive
        mirrored = _power(_negated(base), exponent)
        return mirrored if is_even else _negated(mirrored)
    if power > 1 and is_even:
        convex = base.convex_size
    elif power > 1:
        convex = (base.convex and base.positive) or (base.affine and is_fraction)
    else:
        convex = power < 0 and base.concave and (base.positive or is_fraction)
    return Form(
        degree=base.degree * power if power > 0 and not is_fraction else math.inf,
        convex=convex,
        concave=0 < power < 1 and base.concave,
        positive=is_even or base.positive or is_fraction,
        convex_root=convex and power >= 2,
        nonsmooth=nonsmooth,
    )


def _call(name: str, arguments: list[Form]) -> Form:
    inner = reduce(_sum, arguments)
    match name:
        case "sum":
            return inner
        case "norm" | "abs":
            return Form(convex=inner.convex_size, positive=True, nonsmooth=True)
        case "max":
            positive = any(argument.positive for argument in arguments)
            return Form(convex=inner.convex, positive=positive, negative=inner.negative, nonsmooth=True)
        case "min":
            return _negated(_call("max", list(map(_negated, arguments))))
        case "exp":
            return Form(convex=inner.convex, positive=True, convex_log=inner.convex, nonsmooth=inner.nonsmooth)
        case "cosh":
            return Form(
                convex=inner.convex_size, positive=True, convex_log=inner.convex_size, nonsmooth=inner.nonsmooth
            )
        case "log":
            return Form(convex=inner.convex_log, concave=inner.concave, nonsmooth=inner.nonsmooth)
        case "sqrt":
            return Form(convex=inner.convex_root, concave=inner.concave, positive=True, nonsmooth=inner.nonsmooth)
    return Form(nonsmooth=inner.nonsmooth or name in JUMPING)
