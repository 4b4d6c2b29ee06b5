"""All that one agent is told: no other agent's cost or constraint, no out-neighbours, no optimum."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from agent.constraints.spec import ConstraintSpec
from agent.costs.spec import CostSpec
from agent.links.effects.base import Course
from agent.links.effects.trace import Replay
from agent.links.effects.varying import Expression
from agent.links.lies import Lie
from agent.links.settings import Change, InLink
from agent.links.timing import Window

# Early steps are all sampled, since a run that blows up often does so there.
DENSE_SAMPLES = 50


@dataclass(frozen=True)
class Trigger:
    """An agent sends only if it has moved by more than threshold · exp(−decay · t), or its heartbeat is due."""

    threshold: float | None  # None where only the heartbeat, or the algorithm's own rule, decides
    decay: float = 0.0
    heartbeat: int | None = None  # in steps


@dataclass(frozen=True)
class Brief:
    id: str
    seed: int
    step_size: float  # h, in seconds. Throughout the code, a `step` is a number in the sequence, and never a size.
    steps: int  # how many the run has
    sample_every: int  # steps
    algorithm: str
    parameters: Mapping[str, float]
    cost: CostSpec
    x0: tuple[float, ...]
    v0: tuple[float, ...]
    links: tuple[InLink, ...]
    crashes: tuple[Window, ...] = ()  # its own
    told: Mapping[str, float] = field(default_factory=dict)  # what its algorithm asks to know beyond its in-links
    common_constraints: tuple[ConstraintSpec, ...] = ()
    own_constraints: tuple[ConstraintSpec, ...] = ()
    l1: tuple[float, ...] = ()  # its share of the penalty, for each coordinate
    pace: float = 1.0  # the share of steps that it takes
    trigger: Trigger | None = None
    mixes_by_weight: bool = False  # the links' weights stand in for Metropolis weights
    # All agents must lay out their frames and their samples alike, so each is told these facts of the whole.
    most_inequalities: int = 0  # that any agent has
    sets_differ: bool = False  # some agent has a constraint of its own
    eases_outputs: bool = False  # some generator's output is a state, since the price alone does not settle it

    @property
    def constraints(self) -> tuple[ConstraintSpec, ...]:
        return self.common_constraints + self.own_constraints

    def is_sampled(self, step: int) -> bool:
        return step % self.sample_every == 0 or step < DENSE_SAMPLES or step == self.steps

    def sampled_steps(self) -> list[int]:
        early = range(min(DENSE_SAMPLES, self.steps))
        regular = range(0, self.steps, self.sample_every)
        return sorted({*early, *regular, self.steps})

    def is_crashed(self, step: int) -> bool:
        return any(window.covers(step) for window in self.crashes)

    @classmethod
    def from_json(cls, fields: Mapping[str, Any]) -> Self:
        """The inverse of `dataclasses.asdict`, after a trip through JSON."""
        rebuilt = {
            "cost": CostSpec(**fields["cost"]),
            "links": tuple(map(_link_from_json, fields["links"])),
            "x0": tuple(fields["x0"]),
            "v0": tuple(fields["v0"]),
            "crashes": tuple(Window(*window) for window in fields["crashes"]),
            "common_constraints": tuple(ConstraintSpec(**spec) for spec in fields["common_constraints"]),
            "own_constraints": tuple(ConstraintSpec(**spec) for spec in fields["own_constraints"]),
            "l1": tuple(fields["l1"]),
            "trigger": fields["trigger"] and Trigger(**fields["trigger"]),
        }
        return cls(**{**fields, **rebuilt})


def _link_from_json(fields: Mapping[str, Any]) -> InLink:
    changes = (Change(Window(*each["window"]), _faults_from_json(each["settings"])) for each in fields["changes"])
    lies = (Lie(Window(*each["window"]), each["part"], each["sends"]) for each in fields["lies"])
    return InLink(fields["source"], fields["weight"], _faults_from_json(fields["faults"]), tuple(changes), tuple(lies))


def _faults_from_json(faults: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _course_from_json(value) if isinstance(value, dict) else value for name, value in faults.items()}


def _course_from_json(fields: Mapping[str, Any]) -> Course:
    if "text" in fields:
        return Expression(**fields)
    return Replay(**{**fields, "times": np.array(fields["times"]), "values": np.array(fields["values"])})
