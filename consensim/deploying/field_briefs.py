"""From a scenario to what its nodes are told. What only a simulation has is left out, and what cannot last refused."""

import math
from dataclasses import replace
from typing import NamedTuple

from agent.algorithms import BUILT_IN
from agent.algorithms.convexity import is_convex
from agent.algorithms.newton.settings import follows_barrier
from agent.algorithms.parts.epochs import PATIENCE
from agent.costs import function_names
from agent.costs.bank import reads_the_time
from agent.costs.intake import Intake
from agent.errors import InputError, join_some, name_agents
from agent.links.settings import InLink, effects_on
from agent.links.timing import FOREVER
from agent.plants.fleet import NO_BODIES
from agent.spec import AgentSpec, Brief, RunSpec
from scenarios.method import has_patience
from scenarios.problems.intakes import opened
from scenarios.problems.local import LocalProblems
from scenarios.setup import RunSetup

ADVICE = "newton and robust stay exact, and `consensim stress` tests any method."


class FieldBriefs(NamedTuple):
    brief: Brief
    intakes: dict[str, Intake]  # by agent
    left_out: list[str]
    risks: list[str]


def for_the_field(setup: RunSetup) -> FieldBriefs:
    _refuse_what_cannot_run(setup)
    spec = replace(
        setup.spec,
        seed=0,  # it would give away the others' drawn starts and data. A node draws its own.
        steps=FOREVER,
        features={},
        logged=(),
        body_widths=NO_BODIES,
        position_width=0,
        links_move=False,
    )
    problem = LocalProblems(setup.checked, setup.graph, setup.written, setup.spec.steps)
    # newton's way with kinks is for costs that stand still, so those must stay as they were tested.
    must_stand_still = follows_barrier(spec) and not problem.feed
    agents = []
    intakes = {}
    for agent in setup.agents:
        cost, intakes[agent.id] = (
            (agent.cost, Intake()) if must_stand_still else opened(problem, agent.id, spec.step_size)
        )
        links = tuple(
            InLink(link.source, link.weight, is_addressed=link.is_addressed, metropolis=link.metropolis)
            for link in agent.links
        )
        kept = {name: getattr(agent, name) for name in ("id", "parameters", "x0", "v0", "told", "own_constraints")}
        real = AgentSpec(cost=cost, links=links, **kept)
        agents.append(_kept_convex(real, spec) if setup.algorithm.needs_convex_costs else real)
    if setup.algorithm in BUILT_IN:
        spec = replace(spec, derived=setup.algorithm.derive(Brief(spec, tuple(agents))).settings)
    return FieldBriefs(Brief(spec, tuple(agents)), intakes, _left_out(setup), _risks(setup))


def _refuse_what_cannot_run(setup: RunSetup) -> None:
    if "name" not in setup.checked.algorithm.model_fields_set:
        raise InputError(
            f"algorithm.name: the scenario names no algorithm, and the default, {setup.spec.algorithm}, is biased by "
            'any real delay. Set algorithm.name = "newton", or name the one that you have tested with --algorithm.'
        )
    if moving := [agent.id for agent in setup.agents if reads_the_time(agent.cost, setup.dimension)]:
        raise InputError(
            f"the cost of {name_agents(moving)} depends on t, and nodes share no clock. "
            "Put a name in place of what changes, and give that as readings."
        )
    if functions := function_names(agent.cost for agent in setup.agents):
        raise InputError(
            f"a cost is the Python function {functions[0]}, which a node's file cannot hold. "
            "Write it as an expression or a plugin."
        )


def _kept_convex(agent: AgentSpec, spec: RunSpec) -> AgentSpec:
    """Marks the readings that must not be negative, if the cost is to be convex. The node rejects any that are."""
    readings = agent.cost.readings
    if readings is None:
        return agent

    def with_signs(names: list[str]) -> AgentSpec:
        return replace(agent, cost=replace(agent.cost, readings=replace(readings, never_negative=tuple(names))))

    needed = [name for name, value in agent.cost.arguments.get("values", {}).items() if value >= 0]
    for name in list(needed):
        if is_convex(with_signs(others := [each for each in needed if each != name]), spec):
            needed = others
    return with_signs(needed)


def _left_out(setup: RunSetup) -> list[str]:
    spec, agents = setup.spec, setup.agents
    has = {
        "link faults": bool(effects_on(setup.brief.links)),
        "crashes": any(agent.crashes for agent in agents),
        "attacks": bool(setup.attacks),
        "slow paces": any(agent.pace < 1 for agent in agents),
        "bodies": spec.has_bodies,
        "motion and range": bool(spec.position_width),
        "readings after time 0": len(setup.change_steps) > 0,
        "requirements": bool(setup.requirements),
        **{f"[{name}]": True for name in spec.features},
    }
    return [name for name, does in has.items() if does]


def _risks(setup: RunSetup) -> list[str]:
    algorithm = setup.algorithm
    if not has_patience(algorithm):
        risk = "is not known to stay exact when a node restarts or stops"
        if not algorithm.exact_under_faults:
            risk = "is not exact under real delay, loss and restarts"
        return [f"{algorithm.name} {risk}, so the nodes may agree on a wrong point and show no sign of it. {ADVICE}"]
    risks = []
    if any(agent.parameters[PATIENCE] == math.inf for agent in setup.agents):
        risks.append('With patience = "never", the others never get over a node that stops for good.')
    if vital := _vital_nodes(setup):
        risks.append(
            f"Without any one of the nodes {join_some(vital)}, the others cannot all hear of each other. "
            "They then miss their optimum until it is back. Add links around it."
        )
    return risks


def _vital_nodes(setup: RunSetup) -> list[str]:
    import networkx  # slow to import

    digraph = networkx.DiGraph(setup.graph.links.pairs)
    ids = setup.graph.ids
    return [name for name in ids if not networkx.is_strongly_connected(networkx.restricted_view(digraph, [name], []))]
