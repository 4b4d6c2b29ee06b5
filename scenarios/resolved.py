"""A scenario, checked and cut into one brief for each agent."""

import hashlib
import json
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from agent.algorithms import ALGORITHMS
from agent.algorithms import BUILT_IN as BUILT_IN_ALGORITHMS
from agent.algorithms.base import Algorithm
from agent.brief import Brief
from agent.constraints.spec import ConstraintSpec
from agent.costs import BUILT_IN as BUILT_IN_COSTS
from agent.costs import is_plugin
from agent.costs.base import Scaling
from agent.errors import InputError, located, suggest
from agent.links.settings import InLink
from agent.links.timing import to_steps
from agent.ranges import ANY
from agent.usercode import blaming_user_code
from scenarios import limits
from scenarios.events import InLinks
from scenarios.graphs.building import build_graph
from scenarios.graphs.digraph import Digraph
from scenarios.links.frame_size import with_frame_size
from scenarios.links.notes import notes_on_links
from scenarios.loading import WrittenScenario
from scenarios.problems.abilities import check_generators, check_regularisers, eases_outputs
from scenarios.problems.given_optimum import optimum_at, optimum_moves
from scenarios.problems.local import LocalProblems
from scenarios.schema import FORMAT, AlgorithmChoice, CheckedScenario, Run
from scenarios.sections import validate
from scenarios.tables.quantities import is_infinity, number_in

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
    scaling: Scaling | None = None  # where the data were standardised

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
        """In seconds, and rounded so that step 3 is at 0.3 and not at 0.30000000000000004."""
        return float(f"{step * self.common.step_size:.12g}")

    def alive_at(self, step: int) -> list[int]:
        """The agents' positions in `briefs`."""
        return [position for position, brief in enumerate(self.briefs) if not brief.is_crashed(step)]


def resolve(written: WrittenScenario) -> RunSetup:
    """Checks a scenario as a whole, reads its files, and cuts it into briefs. Raises an InputError if it is wrong."""
    with located(written.label):
        checked = _check_keys(written)
        run = checked.run
        steps = _count_steps(run)
        parameters, parameter_notes = _parameters(checked.algorithm)
        graph, graph_notes = build_graph(checked.graph, written, checked.seed)
        network = InLinks(checked, graph, written)
        algorithm = ALGORITHMS[checked.algorithm.name]
        algorithm.check_network({(edge.source, edge.target): edge.weight for edge in graph.edges}, run.step)
        check_regularisers(checked, algorithm)
        problem = LocalProblems(checked, graph, written)
        if algorithm.max_dimension:
            fix = "Its frames grow with their square: use fewer, or robust."
            limits.at_most(problem.dimension, algorithm.max_dimension, f"coordinates for {algorithm.name}", fix)
        if checked.problem.optimum is not None:
            optimum_at(checked.problem.optimum, problem.dimension, 0.0)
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
                algorithm=checked.algorithm.name,
                parameters=parameters,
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
                sets_differ=problem.sets.differ,
                eases_outputs=eased,
            )
            for position, name in enumerate(graph.ids)
        )
        check_generators(briefs, algorithm)
        briefs = with_frame_size(briefs)
        link_notes = [*network.notes, *notes_on_links(briefs, algorithm, run.duration)]
        if all(brief.is_crashed(steps) for brief in briefs):
            raise InputError("events: every agent has crashed at the end. Let one survive, or give an until.")
    replaced = [f"A plugin replaces the built-in {name}, and is what runs." for name in replaced_built_ins(briefs)]
    return RunSetup(
        written,
        checked,
        graph,
        briefs,
        warnings=(*written.notes, *replaced, *parameter_notes, *graph_notes, *link_notes, *problem.notes),
        coordinates=problem.coordinates,
        rows=problem.rows,
        moves=problem.moves or optimum_moves(checked.problem.optimum),
        scaling=problem.scaling,
    )


def replaced_built_ins(briefs: Sequence[Brief]) -> list[str]:
    """Those that the briefs name, and whose name a plugin has taken. Each is such as "algorithm newton"."""
    algorithm = briefs[0].algorithm
    is_replaced = any(each.name == algorithm and each is not ALGORITHMS[algorithm] for each in BUILT_IN_ALGORITHMS)
    kinds = sorted({brief.cost.kind for brief in briefs})
    costs = [f"cost {kind}" for kind in kinds if kind in BUILT_IN_COSTS and is_plugin(kind)]
    return [f"algorithm {algorithm}", *costs] if is_replaced else costs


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


def _parameters(choice: AlgorithmChoice) -> tuple[dict[str, float], list[str]]:
    """Another algorithm's parameter is let pass, so that one scenario can compare several."""
    if choice.name not in ALGORITHMS:
        raise InputError(
            f"algorithm.name: unknown algorithm '{choice.name}'. {suggest(choice.name, ALGORITHMS)} "
            "Your own needs its --plugin."
        )
    algorithm = ALGORITHMS[choice.name]
    parameters = {"gain": 1.0, **algorithm.defaults}
    own = {key.lower(): key for key in parameters}
    known = {"name", *own, *(key.lower() for other in ALGORITHMS.values() for key in other.defaults)}
    notes = []
    for key, value in choice:
        if key not in known:
            raise InputError(f"algorithm: unknown key '{key}'. {suggest(key, sorted(known))}")
        if key == "name" or value is None:
            continue
        if key not in own:
            notes.append(f"algorithm.{key} is not a parameter of {choice.name}, and was not used.")
            continue
        if is_infinity(value) and parameters[own[key]] == math.inf:  # such as patience = inf, which is its default
            continue
        try:
            parameters[own[key]] = number_in(algorithm.ranges.get(own[key], ANY), value)
        except ValueError as error:
            raise InputError(f"algorithm.{key}: {error}") from None
    return parameters, notes


def _fact(fact: str, graph: Digraph) -> list[Any]:
    """Each agent's value of something that its algorithm asks to be told."""
    if fact == "xi":
        return list(graph.left_eigenvector.tolist())
    listeners = Counter(edge.source for edge in graph.edges)
    return [float(listeners[name]) for name in graph.ids]
