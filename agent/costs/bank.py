"""The costs of several agents, evaluated together."""

import copy
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from agent.arrays import Array
from agent.costs import build_cost, is_plugin, traits_of
from agent.costs.base import FORMULAS_PER_CALL, STACKED_HESSIAN, Cost
from agent.costs.differences import gradient_slopes, symmetrised
from agent.costs.dispatch import HAS_GENERATORS
from agent.costs.fitting import BEARS_OUTLIERS, ROUNDS_KINKS
from agent.costs.function import takes_time
from agent.costs.outliers import WILD, typical_size
from agent.costs.quadratic import HAS_A_CENTRE
from agent.costs.readings import ReadingsInForce, cost_after, generators_at, values_at
from agent.costs.spec import EXPRESSION, FUNCTION, CostSpec
from agent.errors import UserCodeError
from agent.usercode import find_function

if TYPE_CHECKING:
    from agent.expressions.compiling import Call, Part

INPUTS_PER_CALL = 1000
# LLVM code is ten times faster, but costs milliseconds to compile and megabytes to load.
LLVM_AGENTS = range(2, 65)
LLVM_INPUTS = 512
LLVM_POINTS = 4096  # in one call, as when a requirement asks for the cost at every step of a sweep
TIME, KINK_WIDTH, FIRST_INPUT = range(3)  # their places among the conditions of a compiled call
NUDGE = 1e-6  # of the differences that stand in for a Hessian


def moves(spec: CostSpec, dimension: int) -> bool:
    """Whether the cost changes as the run goes on."""
    return spec.readings is not None or reads_the_time(spec, dimension)


def reads_the_time(spec: CostSpec, dimension: int) -> bool:
    """Whether the cost is a function of the time itself, so that it can change at every step."""
    if spec.kind == EXPRESSION:
        from agent.expressions.formula import formula  # only agents with an expression pay for SymEngine

        return formula(spec.text, dimension, spec.position, False, spec.variables).moves
    if spec.kind == FUNCTION:
        return takes_time(find_function(spec.function_name))
    return traits_of(spec.kind).moves is True


def has_kinks(spec: CostSpec) -> bool:
    """Whether its gradient is known to jump somewhere."""
    if spec.kind == EXPRESSION:
        from agent.expressions.convexity import proven_form  # loads SymEngine

        return proven_form(spec.text, spec.position, None, spec.variables).nonsmooth
    return ROUNDS_KINKS.is_of(traits_of(spec.kind))


class CostBank:
    """Maps points of (runs, agents, n) to each agent's value, gradient or Hessian at its own point.

    Expressions are compiled, several to a call. Every other cost is an object. Agents go by their position.

    Args:
        specs: Each agent's cost.
        dimension: The number of coordinates.
        stepping: The gradients will be called at every step of a run, and are worth compiling well.
        smoothed: Kinks are rounded off, over the width that `set_kink_width` gives.

    Attributes:
        revision: It rises whenever readings change a cost. An object is then replaced, and never changed.
    """

    def __init__(
        self, specs: Sequence[CostSpec], dimension: int, *, stepping: bool = False, smoothed: bool = False
    ) -> None:
        self.specs = specs
        self.agents = len(specs)
        self.dimension = dimension
        self.kink_width = 0.0
        self.revision = 0
        self.time = 0.0
        self._stepping = stepping
        self._smoothed = smoothed
        self._suits_llvm = self.agents in LLVM_AGENTS and self.agents * dimension <= LLVM_INPUTS

        self._expressions = {agent: spec for agent, spec in enumerate(specs) if spec.kind == EXPRESSION}
        self.objects = {agent: build_cost(spec) for agent, spec in enumerate(specs) if spec.kind != EXPRESSION}
        self.plugins = [agent for agent, spec in enumerate(specs) if is_plugin(spec.kind)]
        moving = [agent for agent, spec in enumerate(specs) if reads_the_time(spec, dimension)]
        self._moving_objects = [agent for agent in moving if agent in self.objects]
        self.reads_the_time = bool(moving)
        self.has_readings = any(spec.readings for spec in specs)
        self.moves = self.reads_the_time or self.has_readings
        self._in_force = ReadingsInForce(specs)

        self._groups = _in_groups(list(self._expressions), dimension)
        self._inputs: dict[int, Array] = {}  # each expression's present readings, as a view of its group's conditions
        self._conditions = [self._first_conditions(group) for group in self._groups]
        self._calls: dict[tuple[Part, bool], list[Call]] = {}  # one for each group, compiled at first use
        self.one_stack: Cost | None = None  # all the costs, where they are alike
        self._present_gradient = self._build_gradient()
        self.gradient = (lambda x: self._present_gradient(x)) if self.has_readings else self._present_gradient

    def set_time(self, time: float) -> None:
        self.time = time
        if not self._in_force.holds_at(time):
            self._take_up(self._in_force.move_to(time))
        if self.reads_the_time:
            for conditions in self._conditions:
                conditions[TIME] = time
            for agent in self._moving_objects:
                self.objects[agent].time = time

    @property
    def takes_many_times(self) -> bool:
        """Whether `at_many_times` works, as it does where only expressions and generators change."""
        changing = (cost for agent, cost in self.objects.items() if self.specs[agent].readings)
        return not self._moving_objects and all(map(HAS_GENERATORS.is_of, changing))

    def at_many_times(self, times: Array) -> Self:
        """Gives a copy for just so many points, whose `in_portions` evaluates each at its own time."""
        twin = copy.copy(self)
        changing = (agent for agent in self.objects if self.specs[agent].readings)
        twin.objects = self.objects | {agent: generators_at(self.specs[agent], times) for agent in changing}
        twin._conditions = []
        for group in self._groups:
            specs = (self.specs[agent] for agent in group)
            inputs = [values_at(spec.readings, _first_inputs(spec), times) for spec in specs if spec.readings]
            twin._conditions.append(np.column_stack([times, np.full(len(times), self.kink_width), *inputs]))
        return twin

    def set_kink_width(self, width: float) -> None:
        self.kink_width = width
        for conditions in self._conditions:
            conditions[KINK_WIDTH] = width
        for cost in ROUNDS_KINKS.among(self.objects).values():
            cost.kink_width = width

    def change_to(self, specs: Sequence[CostSpec]) -> None:
        """Takes the same costs with other readings in force, as a node does whose readings come one by one."""
        self.specs = specs
        self._take_up((agent, 0) for agent in range(self.agents))

    def _take_up(self, counts: Iterable[tuple[int, int]]) -> None:
        """Each of those agents has so many of its rows in force."""
        for agent, count in counts:
            spec = self.specs[agent]
            if agent not in self._inputs:
                self.objects[agent] = build_cost(cost_after(spec, count))
            elif spec.readings and count:
                self._inputs[agent][:] = spec.readings.rows[count - 1]
            else:
                self._inputs[agent][:] = _first_inputs(spec)
        self.revision += 1
        if self.kink_width:
            self.set_kink_width(self.kink_width)
        if self._stepping and self.objects:
            self._present_gradient = self._build_gradient()

    def _first_conditions(self, group: list[int]) -> Array:
        inputs = [_first_inputs(self.specs[agent]) for agent in group]
        conditions = np.concatenate([[self.time, self.kink_width], *inputs])
        _, *views = np.split(conditions, FIRST_INPUT + np.cumsum([0, *map(len, inputs[:-1])]))
        self._inputs |= dict(zip(group, views, strict=True))
        return conditions

    def _build_gradient(self) -> Callable[[Array], Array]:
        self.one_stack = None
        return self._stacked_gradient(self.specs) if self._stepping and self.objects else self._quickest_gradient()

    def leave_out_constants(self) -> Array:
        """From now on the values leave out what each wild reading costs at the origin. Gives that for each agent."""
        fits = {} if self.has_readings else BEARS_OUTLIERS.among(self.objects)  # a constant would change with them
        constants = np.zeros(self.agents)
        origin = np.zeros((1, self.dimension))
        for kind in {self.specs[agent].kind for agent in fits}:
            alike = {agent: cost for agent, cost in fits.items() if self.specs[agent].kind == kind}
            readings = np.hstack([cost.readings for cost in alike.values()])
            bounds = WILD * np.array([[typical_size(column)] for column in readings])
            for agent, cost in alike.items():
                if (is_wild := np.abs(cost.readings) > bounds).any():
                    whole = cost.value(origin)
                    cost.leave_out_constants(is_wild)
                    constants[agent] = (whole - cost.value(origin)).item()
        return constants

    def value(self, x: Array) -> Array:
        return self._evaluate("value", x)

    def hessian(self, x: Array) -> Array:
        if stack := STACKED_HESSIAN.of(self.one_stack):
            return stack.hessian(x)
        return self._evaluate("hessian", x)

    @property
    def has_symbolic_gradient(self) -> bool:
        return not (self.objects or self.moves)

    def symbolic_gradient(self, x: Array) -> Array:
        """Gives the gradients as formulas, at points of symbols for one run."""
        from agent.expressions.compiling import gradient_at  # loads SymEngine

        texts = ((spec.text, self.dimension, spec.position, spec.variables) for spec in self.specs)
        return np.array([[gradient_at(text, point) for text, point in zip(texts, x[0], strict=True)]])

    def shape_of(self, part: "Part") -> tuple[int, ...]:
        """Gives the shape at one point."""
        return {"value": (), "gradient": (self.dimension,), "hessian": (self.dimension, self.dimension)}[part]

    def in_portions(self, part: "Part", x: Array) -> Iterator[tuple[list[int], Array]]:
        """A few agents at a time, and their results, so that a sum over all agents need not hold them all."""
        calls = self._calls_for(part, has_many_points=len(x) >= LLVM_POINTS)
        for agents, call, conditions in zip(self._groups, calls, self._conditions, strict=True):
            results = call(x[:, agents], conditions)
            yield agents, results.reshape(len(x), len(agents), *self.shape_of(part))
        if part != "hessian" and (averages := self._averages) and not self.has_readings:
            yield list(range(self.agents)), getattr(averages, part)(x)
            return
        for agent in self.objects:
            yield [agent], self._of_object(agent, part, x[:, agent])[:, None]

    @cached_property
    def _averages(self) -> Cost | None:
        """All the costs as one, where they are such."""
        costs = list(HAS_A_CENTRE.among(self.objects).values())
        return costs[0]._stack(costs) if len(costs) == self.agents and not self.plugins else None

    def outside_plugins_domains(self, x: Array) -> Array:
        """As (runs, agents): whether an agent's cost is a plugin's, and is no number at its point."""
        outside = np.zeros(x.shape[:2], dtype=bool)
        for agent in self.plugins:
            outside[:, agent] = np.isnan(self._of_object(agent, "value", x[:, agent]))
        return outside

    def _stacked_gradient(self, specs: Sequence[CostSpec]) -> Callable[[Array], Array]:
        """Alike costs are stacked into one array, since a call for each agent would take most of a step."""
        alike = defaultdict[Hashable, list[int]](list)
        for agent, cost in self.objects.items():
            key = None if is_plugin(specs[agent].kind) else cost._stack_key()
            alike[None if key is None else (type(cost), key)].append(agent)
        single = alike.pop(None, [])
        stacks = [
            (agents, self.objects[agents[0]]._stack([self.objects[each] for each in agents]))
            for agents in alike.values()
        ]
        if len(stacks) == 1 and len(stacks[0][0]) == self.agents:
            self.one_stack = stacks[0][1]
            return self.one_stack.gradient

        def gradient(x: Array) -> Array:
            gradients = np.empty(x.shape)
            for agents, call, own in zip(self._groups, self._calls_for("gradient"), self._conditions, strict=True):
                gradients[:, agents] = call(x[:, agents], own)
            for agents, stack in stacks:
                gradients[:, agents] = stack.gradient(x[:, agents])
            for agent in single:
                gradients[:, agent] = self._of_object(agent, "gradient", x[:, agent])
            return gradients

        return gradient

    def _quickest_gradient(self) -> Callable[[Array], Array]:
        """Usually all costs are expressions that share one call, and then nothing needs putting together."""
        if self.objects or len(self._groups) != 1:
            return lambda x: self._evaluate("gradient", x)
        (call,) = self._calls_for("gradient")
        (conditions,) = self._conditions
        return lambda x: call(x, conditions)

    def _evaluate(self, part: "Part", x: Array) -> Array:
        results = np.empty((*x.shape[:2], *self.shape_of(part)))
        for agents, portion in self.in_portions(part, x):
            if len(agents) == 1:  # quicker than indexing by a list
                results[:, agents[0]] = portion[:, 0]
            else:
                results[:, agents] = portion
        return results

    def _of_object(self, agent: int, part: "Part", points: Array) -> Array:
        cost = self.objects[agent]
        if part == "hessian" and not callable(getattr(type(cost), "hessian", None)):
            return symmetrised(gradient_slopes(lambda near: self._of_object(agent, "gradient", near), points, NUDGE))
        result = np.asarray(getattr(cost, part)(points))
        expected_shape = (len(points), *self.shape_of(part))
        if result.shape != expected_shape:
            raise UserCodeError(
                f"{type(cost).__name__}.{part} gave shape {result.shape} for points of shape "
                f"{points.shape}. It must give {expected_shape}: work along the last axis."
            )
        return result

    def _calls_for(self, part: "Part", *, has_many_points: bool = False) -> list["Call"]:
        llvm = self._suits_llvm and ((self._stepping and part == "gradient") or (has_many_points and part == "value"))
        if (part, llvm) not in self._calls:
            self._calls[part, llvm] = [self._compile(group, part, llvm=llvm) for group in self._groups]
        return self._calls[part, llvm]

    def _compile(self, group: list[int], part: "Part", *, llvm: bool) -> "Call":
        from agent.expressions.compiling import compile_part  # loads SymEngine

        specs = [self._expressions[agent] for agent in group]
        texts = tuple((spec.text, self.dimension, spec.position, spec.variables) for spec in specs)
        return compile_part(texts, part, smoothed=self._smoothed, llvm=llvm)


def _first_inputs(spec: CostSpec) -> list[float]:
    return [spec.arguments["values"][name] for name in spec.variables.inputs]


def _in_groups(agents: list[int], dimension: int) -> list[list[int]]:
    size = max(1, min(FORMULAS_PER_CALL, INPUTS_PER_CALL // dimension))
    return [agents[first : first + size] for first in range(0, len(agents), size)]
