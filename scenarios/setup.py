"""All that is known of a run before it starts."""

import hashlib
import json
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, TypeVar

import msgspec
import numpy as np

from agent.algorithms import ALGORITHMS
from agent.algorithms import BUILT_IN as BUILT_IN_ALGORITHMS
from agent.algorithms.base import Algorithm
from agent.algorithms.parts.epochs import PATIENCE
from agent.arrays import Array
from agent.constraints.spec import ConstraintSpec
from agent.costs import BUILT_IN as BUILT_IN_COSTS
from agent.costs import is_plugin
from agent.costs.base import Scaling
from agent.links.settings import InLink, unlike
from agent.links.timing import to_seconds
from agent.spec import AgentSpec, Brief, RunSpec, changed
from agent.usercode import blaming_user_code
from scenarios.goals import Goal
from scenarios.graphs.digraph import Digraph
from scenarios.links.attacks import AttackEvent
from scenarios.loading import WrittenScenario
from scenarios.motion import Whereabouts
from scenarios.problems.starts import DrawnStarts
from scenarios.requirements import Requirement
from scenarios.schema import CheckedScenario

Fact = TypeVar("Fact")
NO_STEPS = np.empty(0, dtype=np.int64)
# What a setup works out once, and shares with its other seeds.
OF_ALL_SEEDS = ("links", "longest_delay", "patience", "cost_digest", "change_steps")


@dataclass(frozen=True)
class RunSetup:
    """All that is known of a run before it starts. Only the launcher has this: an agent gets its own brief."""

    written: WrittenScenario
    checked: CheckedScenario
    graph: Digraph
    spec: RunSpec
    agents: tuple[AgentSpec, ...]
    goal: Goal
    warnings: tuple[str, ...]
    coordinates: tuple[str, ...]
    rows: int  # of data, over all agents
    drifts: bool  # the goal can change at every step: by its own expressions, or because some cost depends on the time
    scaling: Scaling | None  # where the data were standardised
    parameters: Mapping[str, Any]  # of the algorithm, for each agent that does not set its own
    attacks: tuple[AttackEvent, ...]
    further_frame_width: int  # that the algorithm has derived from the problem
    may_end_early: bool  # run.until_settled is set, and nothing can change later that has not shown yet
    motion: Whereabouts
    metrics: tuple[str, ...]
    judge: str | None  # the metric that decides whether it has converged
    requirements: tuple[Requirement, ...]
    drawn_starts: DrawnStarts | None  # None unless the starts are all that the seed decides before the run
    _worked_out: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    @property
    def name(self) -> str:
        return self.checked.name or "scenario"

    @cached_property
    def brief(self) -> Brief:
        """Gives one brief for stepping all the agents together."""
        return Brief(self.spec, self.agents)

    @property
    def algorithm(self) -> type[Algorithm]:
        return ALGORITHMS[self.spec.algorithm]

    @property
    def moves(self) -> bool:
        """Whether the goal changes as the run goes on."""
        return self.drifts or (self.goal.needs_solving and len(self.change_steps) > 0)

    @cached_property
    def change_steps(self) -> Array:
        """The steps at which some agent's readings take effect, in order."""
        steps = [agent.cost.readings.steps for agent in self.agents if agent.cost.readings]
        return np.unique(np.concatenate(steps)) if steps else NO_STEPS

    @cached_property
    def steps_to_solve(self) -> list[int]:
        """Those at which a moving optimum is found before the run. Between them it stands still, unless it drifts."""
        return sorted({0, *self.change_steps.tolist(), *(self.spec.sampled_steps() if self.drifts else ())})

    @cached_property
    def patience(self) -> float:
        """The seconds of silence after which the last of the agents drops a link, before any doubling."""
        return float(max(np.max(agent.parameters.get(PATIENCE, math.inf)) for agent in self.agents))

    @property
    def dimension(self) -> int:
        return len(self.agents[0].x0)

    @cached_property
    def links(self) -> list[tuple[InLink, str]]:
        """Each link with its target, in the order that the engines use."""
        return [(link, agent.id) for agent in self.agents for link in agent.links]

    def redrawn(self, starts: DrawnStarts, seed: int) -> "RunSetup":
        """Gives it under another seed, where that decides nothing but these starts."""
        shared = {name: getattr(self, name) for name in (*self.__dataclass_fields__, *OF_ALL_SEEDS)}
        if starts.are_in_the_costs:
            del shared["cost_digest"]
        twin = object.__new__(RunSetup)
        vars(twin).update(shared, spec=changed(self.spec, seed=seed), agents=starts.redrawn(self.agents, seed))
        return twin

    @property
    def family(self) -> int:
        """Equal for setups that were `redrawn` from one."""
        return id(self._worked_out)

    def for_all_seeds(self, key: Hashable, work_out: Callable[[], Fact]) -> Fact:
        """Gives a fact that no seed changes, and keeps it under that key for this setup's other seeds."""
        if key not in self._worked_out:
            self._worked_out[key] = work_out()
        return self._worked_out[key]

    @cached_property
    def longest_delay(self) -> int:
        """Gives the longest delay in steps."""
        with blaming_user_code():
            return max(link.longest_delay(self.spec.step_size) for link in unlike(self.brief.links))

    @cached_property
    def cost_digest(self) -> str:
        """Equal for two setups that pose the same problem."""
        problem = [
            self.dimension,
            [vars(agent.cost) for agent in self.agents],
            [vars(spec) for spec in self.spec.common_constraints],
            [[vars(spec) for spec in agent.own_constraints] for agent in self.agents],
            self.spec.l1,
        ]
        text = json.dumps(problem, default=lambda part: _digest(part) if isinstance(part, np.ndarray) else vars(part))
        return hashlib.sha256(text.encode()).hexdigest()

    @property
    def digest(self) -> str:
        """Equal for two setups whose agents are told the very same."""
        told = msgspec.to_builtins(self.brief, enc_hook=_digest)
        return hashlib.sha256(json.dumps(told).encode()).hexdigest()

    def constraints_of(self, agents: Sequence[int]) -> list[ConstraintSpec]:
        """The common ones, and then the own ones of the agents at those positions."""
        own = (spec for position in agents for spec in self.agents[position].own_constraints)
        return [*self.spec.common_constraints, *own]

    def time_of(self, step: int) -> float:
        """Gives the time of that step in seconds."""
        return to_seconds(step, self.spec.step_size)

    def alive_at(self, step: int) -> list[int]:
        """Gives their positions in `agents`."""
        return [position for position, agent in enumerate(self.agents) if not agent.is_crashed(step)]

    def attackers_at(self, step: int) -> list[str]:
        """The ids of those that are still attacking, in a run that ends at that step. One that repeats never stops."""
        if not self.attacks:
            return []
        last_frame = max(0, step - 1)
        attacking = {
            agent
            for agent, attack, _ in self.attacks
            if attack.window.covers(last_frame) or (attack.window.every and attack.window.first <= last_frame)
        }
        return [name for name in self.graph.ids if name in attacking]

    def judged_at(self, step: int) -> list[int]:
        """The positions of the agents that count, in a run that ends at that step: those alive and honest."""
        attackers = self.attackers_at(step)
        return [position for position in self.alive_at(step) if self.graph.ids[position] not in attackers]

    def judged_in(self, samples: Array) -> Array:
        """Gives what the goal applies to, from (..., agents, k): x, or each body's output less its offset."""
        size = self.dimension
        if not self.spec.has_bodies:
            return samples[..., :size]
        return np.where(np.isnan(samples[..., :1]), np.nan, samples[..., size : 2 * size] - self.formation)

    @cached_property
    def formation(self) -> Array:
        return np.array([agent.formation or (0.0,) * self.dimension for agent in self.agents])

    def targets_at(self, steps: Sequence[int]) -> Array | None:
        """Gives each agent's own target at those steps, as (steps, agents, n), if they have such."""
        return self.goal.targets(self.times_of(steps))

    def times_of(self, steps: Sequence[int]) -> Sequence[float]:
        return _in_seconds(tuple(steps), self.spec.step_size)


def _digest(array: Array) -> str:
    return hashlib.sha256(array.tobytes()).hexdigest()


@lru_cache(maxsize=8)  # the runs of a sweep all ask for the same
def _in_seconds(steps: tuple[int, ...], step_size: float) -> tuple[float, ...]:
    return tuple(to_seconds(step, step_size) for step in steps)


def replaced_built_ins(brief: Brief) -> list[str]:
    """Those that the brief names, and whose name a plugin has taken. Each is such as "algorithm newton"."""
    algorithm = brief.spec.algorithm
    is_replaced = any(each.name == algorithm and each is not ALGORITHMS[algorithm] for each in BUILT_IN_ALGORITHMS)
    kinds = sorted({agent.cost.kind for agent in brief.agents})
    costs = [f"cost {kind}" for kind in kinds if kind in BUILT_IN_COSTS and is_plugin(kind)]
    return [f"algorithm {algorithm}", *costs] if is_replaced else costs
