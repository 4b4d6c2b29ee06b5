"""Whether an algorithm can honour all that a problem asks of it."""

from collections.abc import Sequence

from agent.algorithms import ALGORITHMS
from agent.algorithms.base import Algorithm
from agent.algorithms.convexity import is_convex
from agent.costs import count_rows
from agent.costs.readings import generators_ever
from agent.costs.spec import FUNCTION, NO_COST
from agent.errors import InputError, join_some
from agent.spec import AgentSpec, Brief
from agent.usercode import blaming_user_code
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
        if (generators := generators_ever(agent.cost)) and generators.has_linear_generator:
            raise InputError(
                f"algorithm.name: agent {agent.id} has a generator with a = 0, whose output the price alone does not "
                f"settle, so {algorithm.name} cannot dispatch it. Use --algorithm newton, or give it an a above 0."
            )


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
        if agent.cost.kind not in (FUNCTION, NO_COST) and not is_convex(agent, brief.spec):
            raise InputError(
                f"algorithm.name: {algorithm.name} takes a proximal step on each agent's own cost, and that of agent "
                f"{agent.id} is not known to be convex, so the step may not exist. Use newton or robust. A plugin's "
                "cost can say convex = True."
            )
    is_unknown = any(agent.cost.kind == FUNCTION for agent in brief.agents)
    return [f"{algorithm.name} needs convex costs, and that was not checked of a Python function."] * is_unknown
