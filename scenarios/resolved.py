"""A scenario, checked and cut into what each agent is told."""

import hashlib
import json
import math
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, TypeVar

import msgspec
import numpy as np

from agent.algorithms import ALGORITHMS
from agent.algorithms import BUILT_IN as BUILT_IN_ALGORITHMS
from agent.algorithms.base import Algorithm
from agent.algorithms.local import PRESENT_OUT_DEGREE
from agent.algorithms.parts.epochs import PATIENCE
from agent.arrays import Array
from agent.constraints.spec import ConstraintSpec
from agent.costs import BUILT_IN as BUILT_IN_COSTS
from agent.costs import is_plugin
from agent.costs.base import Scaling
from agent.errors import InputError, located
from agent.expressions.syntax import uses_name
from agent.links.effects.varying import Expression
from agent.links.settings import InLink
from agent.links.timing import to_seconds, to_steps
from agent.spec import AgentSpec, Brief, RunSpec
from agent.usercode import blaming_user_code
from scenarios import limits
from scenarios.events import InLinks
from scenarios.goals import Goal, goal_of, kind_of_goal
from scenarios.graphs.digraph import Digraph
from scenarios.graphs.robustness import doubts_about_trim
from scenarios.links.attacks import AttackEvent
from scenarios.links.notes import notes_on_links
from scenarios.links.switching import switching_out_links
from scenarios.links.trial import notes_on_memory, with_frame_size
from scenarios.loading import WrittenScenario
from scenarios.method import Method
from scenarios.metrics import read_metrics
from scenarios.motion import Motion
from scenarios.places.network import build_graph, is_random
from scenarios.problems.abilities import (
    check_convexity,
    check_generators,
    check_regularisers,
    check_sampling,
    eases_outputs,
    suits_a_barrier,
)
from scenarios.problems.bodies import AgentBodies
from scenarios.problems.local import LocalProblems
from scenarios.problems.starts import DrawnStarts
from scenarios.schema import FORMAT, CheckedScenario, Run
from scenarios.sections import validate

# Large networks get fewer samples by default, so that a trajectory stays a few million numbers.
FEWEST_SAMPLES = 100
MOST_SAMPLES = 1000
SAMPLED_COORDINATES = 500_000

Fact = TypeVar("Fact")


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
    moves: bool  # the goal does: by its own expressions, or because some cost depends on the time
    scaling: Scaling | None  # where the data were standardised
    parameters: Mapping[str, Any]  # of the algorithm, for each agent that does not set its own
    attacks: tuple[AttackEvent, ...]
    may_end_early: bool  # run.until_settled is set, and nothing can change later that has not shown yet
    motion: Motion
    metrics: tuple[str, ...]
    judge: str | None  # the metric that decides whether it has converged
    drawn_starts: DrawnStarts | None  # None unless the starts are all that the seed decides before the run
    _worked_out: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    @property
    def name(self) -> str:
        return self.checked.name or "scenario"

    @property
    def brief(self) -> Brief:
        """Gives one brief for stepping all the agents together."""
        return Brief(self.spec, self.agents)

    @property
    def algorithm(self) -> type[Algorithm]:
        return ALGORITHMS[self.spec.algorithm]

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

    def with_seed(self, seed: int) -> "RunSetup":
        """The same scenario under another seed. Where that can be done without checking it again, it is."""
        if seed == self.spec.seed:
            return self
        if self.drawn_starts is None:
            return resolve(self.written.with_settings({"seed": seed}))
        twin = replace(self, spec=replace(self.spec, seed=seed), agents=self.drawn_starts.redrawn(self.agents, seed))
        vars(twin).update(
            {name: getattr(self, name) for name in ("links", "longest_delay", "patience", "cost_digest", "_worked_out")}
        )
        return twin

    def for_all_seeds(self, key: Hashable, work_out: Callable[[], Fact]) -> Fact:
        """Gives a fact that no seed changes, and keeps it under that key for this setup's other seeds."""
        if key not in self._worked_out:
            self._worked_out[key] = work_out()
        return self._worked_out[key]

    @cached_property
    def longest_delay(self) -> int:
        """Gives the longest delay in steps."""
        with blaming_user_code():
            return max(link.longest_delay(self.spec.step_size) for link, _ in self.links)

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
        text = json.dumps(problem, default=lambda rows: hashlib.sha256(rows.tobytes()).hexdigest())
        return hashlib.sha256(text.encode()).hexdigest()

    @property
    def digest(self) -> str:
        """Equal for two setups whose agents are told the very same."""
        told = msgspec.to_builtins(self.brief, enc_hook=lambda array: hashlib.sha256(array.tobytes()).hexdigest())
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
        return samples[..., size : 2 * size] - self.formation

    @cached_property
    def formation(self) -> Array:
        return np.array([agent.formation or (0.0,) * self.dimension for agent in self.agents])

    def targets_at(self, steps: Sequence[int]) -> Array | None:
        """Gives each agent's own target at those steps, as (steps, agents, n), if they have such."""
        return self.goal.targets(self.times_of(steps))

    def times_of(self, steps: Sequence[int]) -> Sequence[float]:
        return _in_seconds(tuple(steps), self.spec.step_size)


@lru_cache(maxsize=8)  # the runs of a sweep all ask for the same
def _in_seconds(steps: tuple[int, ...], step_size: float) -> tuple[float, ...]:
    return tuple(to_seconds(step, step_size) for step in steps)


def resolve(written: WrittenScenario) -> RunSetup:
    """Checks a scenario as a whole, reads its files, and specifies each agent. Raises an InputError if it is wrong."""
    written = replace(written, uses={})
    with located(written.label):
        checked = _check_keys(written)
        run = checked.run
        steps = _count_steps(run)
        method = Method(checked)
        graph, places, graph_notes = build_graph(checked, written, may_be_led=not kind_of_goal(checked).needs_solving)
        algorithm = method.algorithm
        method.check_mixing(graph)
        method.check_reverse_links(graph)
        algorithm.check_network({(edge.source, edge.target): edge.weight for edge in graph.edges}, run.step)
        check_regularisers(checked, algorithm)
        problem = LocalProblems(checked, graph, written)
        if algorithm.max_dimension:
            fix = "Its frames grow with their square: use fewer, or robust."
            limits.at_most(problem.dimension, algorithm.max_dimension, f"coordinates for {algorithm.name}", fix)
        method.fit_shapes(problem.dimension)
        bodies = AgentBodies(checked, graph.ids, problem.dimension)
        motion = Motion(
            places, graph.ids, lambda name: tuple(bodies.first_output(name, problem.feasible_start(name)).tolist())
        )
        network = InLinks(checked, graph, written, motion.span_of)
        goal = goal_of(checked, graph.ids, problem.dimension, written.label)
        metrics, judge = read_metrics(checked, has_a_place=goal.is_a_place, has_a_minimiser=goal.needs_solving)

        affordable_samples = SAMPLED_COORDINATES // (len(graph.ids) * problem.dimension)
        samples = run.samples or int(np.clip(affordable_samples, FEWEST_SAMPLES, MOST_SAMPLES))
        spec = RunSpec(
            seed=checked.seed,
            step_size=run.step,
            steps=steps,
            sample_every=math.ceil(steps / samples),
            algorithm=method.name,
            common_constraints=problem.sets.common,
            l1=problem.l1,
            trigger=method.trigger,
            mixes_by_weight=method.mixes_by_weight,
            minibatch=method.minibatch,
            gradient_noise=method.gradient_noise,
            body_widths=bodies.widest,
            most_inequalities=problem.sets.most_inequalities,
            sets_differ=problem.sets.differ,
            eases_outputs=eases_outputs(list(problem.costs.values()), algorithm),
        )
        spec, agents = motion.told(spec, _agent_specs(graph, method, problem, network, bodies, motion))
        if algorithm.solves_subproblems and suits_a_barrier(Brief(spec, agents)):
            spec = replace(spec, follows_barrier=True)
        brief = Brief(spec, agents)
        check_generators(brief.agents, algorithm)
        method.notes += [*check_sampling(brief, algorithm), *check_convexity(brief, algorithm)]
        if any(agent.has_random_timing for agent in brief.agents) and all(agent.pace == 1 for agent in brief.agents):
            method.notes.append("Random timing changes nothing, because every pace is 1. Set problem.pace below that.")
        brief = with_frame_size(brief)
        with blaming_user_code():
            method.fit_patience(brief)
        network.attacks.check(brief)
        if algorithm.seeks == "resilience" and "trim" in method.parameters:
            method.notes += doubts_about_trim(graph, int(max(agent.parameters["trim"] for agent in brief.agents)))
        link_notes = [*network.notes, *notes_on_links(brief, algorithm, run.duration), *notes_on_memory(brief)]
        if all(agent.is_crashed(steps) for agent in brief.agents):
            raise InputError("events: every agent has crashed at the end. Let one survive, or give an until.")

    replaced = [f"A plugin replaces the built-in {name}, and is what runs." for name in replaced_built_ins(brief)]
    unforeseeable = _depends_on_time(brief, goal, costs_move=problem.moves) if run.until_settled else None
    if unforeseeable:
        link_notes.append(f"The run will not end early, because {unforeseeable} on t, and could change at any time.")
    if run.until_settled and judge:
        link_notes.append("The run will not end early, because run.judge goes by its last fifth.")
    seed_shapes_the_problem = is_random(checked.graph) or network.uses_seed or problem.uses_seed or spec.links_move
    setup = RunSetup(
        written,
        checked,
        graph,
        spec,
        brief.agents,
        goal,
        warnings=(*written.notes, *replaced, *method.notes, *graph_notes, *link_notes, *problem.notes),
        coordinates=problem.coordinates,
        rows=problem.rows,
        moves=goal.moves or (goal.needs_solving and problem.moves),
        scaling=problem.scaling,
        parameters=method.parameters,
        attacks=tuple(network.attacks.all),
        may_end_early=run.until_settled and not (unforeseeable or judge),
        metrics=metrics,
        motion=motion,
        judge=judge,
        drawn_starts=None if seed_shapes_the_problem else problem.drawn_starts,
    )
    if not setup.judged_at(steps):
        raise InputError(f"{written.label}: events: at the end every agent has crashed or attacks. Let one be neither.")
    return setup


def _agent_specs(
    graph: Digraph, method: Method, problem: LocalProblems, network: InLinks, bodies: AgentBodies, motion: Motion
) -> tuple[AgentSpec, ...]:
    told = {fact: _fact(fact, graph) for fact in method.algorithm.told}
    in_links: Mapping[str, list[InLink]] = network.in_links
    if method.needs_more_of_links:
        degrees = {name: len(in_links[name]) for name in graph.ids}
        in_links = {name: [method.told_of(link, name, degrees) for link in in_links[name]] for name in graph.ids}
    switching = switching_out_links(in_links, links_move=motion.links_move) if PRESENT_OUT_DEGREE in told else {}
    return tuple(
        AgentSpec(
            id=name,
            parameters=method.own_parameters.get(name, method.parameters),
            cost=problem.costs[name],
            x0=problem.feasible_start(name),
            v0=problem.start(name, "v0"),
            links=tuple(in_links[name]),
            crashes=tuple(network.crashes[name]),
            told={fact: values[position] for fact, values in told.items()},
            switching_out_links=tuple(switching.get(name, ())),
            own_constraints=problem.sets.own[name],
            plant=bodies.plants.get(name),
            formation=bodies.formations.get(name, ()),
            pace=problem.pace(name),
            has_random_timing=problem.has_random_timing(name),
        )
        for position, name in enumerate(graph.ids)
    )


def replaced_built_ins(brief: Brief) -> list[str]:
    """Those that the brief names, and whose name a plugin has taken. Each is such as "algorithm newton"."""
    algorithm = brief.spec.algorithm
    is_replaced = any(each.name == algorithm and each is not ALGORITHMS[algorithm] for each in BUILT_IN_ALGORITHMS)
    kinds = sorted({agent.cost.kind for agent in brief.agents})
    costs = [f"cost {kind}" for kind in kinds if kind in BUILT_IN_COSTS and is_plugin(kind)]
    return [f"algorithm {algorithm}", *costs] if is_replaced else costs


def _depends_on_time(brief: Brief, goal: Goal, *, costs_move: bool) -> str | None:
    """In words, what does so to the end of the run. An event that ends is simply waited for."""
    if costs_move or goal.moves:
        return "a cost depends" if costs_move else "the goal depends"
    if brief.spec.links_move and any(agent.path for agent in brief.agents):
        return "a position depends"
    for link in brief.links:
        lasting = [change.settings for change in link.changes if change.window.never_ends]
        if any(
            isinstance(value, Expression) and uses_name(value.text, "t")
            for faults in (link.faults, *lasting)
            for value in faults.values()
        ):
            return "a link's setting depends"
        if any(attack.window.never_ends and uses_name(attack.sends, "t") for attack in link.attacks):
            return "an attack depends"
    return None


def _check_keys(written: WrittenScenario) -> CheckedScenario:
    version = written.document.get("format", FORMAT)
    if isinstance(version, int) and version > FORMAT:
        raise InputError(f"format: {version} is newer than this release reads ({FORMAT}). Upgrade consensim.")
    checked = validate(CheckedScenario, written.document)
    run = checked.run
    if run.steps is None:
        return checked
    if "duration" in run.model_fields_set:
        raise InputError("run: steps and duration both say how long the run is. Keep one.")
    return checked.model_copy(update={"run": run.model_copy(update={"duration": to_seconds(run.steps, run.step)})})


def _count_steps(run: Run) -> int:
    steps = to_steps(run.duration, run.step)
    with located("run.duration"):
        if steps == 0:
            raise InputError(f"{run.duration:g} s is less than one step of {run.step:g} s. Lengthen it.")
        limits.at_most(steps, limits.STEPS, "steps", "Shorten the run, or raise run.step.")
    return steps


def _fact(fact: str, graph: Digraph) -> list[Any]:
    """Each agent's value of something that its algorithm asks to be told."""
    if fact == "xi":
        return list(graph.left_eigenvector.tolist())
    listeners = Counter(edge.source for edge in graph.edges)
    return [float(listeners[name]) for name in graph.ids]
