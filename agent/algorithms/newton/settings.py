"""What `newton` derives from the problem as a whole. All agents are told it, so that their frames are alike."""

from agent.algorithms.convexity import is_convex
from agent.algorithms.newton.barrier_path import rounding_of
from agent.costs import generators_of
from agent.costs.bank import has_kinks, moves
from agent.costs.readings import generators_ever
from agent.costs.spec import FUNCTION
from agent.spec import Brief, RunSpec

EASES_OUTPUTS = "eases_outputs"  # some generator's output is a state, since the price alone does not settle it
FOLLOWS_BARRIER = "follows_barrier"  # some cost has kinks, which the agents round off over a width that they share


def derive_settings(brief: Brief) -> tuple[str, ...]:
    owners = filter(None, (generators_ever(agent.cost) for agent in brief.agents))
    holds = {
        EASES_OUTPUTS: any(generators.stiffness.any() for generators in owners),
        FOLLOWS_BARRIER: suits_a_barrier(brief),
    }
    return tuple(name for name, does_hold in holds.items() if does_hold)


def eases_outputs(spec: RunSpec) -> bool:
    return EASES_OUTPUTS in spec.derived


def follows_barrier(spec: RunSpec) -> bool:
    return FOLLOWS_BARRIER in spec.derived


def suits_a_barrier(brief: Brief) -> bool:
    """Whether some cost has kinks, and all are convex and stand still."""
    agents = brief.agents
    dimension = len(agents[0].x0)
    if not any(has_kinks(agent.cost) for agent in agents):
        return False
    if any(moves(agent.cost, dimension) or generators_of(agent.cost) for agent in agents):
        return False
    all_convex = all(agent.cost.kind == FUNCTION or is_convex(agent, brief.spec) for agent in agents)
    return all_convex and any(rounding_of(agent.cost, dimension) for agent in agents)
