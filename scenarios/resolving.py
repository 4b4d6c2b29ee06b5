"""From a scenario as it is written to a `RunSetup`: checking it as a whole, and cutting it into briefs."""

import gc
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from agent.algorithms import BUILT_IN
from agent.algorithms.base import Derived
from agent.algorithms.local import PRESENT_OUT_DEGREE
from agent.errors import InputError, located
from agent.expressions.syntax import uses_name
from agent.links.effects.varying import Expression
from agent.links.settings import InLink
from agent.links.timing import to_seconds, to_steps
from agent.spec import AgentSpec, Brief, RunSpec
from agent.usercode import blaming_user_code
from scenarios import limits
from scenarios.events import InLinks, switching_out_links
from scenarios.goals import Goal, goal_of, kind_of_goal
from scenarios.graphs.digraph import Digraph
from scenarios.graphs.robustness import doubts_about_trim
from scenarios.links.notes import notes_on_links
from scenarios.links.trial import notes_on_memory, with_frame_size
from scenarios.loading import WrittenScenario
from scenarios.measuring import read_measuring
from scenarios.method import Method
from scenarios.motion import Whereabouts
from scenarios.places.network import build_graph, is_random
from scenarios.problems.abilities import check_convexity, check_generators, check_regularisers, check_sampling
from scenarios.problems.bodies import AgentBodies
from scenarios.problems.local import LocalProblems
from scenarios.schema import FORMAT, CheckedScenario, Run
from scenarios.sections import validate
from scenarios.setup import RunSetup, replaced_built_ins

# Large networks get fewer samples by default, so that a trajectory stays a few million numbers.
FEWEST_SAMPLES = 100
MOST_SAMPLES = 1000
SAMPLED_COORDINATES = 500_000


class _Parts(NamedTuple):
    """The parts of a scenario, each read and checked by itself."""

    method: Method
    graph: Digraph
    graph_notes: list[str]
    problem: LocalProblems
    bodies: AgentBodies
    motion: Whereabouts
    network: InLinks


@contextmanager
def _without_collecting() -> Iterator[None]:
    """A large network is many objects and no garbage. The collector would walk them again and again as they come."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_collecting()
def resolve(written: WrittenScenario) -> RunSetup:
    """Checks a scenario as a whole, reads its files, and specifies each agent. Raises an InputError if it is wrong."""
    written = replace(written, uses={})
    with located(written.label):
        checked = _check_keys(written)
        steps = _count_steps(checked.run)
        parts = _read_parts(checked, written, steps)
        method, graph, _, problem, _, motion, network = parts
        goal = goal_of(checked, graph.ids, problem.dimension, written.label)
        drifts = goal.moves or (goal.needs_solving and problem.drifts)
        brief, derived = _make_brief(checked, steps, parts)
        brief, metrics, judge, requirements = read_measuring(checked, brief, goal, motion, drifts=drifts)
        warnings = _review(brief, checked, parts)
        obstacles = _obstacles_to_ending_early(brief, goal, judge, costs_move=problem.drifts, checked=checked)

    seed_shapes_the_problem = is_random(checked.graph) or network.uses_seed or problem.uses_seed or motion.links_move
    setup = RunSetup(
        written,
        checked,
        graph,
        brief.spec,
        brief.agents,
        goal,
        warnings=(*written.notes, *warnings, *obstacles),
        coordinates=problem.coordinates,
        rows=problem.rows,
        drifts=drifts,
        scaling=problem.scaling,
        parameters=method.parameters,
        attacks=tuple(network.attacks.all),
        further_frame_width=derived.further_width,
        may_end_early=checked.run.until_settled and not obstacles,
        metrics=metrics,
        motion=motion,
        judge=judge,
        requirements=requirements,
        drawn_starts=None if seed_shapes_the_problem else problem.drawn_starts,
    )
    if not setup.judged_at(steps):
        raise InputError(f"{written.label}: events: at the end every agent has crashed or attacks. Let one be neither.")
    return setup


def with_seed(setup: RunSetup, seed: int) -> RunSetup:
    """Gives the same scenario under another seed. Where that can be done without checking it again, it is."""
    if seed == setup.spec.seed:
        return setup
    if setup.drawn_starts is None:
        return resolve(setup.written.with_settings({"seed": seed}))
    return setup.redrawn(setup.drawn_starts, seed)


def _read_parts(checked: CheckedScenario, written: WrittenScenario, steps: int) -> _Parts:
    method = Method(checked)
    algorithm = method.algorithm
    graph, places, graph_notes = build_graph(checked, written, may_be_led=not kind_of_goal(checked).needs_solving)
    method.check_mixing(graph)
    method.check_reverse_links(graph)
    algorithm.check_network(graph.links.weight_by_pair, checked.run.step)
    check_regularisers(checked, algorithm)

    problem = LocalProblems(checked, graph, written, steps)
    if algorithm.max_dimension:
        fix = "Its frames grow with their square: use fewer, or robust."
        limits.at_most(problem.dimension, algorithm.max_dimension, f"coordinates for {algorithm.name}", fix)
    method.fit_shapes(problem.dimension)

    bodies = AgentBodies(checked, graph.ids, problem.dimension)
    motion = Whereabouts(
        places, graph.ids, lambda name: tuple(bodies.first_output(name, problem.feasible_start(name)).tolist())
    )
    network = InLinks(checked, graph, written, motion.span_of)
    return _Parts(method, graph, graph_notes, problem, bodies, motion, network)


def _make_brief(checked: CheckedScenario, steps: int, parts: _Parts) -> tuple[Brief, Derived]:
    """Gives what all the agents are told, and what their algorithm has derived from the problem."""
    method, problem = parts.method, parts.problem
    affordable_samples = SAMPLED_COORDINATES // (len(parts.graph.ids) * problem.dimension)
    samples = checked.run.samples or int(np.clip(affordable_samples, FEWEST_SAMPLES, MOST_SAMPLES))
    spec = RunSpec(
        seed=checked.seed,
        step_size=checked.run.step,
        steps=steps,
        sample_every=math.ceil(steps / samples),
        algorithm=method.name,
        common_constraints=problem.sets.common,
        l1=problem.l1,
        trigger=method.trigger,
        mixes_by_weight=method.mixes_by_weight,
        minibatch=method.minibatch,
        gradient_noise=method.gradient_noise,
        features=checked.tables_of_features,
        body_widths=parts.bodies.widest,
        most_inequalities=problem.sets.most_inequalities,
        sets_differ=problem.sets.differ,
    )
    spec, agents = parts.motion.told(spec, _agent_specs(parts))
    check_generators(agents, method.algorithm)
    derived = method.algorithm.derive(Brief(spec, agents)) if method.algorithm in BUILT_IN else Derived()
    brief = Brief(replace(spec, derived=derived.settings), agents)
    method.notes += [*check_sampling(brief, method.algorithm), *check_convexity(brief, method.algorithm)]
    brief = with_frame_size(brief)
    with blaming_user_code():
        method.fit_patience(brief)
    return brief, derived


def _review(brief: Brief, checked: CheckedScenario, parts: _Parts) -> list[str]:
    """Refuses what is wrong with the parts together, and gives all their warnings."""
    method, agents = parts.method, brief.agents
    parts.network.attacks.check(brief)
    warnings = [f"A plugin replaces the built-in {name}, and is what runs." for name in replaced_built_ins(brief)]
    warnings += method.notes
    if any(agent.has_random_timing for agent in agents) and all(agent.pace == 1 for agent in agents):
        warnings.append("Random timing changes nothing, because every pace is 1. Set problem.pace below that.")
    if method.algorithm.seeks == "resilience" and "trim" in method.parameters:
        warnings += doubts_about_trim(parts.graph, int(max(agent.parameters["trim"] for agent in agents)))
    warnings += [*parts.graph_notes, *parts.network.notes]
    warnings += [*notes_on_links(brief, method.algorithm, checked.run.duration), *notes_on_memory(brief)]
    if all(agent.is_crashed(brief.spec.steps) for agent in agents):
        raise InputError("events: every agent has crashed at the end. Let one survive, or give an until.")
    return [*warnings, *parts.problem.notes]


def _obstacles_to_ending_early(
    brief: Brief, goal: Goal, judge: str | None, *, costs_move: bool, checked: CheckedScenario
) -> list[str]:
    """Gives a warning for each reason why run.until_settled is not obeyed."""
    if not checked.run.until_settled:
        return []
    reasons = []
    if unforeseeable := _depends_on_time(brief, goal, costs_move=costs_move):
        reasons.append(f"{unforeseeable} on t, and could change at any time")
    if any(uses_name(requirement.holds, "t") and requirement.until is None for requirement in checked.require):
        reasons.append("a requirement depends on t")
    if checked.require and any(agent.path for agent in brief.agents):
        reasons.append("an agent on a path could yet breach a requirement")
    if judge:
        reasons.append("run.judge goes by its last fifth")
    return [f"The run will not end early, because {reason}." for reason in reasons]


def _agent_specs(parts: _Parts) -> tuple[AgentSpec, ...]:
    method, graph, _, problem, bodies, motion, network = parts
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
    return list(graph.out_degrees.astype(float).tolist())
