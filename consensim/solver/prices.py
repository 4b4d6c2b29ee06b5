"""The price of a dispatch, by narrowing down where supply passes demand. That needs no curvature, and allows jumps."""

from collections.abc import Callable

import numpy as np

from agent.arrays import Array
from agent.costs.dispatch import DEMAND_SLACK, HAS_GENERATORS
from consensim.solver.objective import POINTS_PER_CALL, SummedCost
from consensim.solver.optimum import Optimum

FARTHEST = 1e30  # a price beyond this counts as infinite
ONE_PRICE = 1e-7  # an interval this short, relative to 1 + its size, is one price with rounding
NARROWINGS = 14  # each by a factor of 63, which exhausts a float's digits
CANNOT_MEET = "The summed cost has no minimiser: the generators that are left cannot meet the demand."
ANY_PRICE = (
    "The demand equals the sum of the generators' {limits}, so every price {side} {price:g} is optimal, and the agents "
    "may drift away. To pin the price down, bound it with problem.constraint."
)


def is_dispatch(cost: SummedCost) -> bool:
    return bool(cost.able(HAS_GENERATORS)) and cost.convex and not cost.opaque


def solve_price(cost: SummedCost) -> Optimum:
    def slopes(prices: Array) -> Array:
        return np.asarray(cost.gradients(prices[:, None])[:, 0] + cost.regulariser.l1 * np.sign(prices))

    generators = cost.able(HAS_GENERATORS)
    rounding = DEMAND_SLACK * sum(abs(each.demand) for each in generators)
    cheapest, dearest = cost.project(np.array([[-FARTHEST], [FARTHEST]]))[:, 0]
    low = _first_price(lambda prices: slopes(prices) >= -rounding, cheapest, dearest)
    high = _first_price(lambda prices: slopes(prices) > rounding, cheapest, dearest)
    if low >= FARTHEST or high <= -FARTHEST:
        return Optimum.missing(1, remark=CANNOT_MEET)

    is_unique = bool(high - low <= ONE_PRICE * (1 + abs(low)))
    remark = ""
    price = (low + high) / 2
    if low <= -FARTHEST and high < FARTHEST:
        price = high
        remark = ANY_PRICE.format(limits="minima", side="below", price=price)
    elif high >= FARTHEST and low > -FARTHEST:
        price = low
        remark = ANY_PRICE.format(limits="maxima", side="above", price=price)
    point = np.array([float(f"{price:.15g}")])  # the first float past a jump at 30 is 30.000000000000004
    interval = None if is_unique else (low, high)
    return Optimum(point, "global", is_unique, cost.total_at(point), remark=remark, interval=interval)


def _first_price(holds: Callable[[Array], Array], low: float, high: float) -> float:
    """The lowest price from which on something holds, or `high` if it holds at none."""
    magnitudes = np.geomspace(1 / FARTHEST, FARTHEST, POINTS_PER_CALL)
    prices = np.concatenate([[low], -magnitudes[::-1], [0], magnitudes, [high]]).clip(low, high)
    for _ in range(NARROWINGS):
        verdicts = holds(prices)
        if verdicts[0] or not verdicts[-1]:
            return float(prices[0] if verdicts[0] else prices[-1])
        first = verdicts.argmax()
        prices = np.linspace(prices[first - 1], prices[first], POINTS_PER_CALL)
    return 0.0 if abs(prices[-1]) < 1 / FARTHEST else float(prices[-1])
