"""The optimum of any sum: descents from many starts, or from one where it is convex."""

from dataclasses import replace

import numpy as np

from agent.arrays import Array
from agent.constraints.shapes import Box
from agent.randomness import normals
from consensim.solver.descent import WIDTHS, Descent, Effort, descend, descend_past_kinks
from consensim.solver.newton_step import curvature_at
from consensim.solver.objective import SummedCost
from consensim.solver.optimum import VERIFIED, Kind, Optimum
from consensim.solver.probing import Neighbourhood

SCALES = (1.0, 3.0, 10.0, 100.0)  # of the random starts
SCREENED = 1024  # random points whose value is looked at
STARTS = 32  # points that are descended from
POLISHED = 4  # ends of those descents that are verified
APART = 1e-4  # two minima that are closer than this, relative to their size, are one
HUGE = 1e300  # stands for infinity, which scipy's methods cannot compare
NEWTON_DIMENSION = 20  # in more, and on the user's Python, a first descent does without the Hessian
SIMPLEX_DIMENSION = 10  # in more, a kink in the user's Python leaves the optimum unverified
RETRIES = 8
NUDGES = 2  # random directions, both ways, from which a minimum in a region is sought again
NUDGE = 1e-2  # relative to 1 + ‖s‖
SHORT = {"maxfun": 150}  # a first descent need only find the basin
ROUGH_WIDTH = WIDTHS[3:4]  # of the kinks, in such a descent
ROUGH_PRECISION = 1e-7
ROUGH_ITERATIONS = 100  # also of a final descent on the user's Python, which is dear
FINAL_ITERATIONS = 300
WIDTHS_WITHIN_A_BASIN = WIDTHS[4:]
SMALLEST_USUAL_START = SCALES[0] / 10  # under smaller starts, half the random points take their scale
SCAN_POINTS = 200  # along each coordinate
SCAN_GAIN = 1e-6  # relative: the least by which a point of a scan must be lower
SIMPLEX_START = 0.01  # these three are relative to 1 + ‖s‖
SIMPLEX_END = 1e-11
SAME_POINT = 1e-7
SIMPLEX_EVALUATIONS = 3000


def search(cost: SummedCost) -> Optimum:
    if cost.convex:
        starts = cost.project(np.vstack([np.zeros(cost.dimension), cost.starts[:STARTS]]))
        first_in_domain = starts[np.isfinite(cost.total(starts)).argmax()]
        return with_uniqueness(cost, polish(cost, first_in_domain))

    ends = _first_ends(cost)
    distinct: list[Descent] = []
    for end in ends:
        if end.ending != "falls" and np.isfinite(end.value) and all(apart(end.point, seen.point) for seen in distinct):
            distinct.append(end)
    effort = Effort(cost)
    polished = [polish(cost, end.point, effort) for end in distinct[:POLISHED] if not effort.is_spent]

    falling = [end.value for end in ends if end.ending == "falls"]
    lowest_fall = min([*falling, *(each.value for each in polished if each.kind == "none")], default=np.inf)
    minima = [each for each in polished if each.kind != "none"]
    if lowest_fall < np.inf:  # far down a slope, the gradient and the curvature round to nothing
        minima = [each for each in minima if each.value <= lowest_fall and cost.hessian(each.point).any()]
    if not minima:
        nowhere = np.full(cost.dimension, np.nan)
        return Optimum.missing(cost.dimension, lowest_fall) if lowest_fall < np.inf else Optimum(nowhere, "unverified")

    lowest = min(minima, key=lambda each: each.value)
    bar = lowest.value + Neighbourhood(cost, lowest.point).noise
    best, *others = sorted((each for each in minima if each.value <= bar), key=lambda each: not each.trusted)
    if any(other.trusted and apart(best.point, other.point) for other in others):
        return replace(best, unique=False)
    return with_uniqueness(cost, best)


def search_in_own_units(cost: SummedCost) -> Optimum:
    """For a fit or a quadratic, whose curvature shows each coordinate's unit. Only a polyhedron can be rescaled."""
    origin = np.zeros(cost.dimension)
    curvatures = np.abs(cost.hessian(origin).diagonal())
    if not (cost.regulariser.region.is_polyhedron and curvatures.any()):
        return search(cost)
    has_curvature = curvatures > 0
    widths = curvatures[has_curvature] ** -0.5
    # The agents' gradients may cancel at the origin, and what is left of them would be a size made of rounding.
    size = (cost.gradient_size(origin)[has_curvature] * widths).max()  # of the longest Newton step, in those widths
    units = np.ones(cost.dimension)
    units[has_curvature] = 2.0 ** np.round(np.log2(widths * (size or 1 / widths.max())))  # which rounds nothing
    optimum = search(cost.in_units(units))
    flat = None if optimum.flat is None else np.linalg.qr((optimum.flat * units).T)[0].T
    return replace(optimum, point=optimum.point * units, flat=flat)


def polish(cost: SummedCost, start: Array, effort: Effort | None = None) -> Optimum:
    """The minimum below a start. It is verified where Newton's step vanishes and no probe finds a lower point."""
    effort = effort or Effort(cost)
    for _ in range(RETRIES):
        if cost.nonsmooth:  # where there may be several basins, a wide rounding could leave this one
            end = descend_past_kinks(cost, start, WIDTHS if cost.convex else WIDTHS_WITHIN_A_BASIN)
        else:
            end = descend(cost, start, iterations=ROUGH_ITERATIONS if cost.opaque else FINAL_ITERATIONS, effort=effort)
        if end.ending == "falls":
            return Optimum.missing(cost.dimension, end.value)
        if not np.isfinite(end.value):
            break
        if cost.opaque and (end.ending == "stuck" or Neighbourhood(cost, end.point).is_kink()):
            if cost.dimension > SIMPLEX_DIMENSION:
                return Optimum(end.point, "unverified", value=end.value)
            end = _without_derivatives(cost, end.point)
        if (lower := Neighbourhood(cost, end.point).lower_point()) is None:
            verified: Kind = "global" if cost.convex else "best-found"
            is_inside = cost.regulariser.region.violation(end.point[None])[0] <= VERIFIED * _size(end.point)
            return Optimum(end.point, verified if end.ending == "rest" and is_inside else "unverified", value=end.value)
        start = lower
        if effort.is_spent:
            break
    return Optimum(start, "unverified", value=cost.total_at(start))


def apart(one: Array, other: Array) -> bool:
    return bool(np.linalg.norm(one - other) > APART * _size(one))


def _size(point: Array) -> float:
    return 1 + float(np.linalg.norm(point))


def _first_ends(cost: SummedCost) -> list[Descent]:
    """Where rough descents from many starts end, the lowest first."""
    starts = _starts(cost)
    effort = Effort(cost)
    ends = sorted((_first_descent(cost, start) for start in starts if not effort.is_spent), key=lambda end: end.value)
    return ends if ends[0].ending == "falls" else [_hop(cost, ends[0]), *ends]


def _starts(cost: SummedCost) -> Array:
    """The users' own, the lowest of many random points, and some others for breadth. The seed plays no part."""
    own = cost.project(cost.starts)
    own = own[np.argsort(cost.total(own))[: STARTS // 2]]
    points = normals(SCREENED * cost.dimension, "starts").reshape(SCREENED, -1) * np.resize(SCALES, SCREENED)[:, None]
    if (unit := np.abs(own).max()) > 0 and not SMALLEST_USUAL_START < unit < SCALES[-1]:
        points[SCREENED // 2 :] *= unit / SCALES[1]
    points = cost.project(points)
    values = cost.total(points)
    points = points[values < np.inf]
    values = values[values < np.inf]
    return np.vstack([own, points[np.argsort(values)[: STARTS // 2]], points[: STARTS // 2]])


def _hop(cost: SummedCost, end: Descent) -> Descent:
    """Into lower basins, for as long as a scan along the coordinates meets one."""
    axes = np.eye(cost.dimension)[:NEWTON_DIMENSION]
    effort = Effort(cost)
    for _ in range(2 * len(axes)):
        lengths = np.linspace(-2, 2, min(SCAN_POINTS, SCREENED // len(axes)))[:, None, None] * (1 + np.abs(end.point))
        points = cost.project(end.point + (lengths * axes).reshape(-1, cost.dimension))
        values = cost.total(points)
        if end.ending == "falls" or effort.is_spent or not values.min() < end.value - SCAN_GAIN * abs(end.value):
            break
        end = _first_descent(cost, points[values.argmin()])
    return end


def _first_descent(cost: SummedCost, start: Array) -> Descent:
    if (cost.opaque or cost.dimension > NEWTON_DIMENSION) and not cost.regulariser.active:
        from scipy.optimize import minimize  # slow to import

        point = minimize(
            lambda s: min(cost.total_at(s), HUGE), start, jac=cost.gradient, method="L-BFGS-B", options=SHORT
        ).x
        return Descent(point, cost.total_at(point), "stuck")
    if cost.nonsmooth:
        return descend_past_kinks(cost, start, ROUGH_WIDTH)
    return descend(cost, start, ROUGH_PRECISION, iterations=ROUGH_ITERATIONS)


def _without_derivatives(cost: SummedCost, point: Array) -> Descent:
    """For a kink in the user's Python, which cannot be rounded off."""
    from scipy.optimize import minimize

    def value(s: Array) -> float:
        inside = cost.project(s)
        return min(cost.total_at(inside), HUGE) + float(np.linalg.norm(s - inside))

    for _ in range(RETRIES):  # a simplex can collapse, so it has to find the same point again
        size = 1 + np.linalg.norm(point)
        before = point
        simplex = point + SIMPLEX_START * size * np.vstack([0 * point, np.eye(len(point))])
        options = {
            "xatol": SIMPLEX_END * size,
            "fatol": np.inf,
            "maxfev": SIMPLEX_EVALUATIONS,
            "initial_simplex": simplex,
            "adaptive": True,
        }
        point = cost.project(minimize(value, point, method="Nelder-Mead", options=options).x)
        if np.linalg.norm(point - before) < SAME_POINT * size and (around := Neighbourhood(cost, point)).is_kink():
            return Descent(point, cost.total_at(point), "rest" if around.slopes_balance() else "stuck")
    return Descent(point, cost.total_at(point), "stuck")


def with_uniqueness(cost: SummedCost, optimum: Optimum) -> Optimum:
    if not optimum.trusted:
        return optimum
    if not (Neighbourhood(cost, optimum.point).is_level() or _lies_on_a_level_face(cost, optimum)):
        return replace(optimum, unique=True if cost.convex else None)
    if not cost.quadratic or cost.regulariser.active:
        return replace(optimum, unique=False)
    model = curvature_at(cost, optimum.point, 0 * optimum.point)
    unused = ~cost.hessian(optimum.point).any(axis=0)
    ways = np.vstack([model.axes.T[model.flat] / model.scale, np.eye(cost.dimension)[unused]])
    return replace(optimum, unique=False, flat=np.linalg.qr(ways.T)[0].T if len(ways) else None)


def _lies_on_a_level_face(cost: SummedCost, optimum: Optimum) -> bool:
    """Probes seldom hit one edge of a polyhedron. A descent from nearby ends on it, and not where it began."""
    if isinstance(cost.regulariser.region.shape, Box) or not cost.convex or cost.nonsmooth:
        return False
    ways = normals(NUDGES * cost.dimension, "faces").reshape(NUDGES, -1)
    bar = optimum.value + Neighbourhood(cost, optimum.point).noise
    for nudge in NUDGE * _size(optimum.point) * np.vstack([ways, -ways]):
        end = descend(cost, optimum.point + nudge)
        if end.ending == "rest" and end.value <= bar and apart(end.point, optimum.point):
            return True
    return False
