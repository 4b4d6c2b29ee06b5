"""Which constraints bind at the optimum, and how far the agents are outside them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agent.arrays import Array
from agent.constraints.region import Region
from agent.constraints.spec import BALL, BOX, HALFSPACE, ConstraintSpec
from agent.errors import join_some
from scenarios.setup import RunSetup

TOUCHING = 1e-8  # a constraint binds if the optimum is this near to its edge, relative to 1 + the optimum's length
NUMBERS_AT_ONCE = 10**6


class Binding(NamedTuple):
    agent: str | None  # None for a common constraint
    constraint: str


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
            binding += [Binding(owner, words) for words in _in_words(spec, touches)]
    return list(dict.fromkeys(binding))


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
    return f"[{join_some([f'{number:g}' for number in numbers], 6)}]"
