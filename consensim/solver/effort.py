"""How much work a search may spend on the user's Python. It is counted and not timed, so that results repeat."""

from consensim.solver.objective import SummedCost

MOST_EVALUATIONS = 20_000  # of each agent's cost, for one stage of a search
SURE_ITERATIONS = 12  # of Newton's method, however dear they are. A descent that has not stalled needs no more.


class Effort:
    """What one stage has spent. A cost that is known to be convex, or that is compiled, has no limit."""

    def __init__(self, cost: SummedCost) -> None:
        self._cost = cost
        self._before = cost.evaluations

    @property
    def is_spent(self) -> bool:
        cost = self._cost
        return cost.opaque and not cost.convex and cost.evaluations - self._before > MOST_EVALUATIONS

    def forbids(self, iteration: int) -> bool:
        return iteration > SURE_ITERATIONS and self.is_spent
