"""The table of an `allocation` cost, checked, as a brief holds it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agent.arrays import Array
from agent.constraints.region import bounds_of
from agent.constraints.spec import ConstraintSpec
from agent.costs.allocation import OF_AN_ALLOCATION, Allocation
from agent.costs.dispatch import is_between
from agent.errors import InputError, located
from agent.expressions.syntax import Bounds as Limits
from agent.randomness import uniforms
from scenarios.problems.constraint_tables import check_bounds, full_vector
from scenarios.sections import Section, validate
from scenarios.values import Bounds, Vector

SAMPLES = 64  # outputs at which the cost's curvature is looked at
REACH = 10.0  # of those, from the middle, where there is no limit
FLAT = 1e-10  # an eigenvalue of the scaled Hessian


class AllocationKeys(Section):
    cost: str
    demand: Vector = [0.0]
    lower: Bounds = [-math.inf]
    upper: Bounds = [math.inf]


def read_allocation(given: Mapping[str, Any]) -> dict[str, Any]:
    return dict(validate(AllocationKeys, dict(given)))


def resources_shown(arguments: Mapping[str, Any]) -> int:
    """A single number stands for every resource, so 1 shows nothing for certain."""
    return max(len(arguments[key]) for key in ("demand", "lower", "upper"))


def complete_allocation(written: Mapping[str, Any], dimension: int, position: int) -> tuple[dict[str, Any], bool]:
    """The arguments of its constructor, and whether the cost's form proves it convex."""
    from agent.expressions.convexity import proven_form  # loads SymEngine
    from agent.expressions.formula import formula

    vectors = {key: full_vector(key, written[key], dimension) for key in ("demand", "lower", "upper")}
    check_bounds("the limits leave no output", vectors["lower"], vectors["upper"])
    with located("cost"):
        text = written["cost"]
        arguments: dict[str, Any] = {"cost": text, **vectors, "position": position}
        formula(text, dimension, position, False, OF_AN_ALLOCATION)
        form = proven_form(text, position, Limits(tuple(vectors["lower"]), tuple(vectors["upper"])), OF_AN_ALLOCATION)
        if form.nonsmooth:
            raise InputError(
                f"{written['cost']!r} has a kink, and an allocation needs a smooth cost. "
                "Round the kink off, as in sqrt(p1^2 + 0.01) for abs(p1)."
            )
        with np.errstate(all="ignore"):
            _check_curvature(Allocation(**arguments), written["cost"])
    return arguments, form.convex or form.degree == 2


def check_supply(arguments: Sequence[Mapping[str, Any]], on_prices: Sequence[ConstraintSpec]) -> None:
    """Refuses a demand that the agents cannot meet. Where a price has a bound, supply may miss demand on that side."""
    least, demands, most = (np.sum([own[key] for own in arguments], axis=0) for key in ("lower", "demand", "upper"))
    prices = bounds_of(on_prices, len(demands))
    for resource, demand in enumerate(demands):
        low = -math.inf if prices and prices.lower[resource] > -math.inf else least[resource]
        high = math.inf if prices and prices.upper[resource] < math.inf else most[resource]
        if not is_between(low, demand, high):
            raise InputError(
                f"the agents cannot meet the demand of {demand:g} for resource {resource + 1}: together they make "
                f"from {least[resource]:g} to {most[resource]:g}. Change the demand, or their lower and upper. "
                'If it is only a limit on their total, add problem.constraint = "s <= 0".'
            )


def _check_curvature(allocation: Allocation, text: str) -> None:
    middle = allocation.middle
    low = np.where(np.isfinite(allocation.lower), allocation.lower, middle - REACH)
    high = np.where(np.isfinite(allocation.upper), allocation.upper, middle + REACH)
    outputs = low + (high - low) * uniforms(SAMPLES * len(middle), "outputs").reshape(SAMPLES, -1)
    varies = low < high
    hessians = allocation.curvature_of(outputs)[:, varies][..., varies]
    for output, cost, hessian in zip(outputs, allocation.cost_of(outputs), hessians, strict=True):
        where = f"p = [{', '.join(f'{each:.3g}' for each in output)}]"
        if np.isnan(cost):
            raise InputError(f"{text!r} is not a number at {where}. Set lower and upper to where it is defined.")
        if varies.any() and np.isfinite(hessian).all() and not _is_positive_definite(hessian):
            raise InputError(
                f"{text!r} is not strictly convex at {where}, so the prices would not settle the outputs. Give every "
                'output some curvature, as with + 0.01 * norm(p)^2. For linear costs of one resource, use "dispatch".'
            )


def _is_positive_definite(hessian: Array) -> bool:
    if not (hessian.diagonal() > 0).all():
        return False
    scale = np.sqrt(hessian.diagonal())
    return bool(np.linalg.eigvalsh(hessian / scale / scale[:, None])[0] > FLAT)
