"""Whether a user's own algorithm gives each agent the same numbers alone, as in its process, and in a batch."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from agent.algorithms import ALGORITHMS, BUILT_IN
from agent.arrays import Array, State
from agent.errors import UserCodeError
from agent.links.hold import ZeroOrderHold
from agent.plants import BUILT_IN as BUILT_IN_PLANTS
from agent.randomness import normals
from agent.spec import AgentSpec, Brief
from agent.step import Cohort
from agent.usercode import blaming_user_code
from scenarios.setup import RunSetup

AGENTS_PROBED = 3
STEPS_PROBED = 5
SCATTER = (0.1, 1.0)  # of the starts in each run, relative to 1 + their size. Equal starts would hide any mixing.
ROUNDING = 1e-7  # relative to the largest number in a part
# What is heard is nudged by this share. A number that follows so slight a nudge is on a jump, or is random.
NUDGE = 1e-12
CLEAR_OF_THE_NUDGE = 1e3  # times
_SENDING = "the decision to send, or the count of what is sent,"


def mixing_of_rows(setup: RunSetup, *, lets_exceptions_pass: bool = True) -> str | None:
    """Says which part an agent computes otherwise in a batch than alone, from the same start and the same frames.

    An exception gives no wrong number, and a run shows any that it meets. So by default the check lets one pass.
    """
    plants = sorted({agent.plant.kind for agent in setup.agents if agent.plant} - BUILT_IN_PLANTS.keys())
    suspects = [setup.algorithm.__name__] * (setup.algorithm not in BUILT_IN) + [f"the body {kind}" for kind in plants]
    if not suspects:
        return None
    briefs = _probed_briefs(setup)
    try:
        with np.errstate(all="ignore"), blaming_user_code():
            if (name := _first_mixed_part(briefs)) is None:
                return None
            among_agents = _first_mixed_part(briefs[:1]) or _first_mixed_part(briefs[1:])
    except UserCodeError as error:
        return None if lets_exceptions_pass else str(error)
    others = "other agents' rows" if among_agents else "the other runs of a sweep"
    return (
        f"{' or '.join(suspects)}: {among_agents or name} of an agent depends on {others}, so "
        "the engines would differ. Arrays are (runs, agents, k). The usual slip is a norm, sum, mean or max with no "
        "axis: give it axis=-1 and keepdims=True. Also index with [..., j], and draw from self.me.normal."
    )


def _probed_briefs(setup: RunSetup) -> list[Brief]:
    """Gives two runs of a few of the agents."""
    listeners = [agent for agent in setup.agents if agent.links][:AGENTS_PROBED]

    def scattered(agent: AgentSpec, run: int) -> AgentSpec:
        x0 = np.array(agent.x0)
        x0 += SCATTER[run] * (1 + np.abs(x0)) * normals(len(x0), "probed start", run, agent.id)
        return replace(agent, x0=tuple(x0.tolist()), crashes=())

    return [
        Brief(replace(setup.spec, seed=setup.spec.seed + run), tuple(scattered(agent, run) for agent in listeners))
        for run in range(len(SCATTER))
    ]


def _first_mixed_part(briefs: list[Brief]) -> str | None:
    """Holds each agent of each run, in a batch of all the briefs, against itself alone."""
    batch = Cohort(briefs)
    in_degrees = [len(agent.links) for agent in briefs[0].agents]
    targets = np.repeat(np.arange(len(in_degrees)), in_degrees)
    heard = []
    in_the_batch = [_parts(batch)]
    for _ in range(STEPS_PROBED):
        # Each link brings the frame of the next row. Any frames will do, so long as an agent gets the same alone.
        rows = np.arange(len(targets)) if batch.rows.addressed else targets
        heard.append(batch.frame[:, (rows + 1) % batch.frame.shape[1]])
        _advance(batch, heard[-1])
        in_the_batch.append(_parts(batch))

    for run, agent in np.ndindex(len(briefs), len(in_degrees)):
        alone = _Alone(briefs[run], agent, [frames[run, targets == agent] for frames in heard])
        nudged = None
        for step, (together, by_itself) in enumerate(zip(in_the_batch, alone.course(1), strict=True)):
            for name, own in by_itself.items():
                own_rows = np.flatnonzero(targets == agent) if _is_by_link(batch, name) else [agent]
                difference = _difference(alone.in_own_order(name, together[name][run, own_rows]), own[0])
                if not difference.any():
                    continue
                nudged = nudged or [list(alone.course(1 + sign * NUDGE)) for sign in (1, -1)]
                by_the_nudge = max(_difference(course[step][name], own).max() for course in nudged)
                if difference.max() > CLEAR_OF_THE_NUDGE * by_the_nudge:
                    return name
    return None


class _Alone:
    """One agent of a brief as its own process has it, which lists its own id first."""

    def __init__(self, brief: Brief, agent: int, heard: list[Array]) -> None:
        self._brief = Brief(brief.spec, (brief.agents[agent],))
        self._heard = heard
        self._ids = [agent, *(other for other in range(len(brief.agents)) if other != agent)]
        self._keyed = {_named(name) for name in ALGORITHMS[brief.spec.algorithm].keyed}

    def course(self, factor: float) -> Iterator[State]:
        """Gives its parts at each step, while all that it hears is multiplied by the factor."""
        cohort = Cohort([self._brief])
        cohort.hear_of(len(self._ids) - 1)
        layout = cohort.layout
        columns = [*range(layout.fixed_width), *(each for name in self._ids for each in layout.columns_of_id(name))]
        yield _parts(cohort)
        for frames in self._heard:
            _advance(cohort, factor * frames[None][..., columns])
            yield _parts(cohort)

    def in_own_order(self, name: str, part: Array) -> Array:
        return part[..., self._ids] if name in self._keyed else part


def _advance(cohort: Cohort, heard: Array) -> None:
    present = np.full((2, heard.shape[0] * heard.shape[1]), cohort.now.step)
    cohort.advance(heard, ZeroOrderHold(cohort.now.step, present[:1], present))


def _named(part: str) -> str:
    return f"the part '{part}'"


def _parts(cohort: Cohort) -> State:
    """Gives all that a step has made, by what a message calls it."""
    now = cohort.now
    recorded = np.split(cohort.sample(now), np.cumsum(list(cohort.fields.values()))[:-1], axis=-1)
    return {
        **{_named(name): part for name, part in now.state.items()},
        _SENDING: now.bits,
        **{f"the recorded '{name}'": part for name, part in zip(cohort.fields, recorded, strict=True)},
    }


def _is_by_link(cohort: Cohort, name: str) -> bool:
    return cohort.rows.addressed if name == _SENDING else name in map(_named, cohort.algorithm.by_link)


def _difference(one: Array, other: Array) -> Array:
    """It is zero where rounding explains it, where both are NaN, and where the two cannot be compared."""
    if one.shape != other.shape or not one.size:
        return np.zeros(1)
    one, other = one.astype(float), other.astype(float)
    allowed = ROUNDING * np.abs(np.nan_to_num([one, other], posinf=0, neginf=0)).max()
    is_alike = np.isclose(one, other, rtol=0, atol=allowed, equal_nan=True)
    return np.where(is_alike, 0, np.nan_to_num(np.abs(one - other), nan=np.inf))
