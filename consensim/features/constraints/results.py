"""Which constraints bind at the optimum, and how far the agents are outside them."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
from typing_extensions import TypedDict

from agent.arrays import Array
from agent.constraints.region import Region
from agent.constraints.spec import BALL, BOX, HALFSPACE, ConstraintSpec
from agent.errors import join_some
from consensim.analysis.verdicts.assessment import Assessment
from consensim.analysis.verdicts.feature import Feature
from consensim.reports.wording import MOST_IN_A_VECTOR, Line, ShownTable, number
from consensim.results.documents import Vector, plain
from consensim.results.run_data import RunData
from consensim.solver.optimum import Optimum
from consensim.solver.solutions import Solution
from scenarios.setup import RunSetup

TOUCHING = 1e-8  # a constraint binds if the optimum is this near to its edge, relative to 1 + the optimum's length
NUMBERS_AT_ONCE = 10**6
MOST_BINDING = 6


class Binding(TypedDict):
    agent: str | None  # None for a common constraint
    constraint: str


class ConstraintsSummary(TypedDict, total=False):
    constraint_violation: float | None
    binding_constraints: list[Binding]


class ConstraintsContext(TypedDict, total=False):
    violations: Vector  # at each sample


class ConstraintResults(Feature):
    summary_keys = ConstraintsSummary
    context_keys = ConstraintsContext

    def is_used(self, setup: RunSetup) -> bool:
        return bool(setup.constraints_of(range(len(setup.agents))))

    def is_in(self, result: RunData) -> bool:
        return "constraint_violation" in result.summary

    def foresee(self, setup: RunSetup, solution: Solution, optimum: Optimum) -> Mapping[str, Any]:
        return {"binding_constraints": binding_at(setup, solution.agents, optimum.point)}

    def foreseen_lines(self, check: Mapping[str, Any]) -> list[Line]:
        return _binding_lines(check["binding_constraints"])

    def findings(self, run: Assessment) -> Mapping[str, Any]:
        region = run.solution.cost.regulariser.region
        if not region.specs:  # only agents that have left had any
            return {}
        return ConstraintsSummary(constraint_violation=plain(violations(region, run.x[-1:]).item()))

    def details(self, run: Assessment) -> Mapping[str, Any]:
        return ConstraintsSummary(binding_constraints=binding_at(run.setup, run.alive, run.optimum.point))

    def context(self, run: Assessment) -> Mapping[str, Any]:
        region = run.solution.cost.regulariser.region
        return ConstraintsContext(violations=plain(violations(region, run.x)) if region.specs else None)

    def lines(self, result: RunData) -> list[Line]:
        summary = cast(ConstraintsSummary, result.summary)
        violation = summary["constraint_violation"]
        outside = [Line("outside a constraint by", number(violation))] if violation != 0 else []
        return [*outside, *_binding_lines(summary.get("binding_constraints", []))]

    def tables(self, result: RunData) -> list[ShownTable]:
        """Gives all that bind, where the lines cannot."""
        binding = cast(ConstraintsSummary, result.summary).get("binding_constraints", [])
        rows = [[owner_in_words(each["agent"]), each["constraint"]] for each in binding]
        table = ShownTable("Constraints that bind at the optimum", "summary.json", ["whose", "constraint"], rows)
        return [table] if len(rows) > MOST_BINDING else []


def _binding_lines(binding: Sequence[Binding]) -> list[Line]:
    """Only the first has a name."""
    texts = [f"{owner_in_words(each['agent'])}: {each['constraint']}" for each in binding]
    if len(texts) > MOST_BINDING:
        texts[MOST_BINDING - 1 :] = [f"and {len(texts) - MOST_BINDING + 1:,} more"]
    return [Line("" if position else "binding constraints", text) for position, text in enumerate(texts)]


@np.errstate(all="ignore")
def binding_at(setup: RunSetup, agents: Sequence[int], optimum: Array) -> list[Binding]:
    """Among the common constraints, and those of the agents at these positions."""
    if not np.isfinite(optimum).all():
        return []
    owned: list[tuple[str | None, ConstraintSpec]] = [(None, spec) for spec in setup.spec.common_constraints]
    owned += [(setup.agents[agent].id, spec) for agent in agents for spec in setup.agents[agent].own_constraints]
    binding = []
    for owner, spec in owned:
        touches = Region([spec], len(optimum)).excess(optimum[None])[0] >= -TOUCHING * (1 + np.linalg.norm(optimum))
        if touches.any():
            binding += [(owner, words) for words in _in_words(spec, touches)]
    return [Binding(agent=owner, constraint=words) for owner, words in dict.fromkeys(binding)]


@np.errstate(all="ignore")
def violations(region: Region, x: Array) -> Array:
    """At each sample of x, which is (samples, agents, n): the farthest that any agent is outside any constraint."""
    points = x.reshape(-1, x.shape[-1])
    is_there = np.isfinite(points).all(axis=1)
    present = points[is_there]
    numbers = present.size * (len(region.fixed_rows) + len(region.specs))
    by_point = np.zeros(len(points))
    by_point[is_there] = np.concatenate(
        [
            region.violation(chunk)
            for chunk in np.array_split(present, min(len(present), numbers // NUMBERS_AT_ONCE + 1))
        ]
    )
    return by_point.reshape(x.shape[:2]).max(axis=1)


def _in_words(spec: ConstraintSpec, touches: Array) -> list[str]:
    """`touches` has an entry for each of its rows."""
    given = spec.arguments
    if spec.kind == BOX:
        sides = [
            f"s{axis} {sign} {bound:g}"
            for key, sign in (("lower", ">="), ("upper", "<="))
            for axis, bound in enumerate(given[key], start=1)
            if np.isfinite(bound)
        ]
        is_one_equality = len(sides) == 2 and touches.all()
        if not (spec.written and (len(sides) == 1 or is_one_equality)):
            return [side for side, binds in zip(sides, touches, strict=True) if binds]
    if spec.written:
        return [spec.written]
    if spec.kind == BALL:
        return [f"norm(s - {_vector(given['centre'])}) <= {given['radius']:g}"]
    if spec.kind == HALFSPACE:
        return [f"dot({_vector(given['normal'])}, s) <= {given['offset']:g}"]
    rows = [row for row in np.flatnonzero(touches) if any(given["a"][row])]
    return [f"row {row + 1} of A: dot({_vector(given['a'][row])}, s) <= {given['b'][row]:g}" for row in rows]


def _vector(numbers: Sequence[float]) -> str:
    return f"[{join_some([f'{number:g}' for number in numbers], MOST_IN_A_VECTOR)}]"


def owner_in_words(agent: str | None) -> str:
    return "all agents" if agent is None else f"agent {agent}"


FEATURE = ConstraintResults()
