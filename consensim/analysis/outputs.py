"""What the agents of a dispatch or an allocation should make, at the optimum's prices."""

from collections.abc import Mapping, Sequence

import numpy as np

from agent.arrays import Array
from agent.costs.allocation import Allocation
from agent.costs.dispatch import SAME_PRICE, Dispatch
from consensim.solver.objective import SummedCost

SUPPLY_SHARE = 1e-3  # of the generators' summed range, by which a run that has converged may miss the supply


def optimal_outputs(cost: SummedCost, prices: Array) -> dict[int, Array]:
    """By the agent's position in the cost: a vector for an allocation, and a single number for a dispatch."""
    objects = cost.bank.objects
    outputs = {agent: own.power(prices[None])[0] for agent, own in objects.items() if type(own) is Allocation}
    if owners := {agent: own for agent, own in objects.items() if type(own) is Dispatch}:
        outputs |= dict(zip(owners, _dispatched(list(owners.values()), prices, cost.gradient(prices)), strict=True))
    return outputs


def total_cost(cost: SummedCost, outputs: Mapping[int, Array]) -> float:
    """What it costs the agents to make those outputs, which go by their positions in the cost."""
    makers = {agent: own for agent, own in cost.bank.objects.items() if isinstance(own, Allocation | Dispatch)}
    return sum(makers[agent].cost_of_making(output) for agent, output in outputs.items())


def allowed_supply_error(cost: SummedCost) -> float:
    owners = (own for own in cost.bank.objects.values() if isinstance(own, Dispatch))
    return SUPPLY_SHARE * sum(float((own.high - own.low).sum()) for own in owners)


def _dispatched(owners: Sequence[Dispatch], price: Array, surplus: Array) -> list[Array]:
    """The linear generators whose b is the price make up what the others leave."""
    rows = [np.column_stack([0 * own.a, own.a, own.b, own.low, own.high]) for own in owners]
    fleet = Dispatch(np.vstack(rows))
    beside = SAME_PRICE * np.abs(price) + np.finfo(float).tiny
    least, at_the_price, most = fleet.power(np.array([price - beside, price, price + beside])).sum(axis=1)
    power = fleet.power_for(np.clip(at_the_price - surplus.item(), least, most))
    ends = np.cumsum([len(own.a) for own in owners])
    return [np.array(own.sum()) for own in np.split(power, ends[:-1])]
