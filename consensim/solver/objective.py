"""The summed cost, as the solver sees it."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from agent.arrays import Array
from agent.constraints.region import bounds_of
from agent.constraints.regulariser import Regulariser
from agent.constraints.spec import in_units
from agent.costs import is_plugin, traits_of
from agent.costs.bank import CostBank, has_kinks
from agent.costs.base import Ability, Interface
from agent.costs.differences import gradient_slopes, symmetrised
from agent.costs.dispatch import SUPPLIES
from agent.costs.function import COUNTS_CALLS
from agent.costs.quadratic import HAS_A_CENTRE, HAS_A_MATRIX
from agent.costs.spec import EXPRESSION, FUNCTION, CostSpec
from scenarios.setup import RunSetup

if TYPE_CHECKING:
    from agent.expressions.compiling import Part

POINTS_PER_CALL = 64  # a cost on data holds all its rows for each point
NUMBERS_PER_CALL = 2**16  # expressions hold only the points themselves, once for each agent
NUDGES = (1e-5, 1e-8, 1e-11)  # of the differences that stand in for a Hessian, relative to 1 + |x|
SIDES_AGREE = 0.1  # where the slopes on the two sides differ by less than this share of their sum
LEAST_CURVATURE = 1e-100  # stands for none, where it is divided by
EIGENVALUE_ROUNDING = 1e-14  # of a Hessian whose diagonal is 1


def starts_of(setup: RunSetup, agents: Sequence[int]) -> Array:
    return np.array(list(dict.fromkeys(setup.agents[position].x0 for position in agents)))


def _crashed_suppliers(setup: RunSetup, present: Sequence[int]) -> list[CostSpec]:
    attackers = setup.attackers_at(setup.spec.steps)  # they are left out with all that they make and use
    absent = (setup.agents[position] for position in sorted(set(range(len(setup.agents))) - set(present)))
    return [agent.cost for agent in absent if SUPPLIES.is_of(traits_of(agent.cost.kind)) and agent.id not in attackers]


class Objective(ABC):
    """A cost over a set, with a penalty. `points` are the rows of an array."""

    regulariser = Regulariser((), (), dimension=0)
    opaque = False  # some of it is the user's own Python
    quadratic = False
    model: Any = None  # the curvature of a quadratic, once it is known

    @abstractmethod
    def value(self, points: Array) -> Array: ...

    @abstractmethod
    def gradient(self, point: Array) -> Array: ...

    @abstractmethod
    def hessian(self, point: Array) -> Array: ...

    def total(self, points: Array) -> Array:
        """Gives the summed cost with the penalty. Infinite outside the cost's domain."""
        values = self.value(points) + (np.abs(points) * self.regulariser.l1).sum(axis=-1)
        return np.where(np.isnan(values), np.inf, values)

    def total_at(self, point: Array) -> float:
        return float(self.total(point[None])[0])

    def project(self, points: Array) -> Array:
        return self.regulariser.project(points)


class SummedCost(Objective):
    """Σ weight_i · f_i over some of the agents.

    Attributes:
        constant: What its values leave out, since it would swamp them: the loss of each wild reading, at the origin.
        unserved: The demand of the agents that are left out because they have crashed. A load does not vanish with its
            controller, so the price of that demand stays in the sum.
    """

    def __init__(self, setup: RunSetup, agents: Sequence[int], weights: Array | None = None) -> None:
        self._specs = specs = [setup.agents[position].cost for position in agents]
        self.dimension = setup.dimension
        self.coordinates = setup.coordinates
        self.time = 0.0
        self.bank = CostBank(specs, self.dimension)
        self.weights = np.ones(len(agents)) if weights is None else weights
        self.constant = float(self.weights @ self.bank.leave_out_constants())
        l1 = self.weights.sum() * np.array(setup.spec.l1)
        self.regulariser = Regulariser(setup.constraints_of(agents), l1, self.dimension)
        self.starts = starts_of(setup, agents)
        self._crashed = CostBank(_crashed_suppliers(setup, agents), self.dimension)
        self.unserved = self._demand_of_the_crashed()
        self.moves = self.bank.moves or self._crashed.moves
        self.opaque = any(spec.kind == FUNCTION or is_plugin(spec.kind) for spec in specs)

        forms = []
        if expressions := [spec for spec in specs if spec.kind == EXPRESSION]:
            from agent.expressions.convexity import proven_form  # loads SymEngine

            bounds = bounds_of(self.regulariser.region.specs, self.dimension)
            forms = [proven_form(spec.text, spec.position, bounds, spec.variables) for spec in expressions]
        others = [traits_of(spec.kind) for spec in specs if spec.kind != EXPRESSION]
        self.nonsmooth = any(map(has_kinks, specs))
        is_of_degree_two = all(map(HAS_A_MATRIX.is_of, others)) and all(form.degree <= 2 for form in forms)
        self.quadratic = is_of_degree_two and not self.nonsmooth
        self.linear = self.quadratic and not others and all(form.affine for form in forms)
        self._each_convex = all(form.convex for form in forms) and all(traits.convex for traits in others)

        self._holds_rows = not all(map(HAS_A_CENTRE.is_of, others))
        self._points = 0  # at which it has been evaluated
        self._units: Array | None = None  # of a copy that is `in_units`
        self._is_for_all_at_once = False  # as a copy `at_many_times` is
        # Only a `rounded` copy has a pull.
        self._anchor = np.zeros(self.dimension)
        self._pull = 0.0

    @cached_property
    def convex(self) -> bool:
        """Known to be, that is."""
        if self._each_convex or not self.quadratic or self.bank.moves:
            return self._each_convex
        hessian = self.hessian(np.zeros(self.dimension))
        scale = np.sqrt(np.maximum(np.abs(hessian.diagonal()), LEAST_CURVATURE))
        return bool(np.linalg.eigvalsh(hessian / np.outer(scale, scale))[0] >= -EIGENVALUE_ROUNDING)

    @property
    def evaluations(self) -> int:
        """Of one agent's cost so far. A function that gives no gradient takes several for each point."""
        calls = [each.calls for each in self.able(COUNTS_CALLS)]
        return max([self._points, *calls])

    def able(self, ability: Ability[Interface]) -> list[Interface]:
        """Gives the agents' costs that have that ability."""
        return list(ability.among(self.bank.objects).values())

    def all_are_able(self, ability: Ability[Any]) -> bool:
        """Whether every agent's cost has it. The user's own Python is taken to have none."""
        return len(self.able(ability)) == self.bank.agents and not self.opaque

    def set_time(self, time: float) -> None:
        if self.moves and time != self.time:
            self.time = time
            self.model = None
            self.bank.set_time(time)
            if self._crashed.moves:
                self._crashed.set_time(time)
                self.unserved = self._demand_of_the_crashed()

    def _demand_of_the_crashed(self) -> Array:
        return sum((own.demand for own in SUPPLIES.among(self._crashed.objects).values()), np.zeros(self.dimension))

    @property
    def takes_many_times(self) -> bool:
        return self.bank.takes_many_times and not (self._crashed.moves or self.opaque)

    def at_many_times(self, times: Array) -> Self:
        """Gives a copy for just so many points, each at its own time, if it `takes_many_times`."""
        twin = copy.copy(self)
        twin.bank = self.bank.at_many_times(times)
        twin._is_for_all_at_once = True
        return twin

    def hessians(self, points: Array) -> Array:
        return self._sum("hessian", points)

    def in_units(self, units: Array) -> Self:
        """Gives it as a function of s / units. Its set must be a polyhedron."""
        twin = copy.copy(self)
        twin._units = units
        twin.model = None
        twin.starts = self.starts / units
        twin.unserved = self.unserved * units
        specs = [in_units(spec, units) for spec in self.regulariser.region.specs]
        twin.regulariser = Regulariser(specs, self.regulariser.l1 * units, self.dimension)
        return twin

    def rounded(self, width: float, anchor: Array, pull: float) -> Self:
        """With each kink rounded off, and pull/2·‖s − anchor‖² added, since a rounded hinge falls for ever."""
        twin = copy.copy(self)
        twin._anchor = anchor
        twin._pull = pull
        twin.bank = self._smoothed
        twin.bank.set_kink_width(width)
        twin.bank.set_time(self.time)
        return twin

    def value(self, points: Array) -> Array:
        values = self._sum("value", points)
        if self.unserved.any():
            values = values - points @ self.unserved
        return values + self._pull / 2 * ((points - self._anchor) ** 2).sum(axis=-1) if self._pull else values

    def gradient(self, point: Array) -> Array:
        return self.gradients(point[None])[0] + self._pull * (point - self._anchor)

    def hessian(self, point: Array) -> Array:
        hessian = self._differences(point) if self.opaque else self._sum("hessian", point[None])[0]
        return symmetrised(hessian) + self._pull * np.eye(self.dimension)

    def whole_total(self, points: Array) -> Array:
        """Gives the `total` as the user knows it, with the `constant`."""
        return self.total(points) + self.constant

    def gradients(self, points: Array) -> Array:
        """At several points, and without any pull."""
        return self._sum("gradient", points) - self.unserved

    def has_only_differences(self, point: Array) -> bool:
        """Whether some cost is a function that gives no gradient."""
        functions = self.able(COUNTS_CALLS)
        return not all(function.gives_gradient(point) for function in functions)

    def gradient_size(self, point: Array) -> Array:
        """Σ |∇f_i|: what the gradient's rounding is relative to."""
        return self._sum("gradient", point[None], absolute=True)[0] + np.abs(self.unserved)

    @cached_property
    def _smoothed(self) -> CostBank:
        bank = CostBank(self._specs, self.dimension, smoothed=True)
        bank.leave_out_constants()
        return bank

    def _sum(self, part: "Part", points: Array, *, absolute: bool = False) -> Array:
        if (units := self._units) is None:
            return self._sum_at(part, points, absolute=absolute)
        factors = {"value": 1.0, "gradient": units, "hessian": np.outer(units, units)}
        return factors[part] * self._sum_at(part, points * units, absolute=absolute)

    def _sum_at(self, part: "Part", points: Array, *, absolute: bool = False) -> Array:
        most = POINTS_PER_CALL
        if not self._holds_rows and part != "hessian":
            most = max(most, NUMBERS_PER_CALL // (self.bank.agents * self.dimension))
        if len(points) > most and not self._is_for_all_at_once:
            chunks = np.array_split(points, math.ceil(len(points) / most))
            return np.concatenate([self._sum_at(part, chunk) for chunk in chunks])
        self._points += len(points)
        total = np.zeros((len(points), *self.bank.shape_of(part)))
        for_every_agent = points[:, None].repeat(self.bank.agents, axis=1)
        try:
            for agents, portion in self.bank.in_portions(part, for_every_agent):
                total += np.einsum("pa...,a->p...", np.abs(portion) if absolute else portion, self.weights[agents])
        except (ArithmeticError, ValueError):  # the user's code, at a point that no agent need ever reach
            if not self.opaque:
                raise
            if len(points) == 1:
                return total * np.nan
            return np.concatenate([self._sum_at(part, point[None]) for point in points])
        return total

    def _differences(self, point: Array) -> Array:
        """Narrower along each coordinate whose two sides disagree, so that its unit does not matter."""
        gradient = partial(self._sum, "gradient")
        hessian = np.zeros((self.dimension, self.dimension))
        unsure_axes = np.arange(self.dimension)
        for nudge in NUDGES:
            above = gradient_slopes(gradient, point[None], nudge, unsure_axes)[0]
            below = gradient_slopes(gradient, point[None], -nudge, unsure_axes)[0]
            hessian[unsure_axes] = (above + below) / 2
            agree = np.abs(above - below).max(axis=1) <= SIDES_AGREE * np.abs(above + below).max(axis=1)
            unsure_axes = unsure_axes[~agree]
            if not len(unsure_axes):
                break
        return hessian
