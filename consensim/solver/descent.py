"""From one start to the minimum below it. Newton's method is our own, since scipy's steps depend on the units."""

from typing import Literal, NamedTuple

import numpy as np

from agent.arrays import Array
from consensim.solver.newton_step import newton_step
from consensim.solver.objective import Objective, SummedCost

ITERATIONS = 300
LOOK_AHEAD_EVERY = 20  # iterations, to see whether the cost falls without end
VALUE_PRECISION = 1e-14  # of a value, relative to it
SUFFICIENT_DECREASE = 10  # a step must achieve this fraction, 1/10, of the fall that its slope promises
AT_REST = 1e-8  # a Newton step this short, relative to the point, verifies it
# Near the origin a point has no size of its own. These stand in for it, to verify the point and to end the descent.
SIZE_TO_VERIFY = 0.01
SIZE_TO_END = 1e-6

# Rounding kinks off:
WIDTHS = 10.0 ** -np.arange(14)  # relative to 1 + ‖s‖
ITERATIONS_PER_WIDTH = 60
PULL_SHARE = 1e-3  # of the gradient's size, for the pull that keeps a rounded hinge from falling for ever
PRECISION_SHARE = 1e-3  # of the width
LONG_TRAVEL = 1e-3  # relative to 1 + ‖s‖. From one width to the next, more suggests a cost that falls without end.
RESTING_WIDTHS = 1e3  # a minimiser that moves by no more than this many widths has come to rest

# Looking along a ray:
RAY = np.append(0, 2.0 ** np.arange(-4, 26))  # in multiples of the way
NEGLIGIBLE_PART = 1e-6  # of the way's largest coordinate. So far out, a smaller one would climb a valley's wall.
STILL_INSIDE = 1e-9  # relative: a point that projection moves by no more than this is within the constraints
SIZE_OF_A_ZERO_VALUE = 1e-3  # a value near zero has no size of its own to measure a rise against
OVERFLOWING = -1e100  # a value below this is on its way to overflow

# Searching along a step:
LONGEST_STEP = 1e15  # times 1 + ‖s‖
HALVINGS = np.arange(96).reshape(-1, 12)  # each row is tried in one call
NO_RISE = 1e-10  # relative: a value that is higher by no more than this may be so by rounding
CLEARLY_SHORTER = 0.95  # the next Newton step must be at most this share of the last
FULL_PRECISION = 1e-15  # of a descent, relative to its point
WIDTH_RATIO = 10  # from each rounding of the kinks to the next
LAST_ITERATIONS = 3  # on the cost with its kinks, after the narrowest rounding
MOST_EVALUATIONS = 20_000  # of each agent's cost, for one stage of a search
SURE_ITERATIONS = 12  # of Newton's method, however dear they are. A descent that has not stalled needs no more.


class Descent(NamedTuple):
    point: Array
    value: float  # where the cost falls without end, the lowest seen
    ending: Literal["rest", "falls", "stuck"]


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


def descend(
    cost: Objective,
    start: Array,
    precision: float = FULL_PRECISION,
    iterations: int = ITERATIONS,
    effort: Effort | None = None,
) -> Descent:
    point = milestone = cost.project(start)
    value = cost.total_at(point)
    last_length = np.inf
    short = False
    for count in range(1, iterations + 1):
        if not np.isfinite(value):
            return Descent(point, value, "falls" if value < 0 else "stuck")
        if effort and effort.forbids(count):
            break
        gradient = cost.gradient(point)
        step = newton_step(cost, point, gradient)
        length = float(np.linalg.norm(step))
        size = float(np.linalg.norm(point))
        short = length <= AT_REST * (size + SIZE_TO_VERIFY)
        if length <= precision * (size + SIZE_TO_END) or (short and length >= last_length):
            return Descent(point, value, "rest")
        if not np.isfinite(length) or (moved := _search_line(cost, point, value, gradient, step)) is None:
            break
        point, value = moved
        last_length = length
        if count % LOOK_AHEAD_EVERY == 0:
            if not short and (lowest := falls_along(cost, point, point - milestone)) is not None:
                return Descent(point, lowest, "falls")
            milestone = point
    return Descent(point, value, "rest" if short else "stuck")


def descend_past_kinks(cost: SummedCost, start: Array, widths: Array = WIDTHS) -> Descent:
    """With the kinks rounded off, ever more narrowly."""
    point = before = cost.project(start)
    gradient_size = float(np.nan_to_num(np.linalg.norm(cost.gradient_size(point))))
    slope = PULL_SHARE * (gradient_size or 1)
    rested = False
    for width in widths:
        size = 1 + float(np.linalg.norm(point))
        rounded = cost.rounded(width * size, point, slope * width / size)
        guess = cost.project(point + (point - before) / WIDTH_RATIO)  # the minimiser moves in proportion to the width
        end = descend(rounded, min(point, guess, key=rounded.total_at), PRECISION_SHARE * width, ITERATIONS_PER_WIDTH)
        before = point
        point = end.point
        travel = float(np.linalg.norm(point - before))
        if travel > LONG_TRAVEL * size and (lowest := falls_along(cost, point, point - before)) is not None:
            return Descent(point, lowest, "falls")
        rested = end.ending == "rest" and travel <= max(AT_REST, RESTING_WIDTHS * width) * size
    if not rested and (plain := descend(cost, point, iterations=LAST_ITERATIONS)).ending == "rest":
        return plain  # on a level stretch away from the kinks, the rounded cost's slope is only rounding
    return Descent(point, cost.total_at(point), "rest" if rested else "stuck")


def falls_along(cost: Objective, point: Array, way: Array) -> float | None:
    """The lowest value on a ray along which the cost falls and never rises again, or else None."""
    way = np.where(np.abs(way) > NEGLIGIBLE_PART * np.abs(way).max(), way, 0)
    ray = point + RAY[:, None] * way
    inside = np.allclose(cost.project(ray), ray, rtol=STILL_INSIDE)
    if not inside or not (cost.gradient(point) + cost.regulariser.l1 * np.sign(point)) @ way < 0:
        return None
    values = cost.total(ray)
    if np.isneginf(values).any():
        return -np.inf
    if not np.isfinite(values[:2]).all():
        return None
    if values.min() < OVERFLOWING:  # what follows is overflow, and not the edge of the cost's domain
        values = values[: values.argmin() + 1]
    never_rises = (np.diff(values) <= NO_RISE * (SIZE_OF_A_ZERO_VALUE + np.abs(values[:-1]))).all()
    return float(values.min()) if never_rises else None


def _search_line(
    cost: Objective, point: Array, value: float, gradient: Array, step: Array
) -> tuple[Array, float] | None:
    """The whole step if it goes far enough down, or else the best of its halvings. Gives the point and its value."""
    whole = cost.project(point + step)
    promised = gradient @ step + ((np.abs(whole) - np.abs(point)) * cost.regulariser.l1).sum()
    if (reached := cost.total_at(whole)) <= value + promised / SUFFICIENT_DECREASE + VALUE_PRECISION * abs(value):
        return whole, reached
    step = step * min(1, LONGEST_STEP * (1 + np.linalg.norm(point)) / np.linalg.norm(step))
    for halvings in HALVINGS:
        points = cost.project(point + 0.5 ** halvings[:, None] * step)
        values = cost.total(points)
        if values.min() < value - VALUE_PRECISION * abs(value):
            return points[values.argmin()], float(values.min())
    # The values are lost in rounding, but the gradient may still show the way.
    if np.isfinite(reached) and reached <= value + NO_RISE * (1 + abs(value)):
        following = newton_step(cost, whole, cost.gradient(whole))
        if np.linalg.norm(following) < CLEARLY_SHORTER * np.linalg.norm(step):
            return whole, reached
    return None
