"""What the cost's values around a point say of it, whatever method found the point."""

import math
from functools import cached_property

import numpy as np

from agent.arrays import Array
from agent.constraints.rows import flattened
from agent.randomness import normals
from consensim.solver.descent import VALUE_PRECISION
from consensim.solver.newton_step import curvature_at, factorise
from consensim.solver.objective import SummedCost

MOST_AXES = 50
WEAK_AXES = 6
RANDOM_WAYS = 8
# The lengths of the probes, relative to 1 + ‖s‖:
LENGTHS = (1e-6, 1e-4, 1e-2)  # for a lower point
NOISE_LENGTH = 1e-13  # so short that only rounding changes the value
LEVEL_LENGTH = 1e-3
KINK_LENGTH = 1e-5
TOUCHING_LENGTH = 1e-9  # a bound or a kink that is this near holds the point

BALANCE_LENGTH = 1e-6  # within which the gradients must balance at a kink
DIFFERENCES_LENGTH = 4e-4  # the same, where the gradients are differences that round each kink off

BALANCE_ROUNDS = 200
BALANCED = 1e-6  # of the largest gradient
NOISE_MARGIN = 8  # on the largest change that the few probes have shown
NO_BEND = 1e-12  # of the gradient's size: a smaller change in the slope is rounding
NO_BEND_WITHOUT_SLOPE = 1e-28  # likewise, where the gradient has no size
CLEAR_OF_NOISE = 10  # times
# With a tenth of the step, a second difference is 100 times smaller on a smooth cost, and 10 times across a kink.
KINK_RATIO = 30
NARROWER = 0.1  # the second of the two steps that test for a kink, as a share of the first
BALANCING_ITERATIONS = 10**4


class Neighbourhood:
    def __init__(self, cost: SummedCost, point: Array) -> None:
        self._cost = cost
        self._point = point
        self._size = 1 + float(np.linalg.norm(point))
        self._random = _unit(normals(RANDOM_WAYS * len(point), "probes").reshape(RANDOM_WAYS, -1))
        self.value = cost.total_at(point)

    @cached_property
    def noise(self) -> float:
        """How far values may differ by rounding alone."""
        beside = self._cost.total(self._cost.project(self._point + NOISE_LENGTH * self._size * self._random))
        spread = np.abs(beside[np.isfinite(beside)] - self.value).max(initial=0)
        return float(NOISE_MARGIN * spread + VALUE_PRECISION * abs(self.value))

    def lower_point(self) -> Array | None:
        """One that is lower by more than rounding, if any direction tried leads to one."""
        steps = np.concatenate([length * self._size * self._ways for length in LENGTHS])
        points = self._cost.project(self._point + steps)
        has_moved = np.linalg.norm(points - self._point, axis=1) > NOISE_LENGTH * self._size  # a set may be one point
        values = np.where(has_moved, self._cost.total(points), np.inf)
        return points[values.argmin()] if values.min() < self.value - self.noise else None

    def slopes_balance(self) -> bool:
        """Whether some mean of the gradients around the point is zero, or is held by the constraints that touch it.

        At a kink, that is what makes a minimum. Probes can miss the one narrow way down, and this cannot: each round
        looks along the steepest way that the gradients so far leave open (Wolfe, Mathematical Programming 11, 1976).
        """
        from scipy.optimize import nnls  # slow to import

        cost = self._cost
        region = cost.regulariser.region
        radius = self._size * (DIFFERENCES_LENGTH if cost.has_only_differences(self._point) else BALANCE_LENGTH)
        (normals, _), _ = flattened(region.rows_at(self._point), self._point)
        normals = normals[region.excess(self._point[None])[0] >= -radius]
        gradients = np.empty((0, cost.dimension))
        way = self._random[0]
        for _ in range(BALANCE_ROUNDS):
            beside = cost.project(self._point + radius * way)
            gradients = np.vstack([gradients, cost.gradient(beside) + cost.regulariser.l1 * np.sign(beside)])
            if not np.isfinite(gradients).all():
                return False
            forces = np.vstack([gradients / (np.abs(gradients).max() or 1), normals]).T
            is_gradient = np.arange(forces.shape[1]) < len(gradients)  # their weights must add up to one
            weights, _ = nnls(
                np.vstack([forces, is_gradient]), np.append(np.zeros(cost.dimension), 1), maxiter=BALANCING_ITERATIONS
            )
            if (length := np.linalg.norm(net_force := forces @ weights)) <= BALANCED:
                return True
            way = -net_force / length
        return False

    def is_level(self) -> bool:
        """Whether the cost stays the same along some direction, in its values and in its slopes."""
        cost = self._cost
        length = LEVEL_LENGTH * self._size
        ends = cost.project(self._point + length * self._ways)
        moved = np.linalg.norm(ends - self._point, axis=1) > length / 2
        for end in ends[moved & (cost.total(ends) <= self.value + self.noise)]:
            way = end - self._point
            bend = way @ (cost.gradient(end) - cost.gradient(end - way / 2))
            if abs(bend) <= NO_BEND * (np.abs(way) @ cost.gradient_size(end)) + NO_BEND_WITHOUT_SLOPE * length:
                return True
        return False

    def is_kink(self) -> bool:
        """A second difference shrinks with the square of the step where the cost is smooth, and only there."""
        steps = np.array([0, 1, -1, NARROWER, -NARROWER])[:, None] * (KINK_LENGTH * self._size * self._random[0])
        here, ahead, behind, just_ahead, just_behind = self._cost.value(self._point + steps)
        wide = ahead + behind - 2 * here
        narrow = just_ahead + just_behind - 2 * here
        return bool(narrow > CLEAR_OF_NOISE * self.noise and wide < KINK_RATIO * narrow)

    @cached_property
    def _ways(self) -> Array:
        """Both ways along the coordinates, the gradient, the least curved axes, and some at random."""
        cost = self._cost
        point = self._point
        gradient = np.nan_to_num(cost.gradient(point))
        axes = np.eye(len(point))
        touching = TOUCHING_LENGTH * self._size
        smooth = cost.rounded(touching, point, 0.0) if cost.nonsmooth else cost
        model = curvature_at(smooth, point, gradient)
        weak = [model.axes.T[:WEAK_AXES] / model.scale]
        if cost.regulariser.active:  # among the coordinates that neither a bound nor the penalty holds
            is_held_at_zero = cost.regulariser.l1 * (point == 0) != 0
            can_move = [cost.project(point + side) == point + side for side in (touching, -touching)]
            free = ~is_held_at_zero & np.all(can_move, axis=0)
            if free.any():
                part = factorise(smooth.hessian(point)[np.ix_(free, free)], np.ones(free.sum()))
                weak.append(part.axes.T[:WEAK_AXES] / part.scale @ axes[free])
        some_axes = axes[:: math.ceil(len(point) / MOST_AXES)]
        ways = _unit(np.vstack([some_axes, gradient, *weak, self._random]))
        return np.vstack([ways, -ways])


def _unit(ways: Array) -> Array:
    lengths = np.linalg.norm(ways, axis=1, keepdims=True)
    return (ways / lengths)[np.isfinite(lengths[:, 0]) & (lengths[:, 0] > 0)]
