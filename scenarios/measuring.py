"""What a run measures: its metrics at each sample, and at every step whatever must not be missed between two."""

from dataclasses import replace
from typing import NamedTuple

from agent.costs import traits_of
from agent.costs.dispatch import SUPPLIES
from agent.errors import located
from agent.spec import Brief
from scenarios.goals import Goal
from scenarios.metrics import BUILT_IN_METRICS, ERRORS, METRICS, Need, find_metric
from scenarios.motion import Whereabouts
from scenarios.requirements import Requirement, read_requirements
from scenarios.schema import CheckedScenario


class Measuring(NamedTuple):
    brief: Brief  # which now tells the agents what to log
    metrics: tuple[str, ...]
    judge: str | None
    requirements: tuple[Requirement, ...]


def read_measuring(
    checked: CheckedScenario, brief: Brief, goal: Goal, motion: Whereabouts, *, drifts: bool
) -> Measuring:
    """`drifts` says whether the goal can change at every step."""
    spec, agents = brief.spec, brief.agents
    facts = {
        Need.COST: checked.has_cost,
        Need.PLACE: goal.is_a_place,
        Need.MINIMISER: goal.needs_solving,
        Need.BODIES: spec.has_bodies,
        Need.WHEREABOUTS: spec.has_bodies or motion.starts,
        Need.SUPPLY: any(SUPPLIES.is_of(traits_of(kind)) for kind in {agent.cost.kind for agent in agents}),
        Need.SETS: spec.common_constraints or spec.sets_differ,
    }
    available = {need for need, holds in facts.items() if holds}
    with located("metrics"):
        metrics = [find_metric(name, METRICS, available) for name in checked.metrics]
    with located("run.judge"):
        judge = None if checked.run.judge is None else find_metric(checked.run.judge, METRICS, available)
    requirements = read_requirements(checked.require, available, spec.step_size, spec.steps)

    required = [name for requirement in requirements for name in requirement.quantities]
    # A user's own is measured at the samples too, where it is tried first, and so its plugin goes with the results.
    own = [name for name in required if name in METRICS and METRICS[name].function]
    at_every_step = [{**ERRORS, **METRICS}[name] for name in required]
    if motion.recorded_as:
        at_every_step.append(BUILT_IN_METRICS["separation"])
    if Need.SUPPLY in available:
        at_every_step.append(BUILT_IN_METRICS["imbalance"])
    if goal.needs_solving and not drifts and any(agent.cost.readings for agent in agents):
        at_every_step.append(ERRORS["optimality_error"])
    logged = sorted({field for metric in at_every_step for field in ("x", *metric.reads)})
    brief = Brief(replace(spec, logged=tuple(logged)), agents)
    return Measuring(brief, tuple(dict.fromkeys([*metrics, *filter(None, [judge]), *own])), judge, requirements)
