"""Whether an algorithm can honour all that a problem asks of it."""

from collections.abc import Sequence

import numpy as np

from agent.algorithms import ALGORITHMS
from agent.algorithms.base import Algorithm
from agent.algorithms.newton.barrier_path import rounding_of
from agent.constraints.region import bounds_of
from agent.costs import count_rows, traits_of
from agent.costs.bank import CostBank, has_kinks, moves
from agent.costs.dispatch import Dispatch
from agent.costs.quadratic import Quadratic
from agent.costs.spec import EXPRESSION, FUNCTION, NO_COST, CostSpec
from agent.errors import InputError, join_some
from agent.spec import AgentSpec, Brief, RunSpec
from agent.usercode import blaming_user_code
from scenarios.problems.constraint_text import HESSIAN_PRECISION
from scenarios.schema import CheckedScenario


def check_regularisers(checked: CheckedScenario, algorithm: type[Algorithm]) -> None:
    asked = {
        "problem.constraint": checked.problem.constraint,
        **{f"agents.{name}.constraint": own.constraint for name, own in checked.agents.items()},
        "problem.l1": checked.problem.l1,
    }
    place = next((place for place, given in asked.items() if given), None)
    if place and not algorithm.proximal:
        able = join_some([name for name, each in ALGORITHMS.items() if each.proximal])
        raise InputError(
            f"{place}: {algorithm.name} cannot honour it. "
            f"Use one of {able}. A plugin can, if it applies self.me.prox and sets proximal = True."
        )


def check_generators(agents: Sequence[AgentSpec], algorithm: type[Algorithm]) -> None:
    if algorithm.solves_subproblems:
        return
    for agent in agents:
        if (generators := generators_of(agent.cost)) and generators.has_linear_generator:
            raise InputError(
                f"algorithm.name: agent {agent.id} has a generator with a = 0, whose output the price alone does not "
                f"settle, so {algorithm.name} cannot dispatch it. Use --algorithm newton, or give it an a above 0."
            )


def eases_outputs(costs: Sequence[CostSpec], algorithm: type[Algorithm]) -> bool:
    """Whether the algorithm will keep the generators' outputs as a state."""
    owners = filter(None, map(generators_of, costs))
    return algorithm.solves_subproblems and any(generators.stiffness.any() for generators in owners)


def suits_a_barrier(brief: Brief) -> bool:
    """Whether some cost has kinks, and all are convex and stand still."""
    agents = brief.agents
    dimension = len(agents[0].x0)
    if not any(has_kinks(agent.cost) for agent in agents):
        return False
    if any(moves(agent.cost, dimension) or generators_of(agent.cost) for agent in agents):
        return False
    all_convex = all(agent.cost.kind == FUNCTION or _is_convex(agent, brief.spec) for agent in agents)
    return all_convex and any(rounding_of(agent.cost, dimension) for agent in agents)


def generators_of(cost: CostSpec) -> Dispatch | None:
    return Dispatch(cost.arguments["data"]) if traits_of(cost.kind) is Dispatch else None


def check_sampling(brief: Brief, algorithm: type[Algorithm]) -> list[str]:
    """Refuses a mini-batch for a cost that has no rows. Gives any warning on sampled gradients."""
    if not brief.spec.samples_gradients:
        return []
    for agent in brief.agents if brief.spec.minibatch else ():
        with blaming_user_code():
            rows = count_rows(agent.cost)
        if not rows:
            raise InputError(
                f"algorithm.minibatch: the cost of agent {agent.id} has no rows to draw from. Use a fit on data, a "
                "plugin that defines sampled_gradient, or algorithm.gradient_noise."
            )
    if algorithm.seeks == "agreement" or brief.agents[0].cost.kind == NO_COST:
        return [f"{algorithm.name} takes no gradient here, so sampled gradients change nothing."]
    return [algorithm.under_sampling] if algorithm.under_sampling else []


def check_convexity(brief: Brief, algorithm: type[Algorithm]) -> list[str]:
    """Refuses a cost on which the algorithm could take no proximal step. Of a function, that cannot be told."""
    if not algorithm.needs_convex_costs:
        return []
    for agent in brief.agents:
        if agent.cost.kind not in (FUNCTION, NO_COST) and not _is_convex(agent, brief.spec):
            raise InputError(
                f"algorithm.name: {algorithm.name} takes a proximal step on each agent's own cost, and that of agent "
                f"{agent.id} is not known to be convex, so the step may not exist. Use newton or robust. A plugin's "
                "cost can say convex = True."
            )
    is_unknown = any(agent.cost.kind == FUNCTION for agent in brief.agents)
    return [f"{algorithm.name} needs convex costs, and that was not checked of a Python function."] * is_unknown


def _is_convex(agent: AgentSpec, spec: RunSpec) -> bool:
    cost = agent.cost
    is_quadratic = traits_of(cost.kind) is Quadratic
    if cost.kind == EXPRESSION:
        from agent.expressions.convexity import proven_form  # loads SymEngine

        bounds = bounds_of(spec.common_constraints + agent.own_constraints, len(agent.x0))
        form = proven_form(cost.text, cost.position, bounds)
        if form.convex:
            return True
        is_quadratic = form.degree <= 2 and not form.nonsmooth and not moves(cost, len(agent.x0))
    if not is_quadratic:
        return traits_of(cost.kind).convex
    eigenvalues = np.linalg.eigvalsh(CostBank([cost], len(agent.x0)).hessian(np.array([[agent.x0]]))[0, 0])
    return bool(eigenvalues[0] >= -HESSIAN_PRECISION * np.abs(eigenvalues).max())
