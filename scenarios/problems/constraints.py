"""From problem.constraint and agents.ID.constraint to the sets that the agents are told."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from agent.constraints.region import bounds_of, count_inequalities
from agent.constraints.regulariser import Regulariser
from agent.constraints.spec import CURVE, ConstraintSpec
from agent.errors import InputError, located, name_agents
from agent.expressions.syntax import uses_name
from scenarios import limits
from scenarios.problem_schema import Constraint
from scenarios.problems.comparisons import COMPARISON, EQUALS, NotShownConvex
from scenarios.problems.constraint_tables import read_table
from scenarios.problems.feasibility import conflict_among
from scenarios.schema import CheckedScenario

COMMON = "problem.constraint"
USE_FEWER = "Use fewer, and give those that all agents share once, as problem.constraint."
SLIGHT_GAP = 1e-4  # a smaller one may come from rounded decimals
NEGLIGIBLE = 1e-12  # of a projected start's largest coordinate: a smaller one is a zero, with rounding


class AgentSets:
    """The constraints of a scenario, checked to have a point in common.

    Attributes:
        common: Those that every agent has.
        own: Each agent's further ones, by id. A common one that uses `i` differs by agent, and so is among these.
    """

    def __init__(self, checked: CheckedScenario, ids: Sequence[str], dimension: int) -> None:
        self._dimension = dimension
        self._inequalities = 0
        self._curves = 0
        for_all = list(_with_places(COMMON, checked.problem.constraint))
        by_position = [(place, each) for place, each in for_all if _uses_position(each)]
        common = [(place, each) for place, each in for_all if not _uses_position(each)]
        own = {name: [*by_position, *_own_with_places(checked, name)] for name in ids}
        _refuse_too_many([*common, *(each for written in own.values() for each in written)])
        with np.errstate(all="ignore"):
            self.common = self._read(common, 0, known=())
            self.own = {name: self._read(own[name], position, self.common) for position, name in enumerate(ids, 1)}
            is_given_by_agent = any(own.constraint for own in checked.agents.values())
            self._check_common_point(own_place="agents" if is_given_by_agent else COMMON)
        self.differ = any(self.own.values())
        self.most_inequalities = count_inequalities(self.common) + max(map(count_inequalities, self.own.values()))

    def nearest(self, name: str, start: tuple[float, ...]) -> tuple[float, ...]:
        """The point of an agent's set."""
        if not (specs := self.common + self.own[name]):
            return start
        regulariser = Regulariser(specs, (), self._dimension)
        with np.errstate(all="ignore"):
            point = regulariser.project(np.array(start))
        if regulariser.region.shape is None and tuple(point) != start:
            point[np.abs(point) < NEGLIGIBLE * np.abs(point).max()] = 0
        return tuple(point.tolist())

    def _read(
        self, written: Sequence[tuple[str, Constraint]], position: int, known: Sequence[ConstraintSpec]
    ) -> tuple[ConstraintSpec, ...]:
        """A text that is convex only within some bounds is read last, once those and the `known` ones are there."""
        specs: dict[int, list[ConstraintSpec]] = {}
        for number, (place, constraint) in enumerate(written):
            with located(place), suppress(NotShownConvex):
                specs[number] = self._counted(read_table(constraint, self._dimension, position))
        if len(specs) < len(written):
            bounds = bounds_of([*known, *(spec for each in specs.values() for spec in each)], self._dimension)
            for number, (place, constraint) in enumerate(written):
                if number not in specs:
                    with located(place):
                        specs[number] = self._counted(read_table(constraint, self._dimension, position, bounds))
        return tuple(spec for number in sorted(specs) for spec in specs[number])

    def _counted(self, specs: list[ConstraintSpec]) -> list[ConstraintSpec]:
        self._curves += sum(spec.kind == CURVE for spec in specs)
        self._inequalities += count_inequalities(specs)
        limits.at_most(self._inequalities, limits.INEQUALITIES, "inequalities", USE_FEWER)
        limits.at_most(self._curves, limits.CURVES, "curved inequalities", USE_FEWER)
        return specs

    def _check_common_point(self, own_place: str) -> None:
        sets = {f"agents.{name}": specs for name, specs in self.own.items() if specs}
        culprits, gap = conflict_among({COMMON: self.common, **sets}, self._dimension)
        by_how_much = f"The gap is at least {gap:.2g}{', so a constant may be rounded' if gap < SLIGHT_GAP else ''}."
        match culprits:
            case []:
                return
            case [alone]:
                place = COMMON if COMMON in (alone, own_place) else f"{alone}.constraint"
                raise InputError(
                    f"{place}: no point meets it. {by_how_much} Loosen one of its parts, or leave one out."
                )
            case conflict:
                agents = [name.removeprefix("agents.") for name in conflict if name != COMMON]
        whose = f"the set{'s' if len(agents) > 1 else ''} of {name_agents(agents)}"
        raise InputError(
            f"{own_place}: {f'{COMMON} and ' if COMMON in conflict else ''}{whose} have no point in common. "
            f"{by_how_much} Loosen one of them, such as the constraint of agent {agents[-1]}."
        )


def _refuse_too_many(written: Sequence[tuple[str, Constraint]]) -> None:
    """From their text alone, since reading so many would take long."""
    count = 0
    for place, constraint in written:
        count += max(1, sum(2 if sign in EQUALS else 1 for sign in COMPARISON.findall(constraint.text or "")))
        if count > limits.INEQUALITIES:
            with located(place):
                limits.at_most(count, limits.INEQUALITIES, "or more inequalities", USE_FEWER)


def _own_with_places(checked: CheckedScenario, name: str) -> Iterator[tuple[str, Constraint]]:
    return _with_places(f"agents.{name}.constraint", checked.agents[name].constraint if name in checked.agents else [])


def _with_places(key: str, written: Sequence[Constraint]) -> Iterator[tuple[str, Constraint]]:
    for number, constraint in enumerate(written, start=1):
        yield f"{key}[{number}]" if len(written) > 1 else key, constraint


def _uses_position(constraint: Constraint) -> bool:
    return uses_name(constraint.text, "i")
