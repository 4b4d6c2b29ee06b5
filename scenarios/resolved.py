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
from agent.costs import BUILT_IN as BUILT_IN_COSTS
from agent.costs import is_plugin
from agent.costs.base import Scaling
from agent.errors import InputError, at, suggest
from agent.links.settings import InLink
from agent.links.timing import to_steps
from agent.ranges import ANY
from scenarios import limits
from scenarios.events import InLinks
from scenarios.graphs.building import build_graph
from scenarios.graphs.digraph import Digraph
from scenarios.loading import ScenarioInput
from scenarios.problems.given_optimum import optimum_at, optimum_moves
from scenarios.problems.local import LocalProblems
from scenarios.problems.regularisers import check_honoured
from scenarios.schema import FORMAT, AlgorithmChoice, Document, validate
from scenarios.tables.quantities import is_infinity, number_in

SAMPLES = (100, 1000)  # fewer for large networks, so that a trajectory stays a few million numbers
SAMPLED_COORDINATES = 500_000


@dataclass(frozen=True)
class Setup:
    source: ScenarioInput
    document: Document
    graph: Digraph
    briefs: tuple[Brief, ...]
    warnings: tuple[str, ...]
    coordinates: tuple[str, ...]
    rows: int  # of data, over all agents
    moves: bool  # the optimum does: some cost depends on the time, or problem.optimum does
    scaling: Scaling | None = None  # where the data were standardised

    @property
    def name(self) -> str:
        return self.document.name or "scenario"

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
        return max(link.longest_delay(self.common.step_size) for link, _ in self.links)

    @cached_property
    def cost_digest(self) -> str:
        costs = json.dumps(
            [self.dimension, [brief.cost for brief in self.briefs], self.common.constraint, self.common.l1],
            default=lambda rows: hashlib.sha256(rows.tobytes()).hexdigest(),
        )
        return hashlib.sha256(costs.encode()).hexdigest()

    def time_of(self, step: int) -> float:
        return float(f"{step * self.common.step_size:.12g}")

    def alive_at(self, step: int) -> list[int]:
        return [position for position, brief in enumerate(self.briefs) if not brief.is_crashed(step)]


def resolve(source: ScenarioInput) -> Setup:
    with at(source.label):
        version = source.document.get("format", FORMAT)
        if isinstance(version, int) and version > FORMAT:
            raise InputError(f"format: {version} is newer than this release reads ({FORMAT}). Upgrade consensim.")
        document = validate(Document, source.document)
        run = document.run
        steps = to_steps(run.duration, run.step)
        with at("run.duration"):
            if steps == 0:
                raise InputError(f"{run.duration:g} s is less than one step of {run.step:g} s. Lengthen it.")
            limits.at_most(steps, limits.STEPS, "steps", "Shorten the run, or raise run.step.")
        parameters, parameter_notes = _parameters(document.algorithm)
        graph, graph_notes = build_graph(document.graph, source, document.seed)
        network = InLinks(document, graph)
        algorithm = ALGORITHMS[document.algorithm.name]
        algorithm.check_network({(edge.source, edge.target): edge.weight for edge in graph.edges}, run.step)
        check_honoured(document.problem, algorithm)
        problem = LocalProblems(document, graph, source)
        if algorithm.max_dimension:
            fix = "Its frames grow with their square: use fewer, or robust."
            limits.at_most(problem.dimension, algorithm.max_dimension, f"coordinates for {algorithm.name}", fix)
        if document.problem.optimum is not None:
            optimum_at(document.problem.optimum, problem.dimension, 0.0)
        told = {fact: _fact(fact, graph) for fact in algorithm.told}
        samples = run.samples or int(np.clip(SAMPLED_COORDINATES // (len(graph.ids) * problem.dimension), *SAMPLES))
        briefs = tuple(
            Brief(
                id=name,
                seed=document.seed,
                step_size=run.step,
                steps=steps,
                sample_every=math.ceil(steps / samples),
                algorithm=document.algorithm.name,
                parameters=parameters,
                cost=problem.costs[name],
                x0=problem.feasible_start(name),
                v0=problem.start(name, "v0"),
                links=tuple(network.in_links[name]),
                crashes=tuple(network.crashes[name]),
                told={fact: values[position] for fact, values in told.items()},
                constraint=problem.constraint,
                l1=problem.l1,
                pace=problem.pace(name),
            )
            for position, name in enumerate(graph.ids)
        )
        if all(brief.is_crashed(steps) for brief in briefs):
            raise InputError("events: every agent has crashed at the end. Let one survive, or give an until.")
    replaced = [f"A plugin replaces the built-in {name}, and is what runs." for name in replaced_built_ins(briefs)]
    return Setup(
        source,
        document,
        graph,
        briefs,
        warnings=(*source.notes, *replaced, *parameter_notes, *graph_notes, *network.notes, *problem.notes),
        coordinates=problem.coordinates,
        rows=problem.rows,
        moves=problem.moves or optimum_moves(document.problem.optimum),
        scaling=problem.scaling,
    )


def replaced_built_ins(briefs: Sequence[Brief]) -> list[str]:
    """Those that the briefs name, and whose name a plugin has taken. Each is such as "algorithm newton"."""
    algorithm = briefs[0].algorithm
    is_replaced = any(each.name == algorithm and each is not ALGORITHMS[algorithm] for each in BUILT_IN_ALGORITHMS)
    kinds = sorted(kind for kind in {brief.cost["kind"] for brief in briefs} if kind in BUILT_IN_COSTS)
    return [f"algorithm {algorithm}"] * is_replaced + [f"cost {kind}" for kind in kinds if is_plugin(kind)]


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
    if fact == "xi":
        return list(graph.left_eigenvector.tolist())
    listeners = Counter(edge.source for edge in graph.edges)
    return [float(listeners[name]) for name in graph.ids]
