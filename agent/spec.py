"""What agents are told. None learns another's cost or constraint, who hears it, or the optimum."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from agent.arrays import Array
from agent.constraints.spec import ConstraintSpec
from agent.costs.spec import CostSpec
from agent.links.settings import InLink
from agent.links.timing import Window
from agent.plants import PlantSpec
from agent.plants.fleet import NO_BODIES, Widths

# Early steps are all sampled, since a run that blows up often does so there.
DENSE_SAMPLES = 50
EVERY_FIELD = "*"  # among those that are logged

Spec = TypeVar("Spec", "RunSpec", "AgentSpec", CostSpec)


@dataclass(frozen=True)
class Trigger:
    """An agent sends only if it has moved by more than threshold · exp(−decay · t), or its heartbeat is due."""

    threshold: float | None  # None where only the heartbeat, or the algorithm's own rule, decides
    decay: float = 0.0
    heartbeat: int | None = None  # in steps


@dataclass(frozen=True, kw_only=True)
class RunSpec:
    """What all the agents of a run share."""

    seed: int
    step_size: float  # h, in seconds. Throughout the code, a `step` is a number in the sequence, and never a size.
    steps: int  # how many the run has
    sample_every: int  # steps
    algorithm: str
    common_constraints: tuple[ConstraintSpec, ...] = ()
    l1: tuple[float, ...] = ()  # each agent's share of the penalty, for each coordinate
    trigger: Trigger | None = None
    mixes_by_weight: bool = False  # the links' weights stand in for Metropolis weights

    minibatch: int | None = None  # the rows that each gradient is drawn from
    gradient_noise: float = 0.0  # the standard deviation on each coordinate
    features: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # the keys of those that have a table
    logged: tuple[str, ...] = ()  # the fields of a sample that the observer needs at every step, and not only then

    # All agents must lay out their frames and their samples alike, so each is told these facts of the whole.
    most_inequalities: int = 0  # that any agent has
    sets_differ: bool = False  # some agent has a constraint of its own
    derived: tuple[str, ...] = ()  # what the algorithm has found to hold of the problem, in its own words
    body_widths: Widths = NO_BODIES  # the greatest of any agent's body
    position_width: int = 0  # the coordinates of a place, where places change and matter
    links_move: bool = False  # the changing distances decide whether links are there, or how good they are

    @property
    def samples_gradients(self) -> bool:
        return self.minibatch is not None or self.gradient_noise > 0

    @property
    def has_bodies(self) -> bool:
        return self.body_widths.state > 0

    def logged_among(self, fields: Mapping[str, int]) -> dict[str, int]:
        """Gives those of a sample's fields that are logged, each with its width."""
        return {name: width for name, width in fields.items() if name in self.logged or EVERY_FIELD in self.logged}

    def is_sampled(self, step: int) -> bool:
        return step % self.sample_every == 0 or step < DENSE_SAMPLES or step == self.steps

    def sampled_between(self, first: int, stop: int) -> Array:
        steps = np.arange(first, stop)
        return steps[(steps % self.sample_every == 0) | (steps < DENSE_SAMPLES) | (steps == self.steps)]

    def sampled_steps(self) -> list[int]:
        early = range(min(DENSE_SAMPLES, self.steps))
        regular = range(0, self.steps, self.sample_every)
        return sorted({*early, *regular, self.steps})


@dataclass(frozen=True, kw_only=True)
class AgentSpec:
    """What one agent is told of itself and of its in-links."""

    id: str
    parameters: Mapping[str, Any]
    cost: CostSpec
    x0: tuple[float, ...]
    v0: tuple[float, ...]
    links: tuple[InLink, ...]
    crashes: tuple[Window, ...] = ()
    told: Mapping[str, float] = field(default_factory=dict)  # what its algorithm asks to know beyond its in-links
    # For an algorithm that is told its present out-degree: the out-links that are absent at times. Each is written as
    # an in-link from its listener, and holds only the settings that say when.
    switching_out_links: tuple[InLink, ...] = ()
    own_constraints: tuple[ConstraintSpec, ...] = ()
    pace: float = 1.0  # the share of steps that it takes
    has_random_timing: bool = False  # it takes each step with that probability
    plant: PlantSpec | None = None
    formation: tuple[float, ...] = ()  # its body's offset from the common point
    # Where places change, an agent has a fixed position, or a path in t, or else is where its body is.
    position: tuple[float, ...] = ()
    path: str | None = None

    def is_crashed(self, step: int) -> bool:
        return bool(self.crashes) and any(window.covers(step) for window in self.crashes)


@dataclass(frozen=True)
class Brief:
    """A run, with those of its agents that are stepped together: one in an agent's process, and all in a batch."""

    spec: RunSpec
    agents: tuple[AgentSpec, ...]

    @cached_property
    def links(self) -> list[InLink]:
        """The agents' in-links, in the order that every array by link has."""
        return [link for agent in self.agents for link in agent.links]


def changed(spec: Spec, **fields: Any) -> Spec:
    """As `dataclasses.replace`, and several times as quick, for the specs that a sweep makes for each seed."""
    twin = object.__new__(type(spec))
    vars(twin).update(vars(spec), **fields)
    return twin
