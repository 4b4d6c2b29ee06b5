"""Whether an algorithm can honour all that a problem asks of it."""

from collections.abc import Sequence

from agent.algorithms import ALGORITHMS
from agent.algorithms.base import Algorithm
from agent.costs import traits_of
from agent.costs.dispatch import Dispatch
from agent.costs.spec import CostSpec
from agent.errors import InputError, join_some
from agent.spec import AgentSpec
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


def generators_of(cost: CostSpec) -> Dispatch | None:
    return Dispatch(cost.arguments["data"]) if traits_of(cost.kind) is Dispatch else None
