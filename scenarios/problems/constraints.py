"""From problem.constraint and agents.ID.constraint to the sets that the briefs hold."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from agent.constraints.region import count_inequalities
from agent.constraints.regulariser import Regulariser
from agent.constraints.spec import CURVE, ConstraintSpec
from agent.errors import InputError, located, name_agents
from scenarios import limits
from scenarios.problem_schema import Constraint
from scenarios.problems.constraint_tables import read_table
from scenarios.problems.feasibility import conflict_among
from scenarios.schema import CheckedScenario

COMMON = "problem.constraint"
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
        with np.errstate(all="ignore"):
            self.common = self._read([(place, each) for place, each in for_all if not _uses_position(each)], 0)
            by_position = [(place, each) for place, each in for_all if _uses_position(each)]
            self.own = {}
            for position, name in enumerate(ids, start=1):
                written = checked.agents[name].constraint if name in checked.agents else []
                self.own[name] = self._read(
                    [*by_position, *_with_places(f"agents.{name}.constraint", written)], position
                )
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

    def _read(self, written: Sequence[tuple[str, Constraint]], position: int) -> tuple[ConstraintSpec, ...]:
        specs: list[ConstraintSpec] = []
        for place, constraint in written:
            with located(place):
                more = read_table(constraint, self._dimension, position)
                self._count(more)
            specs += more
        return tuple(specs)

    def _count(self, specs: list[ConstraintSpec]) -> None:
        self._curves += sum(spec.kind == CURVE for spec in specs)
        self._inequalities += count_inequalities(specs)
        fix = "Use fewer, and give those that all agents share once, as problem.constraint."
        limits.at_most(self._inequalities, limits.INEQUALITIES, "inequalities", fix)
        limits.at_most(self._curves, limits.CURVES, "curved inequalities", fix)

    def _check_common_point(self, own_place: str) -> None:
        sets = {f"agents.{name}": specs for name, specs in self.own.items() if specs}
        match conflict_among({COMMON: self.common, **sets}, self._dimension):
            case []:
                return
            case [alone]:
                place = COMMON if COMMON in (alone, own_place) else f"{alone}.constraint"
                raise InputError(f"{place}: no point meets it. Loosen one of its parts, or leave one out.")
            case conflict:
                agents = [name.removeprefix("agents.") for name in conflict if name != COMMON]
        whose = f"the set{'s' if len(agents) > 1 else ''} of {name_agents(agents)}"
        raise InputError(
            f"{own_place}: {f'{COMMON} and ' if COMMON in conflict else ''}{whose} have no point in common. "
            f"Loosen one of them, such as the constraint of agent {agents[-1]}."
        )


def _with_places(key: str, written: Sequence[Constraint]) -> Iterator[tuple[str, Constraint]]:
    for number, constraint in enumerate(written, start=1):
        yield f"{key}[{number}]" if len(written) > 1 else key, constraint


def _uses_position(constraint: Constraint) -> bool:
    return bool(re.search(r"(?i)\bi\b", constraint.text or ""))
