"""A scenario, checked and cut into one brief for each agent."""

import hashlib
import json
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from agent.algorithms import ALGORITHMS
from agent.algorithms import BUILT_IN as BUILT_IN_ALGORITHMS
from agent.algorithms.base import Algorithm
from agent.algorithms.baselines.trimmed_mean import TrimmedMean
from agent.arrays import Array
from agent.brief import Brief
from agent.constraints.spec import ConstraintSpec
from agent.costs import BUILT_IN as BUILT_IN_COSTS
from agent.costs import is_plugin
from agent.costs.base import Scaling
from agent.costs.expressions.syntax import uses_name
from agent.errors import InputError, located
from agent.links.effects.varying import Expression
from agent.links.settings import InLink
from agent.links.timing import to_seconds, to_steps
from agent.usercode import blaming_user_code
from scenarios import limits
from scenarios.events import InLinks
from scenarios.graphs.building import build_graph
from scenarios.graphs.digraph import Digraph
from scenarios.graphs.robustness import doubts_about_trim
from scenarios.links.attacks import Attack
from scenarios.links.frame_size import with_frame_size
from scenarios.links.notes import notes_on_links
from scenarios.loading import WrittenScenario
from scenarios.method import Method
from scenarios.problems.abilities import check_generators, check_regularisers, eases_outputs
from scenarios.problems.given_optimum import optimum_at, optimum_moves, targets_of
from scenarios.problems.local import LocalProblems
from scenarios.schema import FORMAT, CheckedScenario, Goal, Run
from scenarios.sections import validate

# Large networks get fewer samples by default, so that a trajectory stays a few million numbers.
FEWEST_SAMPLES = 100
MOST_SAMPLES = 1000
SAMPLED_COORDINATES = 500_000


@dataclass(frozen=True)
class RunSetup:
    """All that is known of a run before it starts. Only the launcher has this: an agent gets its own brief."""

    written: WrittenScenario
    checked: CheckedScenario
    graph: Digraph
    briefs: tuple[Brief, ...]
    warnings: tuple[str, ...]
    coordinates: tuple[str, ...]
    rows: int  # of data, over all agents
    moves: bool  # the optimum does: some cost depends on the time, or problem.optimum does
    scaling: Scaling | None  # where the data were standardised
    parameters: Mapping[str, float]  # of the algorithm, for each agent that does not set its own
    attacks: tuple[Attack, ...]
    may_end_early: bool  # run.until_settled is set, and nothing can change later that has not shown yet
    targets: tuple[tuple[str, list[Any]], ...]  # each agent's as written, with its key, if they are the goal

    @property
    def name(self) -> str:
        return self.checked.name or "scenario"

    @property
    def common(self) -> Brief:
        """A brief to read the settings from that all share: step, steps, algorithm and sampling."""
        return self.briefs[0]

    @property
    def algorithm(self) -> type[Algorithm]:
        return ALGORITHMS[self.common.algorithm]

    @cached_property
    def goal(self) -> Goal:
        return self.checked.goal

    @property
    def dimension(self) -> int:
        return len(self.common.x0)

    @property
    def links(self) -> list[tuple[InLink, str]]:
        """Each link with its target, in the order that the engines use."""
        return [(link, brief.id) for brief in self.briefs for link in brief.links]

    @cached_property
    def longest_delay(self) -> int:
        """In steps."""
        with blaming_user_code():
            return max(link.longest_delay(self.common.step_size) for link, _ in self.links)

    @cached_property
    def cost_digest(self) -> str:
        """Equal for two setups that pose the same problem."""
        problem = [
            self.dimension,
            [vars(brief.cost) for brief in self.briefs],
            [vars(spec) for spec in self.common.common_constraints],
            [[vars(spec) for spec in brief.own_constraints] for brief in self.briefs],
            self.common.l1,
        ]
        text = json.dumps(problem, default=lambda rows: hashlib.sha256(rows.tobytes()).hexdigest())
        return hashlib.sha256(text.encode()).hexdigest()

    def constraints_of(self, agents: Sequence[int]) -> list[ConstraintSpec]:
        """The common ones, and then the own ones of the agents at those positions."""
        own = (spec for position in agents for spec in self.briefs[position].own_constraints)
        return [*self.common.common_constraints, *own]

    def time_of(self, step: int) -> float:
        """In seconds."""
        return to_seconds(step, self.common.step_size)

    def alive_at(self, step: int) -> list[int]:
        """The agents' positions in `briefs`."""
        return [position for position, brief in enumerate(self.briefs) if not brief.is_crashed(step)]

    def attackers_at(self, step: int) -> list[str]:
        """The ids of those that are still attacking, in a run that ends at that step. One that repeats never stops."""
        last_frame = max(0, step - 1)
        lying = {
            agent
            for agent, lie, _ in self.attacks
            if lie.window.covers(last_frame) or (lie.window.every and lie.window.first <= last_frame)
        }
        return [name for name in self.graph.ids if name in lying]

    def judged_at(self, step: int) -> list[int]:
        """The positions of the agents that count, in a run that ends at that step: those alive and honest."""
        attackers = self.attackers_at(step)
        return [position for position in self.alive_at(step) if self.graph.ids[position] not in attackers]

    def targets_at(self, step: int) -> Array:
        """As (agents, n)."""
        time = self.time_of(step) if self.moves else 0.0
        if time not in self._targets_by_time:
            with located(self.written.label):
                points = [
                    optimum_at(given, self.dimension, time, place, position)
                    for position, (place, given) in enumerate(self.targets, start=1)
                ]
            self._targets_by_time[time] = np.array(points)
        return self._targets_by_time[time]

    @cached_property
    def _targets_by_time(self) -> dict[float, Array]:
        return {}


def resolve(written: WrittenScenario) -> RunSetup:
    """Checks a scenario as a whole, reads its files, and cuts it into briefs. Raises an InputError if it is wrong."""
    with located(written.label):
        checked = _check_keys(written)
        run = checked.run
        steps = _count_steps(run)
        method = Method(checked)
        graph, graph_notes = build_graph(checked.graph, written, checked.seed, may_be_led=checked.goal != "optimum")
        network = InLinks(checked, graph, written)
        algorithm = method.algorithm
        method.check_mixing(graph)
        algorithm.check_network({(edge.source, edge.target): edge.weight for edge in graph.edges}, run.step)
        check_regularisers(checked, algorithm)
        problem = LocalProblems(checked, graph, written)
        if algorithm.max_dimension:
            fix = "Its frames grow with their square: use fewer, or robust."
            limits.at_most(problem.dimension, algorithm.max_dimension, f"coordinates for {algorithm.name}", fix)
        if checked.problem.optimum is not None and checked.goal == "optimum":
            optimum_at(checked.problem.optimum, problem.dimension, 0.0)
        targets = targets_of(checked, graph.ids) if checked.goal == "targets" else []
        told = {fact: _fact(fact, graph) for fact in algorithm.told}
        affordable_samples = SAMPLED_COORDINATES // (len(graph.ids) * problem.dimension)
        samples = run.samples or int(np.clip(affordable_samples, FEWEST_SAMPLES, MOST_SAMPLES))
        eased = eases_outputs(list(problem.costs.values()), algorithm)
        briefs = tuple(
            Brief(
                id=name,
                seed=checked.seed,
                step_size=run.step,
                steps=steps,
                sample_every=math.ceil(steps / samples),
                algorithm=method.name,
                parameters=method.own_parameters.get(name, method.parameters),
                cost=problem.costs[name],
                x0=problem.feasible_start(name),
                v0=problem.start(name, "v0"),
                links=tuple(network.in_links[name]),
                crashes=tuple(network.crashes[name]),
                told={fact: values[position] for fact, values in told.items()},
                common_constraints=problem.sets.common,
                own_constraints=problem.sets.own[name],
                l1=problem.l1,
                pace=problem.pace(name),
                trigger=method.trigger,
                mixes_by_weight=method.mixes_by_weight,
                most_inequalities=problem.sets.most_inequalities,
                sets_differ=problem.sets.differ,
                eases_outputs=eased,
            )
            for position, name in enumerate(graph.ids)
        )
        check_generators(briefs, algorithm)
        briefs = with_frame_size(briefs)
        network.attacks.check(briefs)
        if algorithm is TrimmedMean:
            method.notes += doubts_about_trim(graph, int(max(brief.parameters["trim"] for brief in briefs)))
        link_notes = [*network.notes, *notes_on_links(briefs, algorithm, run.duration)]
        if all(brief.is_crashed(steps) for brief in briefs):
            raise InputError("events: every agent has crashed at the end. Let one survive, or give an until.")
    replaced = [f"A plugin replaces the built-in {name}, and is what runs." for name in replaced_built_ins(briefs)]
    goal_moves = problem.moves if checked.goal == "optimum" else any(optimum_moves(given) for _, given in targets)
    moves = goal_moves or optimum_moves(checked.problem.optimum)
    unforeseeable = _depends_on_time(briefs, costs_move=problem.moves, goal_moves=moves) if run.until_settled else None
    if unforeseeable:
        link_notes.append(f"The run will not end early, because {unforeseeable} on t, and could change at any time.")
    setup = RunSetup(
        written,
        checked,
        graph,
        briefs,
        warnings=(*written.notes, *replaced, *method.notes, *graph_notes, *link_notes, *problem.notes),
        coordinates=problem.coordinates,
        rows=problem.rows,
        moves=moves,
        may_end_early=run.until_settled and not unforeseeable,
        scaling=problem.scaling,
        parameters=method.parameters,
        attacks=tuple(network.attacks.all),
        targets=tuple(targets),
    )
    if not setup.judged_at(steps):
        raise InputError(f"{written.label}: events: at the end every agent has crashed or attacks. Let one be neither.")
    if targets:
        setup.targets_at(0)
    return setup


def replaced_built_ins(briefs: Sequence[Brief]) -> list[str]:
    """Those that the briefs name, and whose name a plugin has taken. Each is such as "algorithm newton"."""
    algorithm = briefs[0].algorithm
    is_replaced = any(each.name == algorithm and each is not ALGORITHMS[algorithm] for each in BUILT_IN_ALGORITHMS)
    kinds = sorted({brief.cost.kind for brief in briefs})
    costs = [f"cost {kind}" for kind in kinds if kind in BUILT_IN_COSTS and is_plugin(kind)]
    return [f"algorithm {algorithm}", *costs] if is_replaced else costs


def _depends_on_time(briefs: Sequence[Brief], *, costs_move: bool, goal_moves: bool) -> str | None:
    """In words, what does so to the end of the run. An event that ends is simply waited for."""
    if costs_move or goal_moves:
        return "a cost depends" if costs_move else "the goal depends"
    for link in (link for brief in briefs for link in brief.links):
        lasting = [change.settings for change in link.changes if change.window.never_ends]
        if any(isinstance(value, Expression) for faults in (link.faults, *lasting) for value in faults.values()):
            return "a link's setting depends"
        if any(lie.window.never_ends and uses_name(lie.sends, "t") for lie in link.lies):
            return "an attack depends"
    return None


def _check_keys(written: WrittenScenario) -> CheckedScenario:
    version = written.document.get("format", FORMAT)
    if isinstance(version, int) and version > FORMAT:
        raise InputError(f"format: {version} is newer than this release reads ({FORMAT}). Upgrade consensim.")
    return validate(CheckedScenario, written.document)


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
