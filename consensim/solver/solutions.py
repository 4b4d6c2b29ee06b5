"""A scenario's optimum at any time, and the minimiser nearest to where the agents are."""

from bisect import bisect_right
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, cast
from weakref import WeakValueDictionary

import numpy as np

from agent.arrays import Array
from agent.costs.fitting import FITS_LINEAR_MODEL, ROUNDS_KINKS
from agent.costs.quadratic import HAS_A_CENTRE
from agent.errors import InputError
from agent.spec import DENSE_SAMPLES
from consensim.solver.descent import descend
from consensim.solver.fits import solve_fit
from consensim.solver.kinked_fits import solve_kinked_fit
from consensim.solver.linear import is_linear_program, solve_linear
from consensim.solver.many_times import curves_upward, optima_at
from consensim.solver.newton_step import newton_step
from consensim.solver.objective import SummedCost, starts_of
from consensim.solver.optimum import Kind, Optimum
from consensim.solver.prices import is_dispatch, solve_price
from consensim.solver.probing import Neighbourhood
from consensim.solver.search import apart, polish, search, search_in_own_units
from scenarios.goals import optimum_at
from scenarios.setup import RunSetup

KEPT = 16  # each holds its data
SEARCHES = 8  # over a run whose costs move and may have several basins
MOVING_WORK = 10**8  # samples × agents × n², which takes about a minute
SLOW_SOLVE = 1000  # times as long, with kinks or the user's own Python
BISECTIONS = 50  # which exhaust a float's digits
WAY = np.r_[0, np.geomspace(1e-6, 1, 63)][:, None]  # shares of it, dense where a small basin would have its rim
AS_GOOD_AS_THERE = 100  # agents that are this many times within the tolerance need no other minimiser
CLEARLY_LOWER = 1e-9  # relative: the least by which another basin must undercut the present one
FOLLOWING_PRECISION = 1e-10  # of a descent from the optimum of the sample before


class _Method(NamedTuple):
    applies: Callable[[SummedCost], bool]
    solve: Callable[[SummedCost], Optimum]


def solve(cost: SummedCost, start: Array | None = None) -> Optimum:
    """Solves by the first method that applies to the cost. With a `start`, a search gives the minimum below it."""
    methods = (
        _Method(_is_an_average, _solve_average),
        _Method(lambda cost: cost.all_are_able(ROUNDS_KINKS), solve_kinked_fit),
        _Method(lambda cost: cost.all_are_able(FITS_LINEAR_MODEL) and not cost.nonsmooth, solve_fit),
        _Method(is_dispatch, solve_price),
        _Method(is_linear_program, solve_linear),
        _Method(lambda _: start is not None, lambda cost: polish(cost, cast(Array, start))),
        _Method(lambda cost: cost.quadratic, search_in_own_units),
        _Method(lambda _: True, search),
    )
    return next(method for method in methods if method.applies(cost)).solve(cost)


def _is_an_average(cost: SummedCost) -> bool:
    return cost.all_are_able(HAS_A_CENTRE) and not (cost.regulariser.active or cost.unserved.any())


def _solve_average(cost: SummedCost) -> Optimum:
    mean = np.average([each.centre for each in cost.able(HAS_A_CENTRE)], axis=0, weights=cost.weights)
    return Optimum(mean, "global", unique=True, value=cost.total_at(mean))


def check_work(setup: RunSetup) -> None:
    """Refuses a moving optimum that would take too long to follow."""
    if not setup.moves or not setup.goal.needs_solving or setup.checked.problem.optimum is not None:
        return
    cost = SummedCost(setup, range(len(setup.agents)))
    samples = len(setup.steps_to_solve)
    work = samples * cost.bank.agents * cost.dimension**2 * (SLOW_SOLVE if cost.opaque or cost.nonsmooth else 1)
    if work > MOVING_WORK and not setup.drifts:
        raise InputError(
            f"{setup.written.label}: the readings change the costs {samples - 1:,} times, and finding the optimum "
            "after each would take too long. Shorten the run, or keep fewer rows."
        )
    if work > MOVING_WORK:
        fewer = MOVING_WORK * samples // work - DENSE_SAMPLES - 1
        raise InputError(
            f"{setup.written.label}: the costs depend on t, and finding their optimum at each of {samples:,} samples "
            f"would take too long. Give it as problem.optimum, which may use t, or "
            f"{f'record fewer samples, with run.samples = {fewer}' if fewer >= 2 else 'use fewer coordinates'}."
        )


class Solution:
    """The solution for the sum over some of the agents."""

    def __init__(self, setup: RunSetup, alive: Sequence[int]) -> None:
        self._setup = setup
        self._given = setup.checked.problem.optimum
        self.agents = list(alive)
        self.cost = SummedCost(setup, alive)

    @cached_property
    def is_in_closed_form(self) -> bool:
        return _is_an_average(self.cost)

    def at(self, step: int) -> Optimum:
        if not self._setup.goal.needs_solving:  # no one point is the answer
            kind: Kind = "given" if self._setup.goal.is_a_place else "agreement"
            return Optimum(np.full(self._setup.dimension, np.nan), kind)
        if not self._setup.moves:
            return self._fixed
        if self._given is not None:
            return self._given_path.get(step) or self._given_at(step)
        steps = self._setup.steps_to_solve
        latest = bisect_right(steps, step) - 1
        if steps[latest] == step or not self._setup.drifts:
            return self._path[latest]
        return self._follow(step, self._path[latest])

    def points_at(self, steps: Array) -> Array:
        """Gives the optimum at each of those steps, as (steps, n)."""
        optima, positions = self._optima_at(steps)
        return np.array([optimum.point for optimum in optima])[positions]

    def nearest_at(self, steps: Array, estimates: Array) -> Array:
        """Likewise, but where a convex sum has several minimisers, it gives the one nearest to that step's estimate."""
        optima, positions = self._optima_at(steps)
        points = np.array([optimum.point for optimum in optima])[positions]
        for position, best in enumerate(optima):
            if best.unique is False and self.cost.convex:
                rows = np.flatnonzero((positions == position) & np.isfinite(estimates).all(axis=1))
                if len(rows):
                    self.cost.set_time(self._setup.time_of(steps[rows[0]]))
                    points[rows] = self._among_minimisers(best, estimates[rows])
        return points

    def _optima_at(self, steps: Array) -> tuple[list[Optimum], Array]:
        """Gives them without repeats, and for each step the position of its own among them."""
        setup = self._setup
        if not setup.moves:
            return [self.at(0)], np.zeros(len(steps), dtype=int)
        if not setup.drifts:
            passed = setup.change_steps.searchsorted(steps, side="right")
            steps = np.where(passed > 0, setup.change_steps[passed - 1], 0)
        distinct, positions = np.unique(steps, return_inverse=True)
        known: list[Optimum | None] = [None] * len(distinct)
        if setup.drifts and self._given is None and not np.isin(distinct, setup.steps_to_solve).all():
            known = optima_at(self.cost, setup.spec.step_size * distinct, self.at(int(distinct[0])).point)
        return [optimum or self.at(step) for step, optimum in zip(distinct.tolist(), known, strict=True)], positions

    def _among_minimisers(self, best: Optimum, estimates: Array) -> Array:
        """Gives the nearest to each row. Where their set is not known, it is the first on the way to the solver's."""
        if best.flat is not None:
            return np.asarray(best.point + (estimates - best.point) @ best.flat.T @ best.flat)
        if best.face is not None:
            return np.array([best.face.nearest(estimate) for estimate in estimates])
        if best.interval is not None:
            return estimates.clip(*best.interval)
        bar = best.value + Neighbourhood(self.cost, best.point).noise
        return self._edges(self.cost.project(estimates), best.point, bar)

    def cost_gaps(self, steps: Sequence[int] | Array, points: Array, optima: Array) -> Array:
        """At each step, the summed cost at that step's point, less that at its optimum. NaN where either is unknown."""
        gaps = np.full(len(steps), np.nan)
        known = np.flatnonzero(np.isfinite(points).all(axis=1) & np.isfinite(optima).all(axis=1))
        if self._setup.moves:
            for row in known.tolist():
                self.cost.set_time(self._setup.time_of(steps[row]))
                gaps[row] = self.cost.total_at(points[row]) - self.cost.total_at(optima[row])
        elif len(known):
            totals = self.cost.total(np.concatenate([points[known], optima[known[:1]]]))
            gaps[known] = totals[:-1] - totals[-1]
        return np.where(np.isfinite(gaps), gaps, np.nan)

    def nearest(self, step: int, estimate: Array, tolerance: float, *, agreed: bool) -> Optimum:
        """The optimum, unless the agents are nearer to a point as good: there may be several, or one was missed."""
        best = self.at(step)
        if not (best.flat is None and best.face is None and best.interval is None):
            return replace(best, point=self._among_minimisers(best, estimate[None])[0])
        worth_a_look = best.unique is False or (agreed and not self.cost.convex)
        if (
            not worth_a_look
            or best.kind == "given"
            or np.linalg.norm(estimate - best.point) <= tolerance / AS_GOOD_AS_THERE
        ):
            return best
        self.cost.set_time(self._setup.time_of(step))
        if best.unique is not False and self._falls_all_the_way(estimate, best):
            return best
        nearby = polish(self.cost, estimate)
        if not nearby.trusted or (best.trusted and not apart(nearby.point, best.point) and best.unique is not False):
            return best
        noise = Neighbourhood(self.cost, nearby.point).noise
        if not nearby.value >= best.value - noise:
            return nearby
        if nearby.value > best.value + noise or best.kind == "none":
            return best
        edge = nearby.point
        if self.cost.convex:
            (edge,) = self._edges(self.cost.project(estimate[None]), nearby.point, nearby.value + noise)
        closer = min(best.point, edge, key=lambda s: np.linalg.norm(s - estimate))
        return replace(nearby, point=closer, unique=False if best.trusted else None)

    def is_stationary(self, point: Array, best: Optimum, tolerance: float) -> bool:
        """Whether the gradient vanishes within the tolerance of the point, however flat the cost is."""
        cost = self.cost
        point = self.cost.project(point)
        if np.linalg.norm(newton_step(cost, point, cost.gradient(point))) <= tolerance:
            return True
        if not cost.nonsmooth or self._falls_all_the_way(point, best):
            return False
        return bool(np.linalg.norm(polish(cost, point).point - point) <= tolerance)

    def _falls_all_the_way(self, point: Array, best: Optimum) -> bool:
        """Then the point is in the optimum's own basin, and a sweep is spared a descent for each of its runs."""
        start = self.cost.project(point)
        return best.trusted and bool((np.diff(self.cost.total(start + WAY * (best.point - start))) < 0).all())

    def _edges(self, outside: Array, inside: Array, bar: float) -> Array:
        """A descent may overshoot into a level stretch, so this goes back to where that begins, toward each row."""
        for _ in range(BISECTIONS):
            middle = (outside + inside) / 2
            is_level = (self.cost.total(middle) <= bar)[:, None]
            inside = np.where(is_level, middle, inside)
            outside = np.where(is_level, outside, middle)
        return inside

    @cached_property
    def _fixed(self) -> Optimum:
        return solve(self.cost) if self._given is None else self._given_at(0)

    @cached_property
    def _given_path(self) -> dict[int, Optimum]:
        """Worked out whole at first use, so that an expression that fails at some time is refused before the run."""
        return {step: self._given_at(step) for step in self._setup.spec.sampled_steps()}

    def _given_at(self, step: int) -> Optimum:
        return Optimum(optimum_at(self._given or [], self._setup.dimension, self._setup.time_of(step)), "given")

    @cached_property
    def _path(self) -> list[Optimum]:
        """At each step to solve, from the one before. Now and then a search looks for a basin that has sunk lower."""
        cost = self.cost
        steps = self._setup.steps_to_solve
        check_work(self._setup)
        if cost.convex and not self._setup.drifts:
            return self._convex_path(steps)
        path: list[Optimum] = []
        searched = set(np.linspace(0, len(steps) - 1, 1 if cost.convex else SEARCHES).astype(int).tolist())
        for sample, step in enumerate(steps):
            path.append(self._follow(step, path[-1]) if path else Optimum.missing(cost.dimension, np.inf))
            if sample in searched:
                cost.set_time(self._setup.time_of(step))
                rival = search(cost) if self._setup.drifts else solve(cost)
                for back in range(sample, -1, -1):  # to the time at which it became the lower one
                    if back < sample:
                        rival = self._follow(steps[back], rival)
                    if rival.value >= path[back].value - CLEARLY_LOWER * abs(rival.value) and path[back].trusted:
                        break
                    path[back] = rival
        return path

    def _convex_path(self, steps: list[int]) -> list[Optimum]:
        """Through readings. Where the sum is convex, it does not matter from where each optimum is sought."""
        self.cost.set_time(0.0)
        path = [solve(self.cost)]
        known = optima_at(self.cost, self._setup.spec.step_size * np.array(steps[1:]), path[0].point)
        for step, optimum in zip(steps[1:], known, strict=True):
            path.append(optimum or self._follow(step, path[-1]))
        return path

    def _follow(self, step: int, before: Optimum) -> Optimum:
        cost = self.cost
        cost.set_time(self._setup.time_of(step))
        start = before.point if np.isfinite(before.point).all() else cost.starts[0]
        if not self._setup.drifts:
            return _after_a_jump(cost, before, start)
        if (
            before.trusted
            and not cost.nonsmooth
            and (end := descend(cost, start, FOLLOWING_PRECISION)).ending == "rest"
        ):
            return replace(before, point=end.point, value=end.value)
        return polish(cost, start)


def _after_a_jump(cost: SummedCost, before: Optimum, start: Array) -> Optimum:
    """Readings can change anything, even whether there is one minimiser. So a descent counts only if that is clear."""
    if before.trusted and not cost.nonsmooth:
        end = descend(cost, start, FOLLOWING_PRECISION)
        if end.ending == "rest" and curves_upward(cost.hessian(end.point)):
            return Optimum(end.point, before.kind, True if cost.convex else None, end.value)
    return solve(cost, None if cost.convex else start)


class Solutions:
    """Keeps the solver's work for the runs that share their costs."""

    def __init__(self) -> None:
        self._known: dict[Hashable, Solution] = {}
        self._by_starts = WeakValueDictionary[Hashable, Solution]()  # those of a batch, while somebody holds them

    def of(self, setup: RunSetup, alive: Sequence[int] | None = None) -> Solution:
        """By default, for the agents that are alive and honest at the end."""
        spec = setup.spec
        alive = setup.judged_at(spec.steps) if alive is None else alive
        timing = (spec.step_size, spec.steps, spec.sample_every) if setup.drifts else spec.step_size * setup.moves
        key = (setup.cost_digest, tuple(alive), timing, setup.goal.name, repr(setup.checked.problem.optimum))
        known = self._known.get(key)
        if known is not None and (not setup.goal.needs_solving or known.cost.convex):
            return known
        with_starts = (key, starts_of(setup, alive).tobytes())  # from which a search sets out
        if (known := self._by_starts.get(with_starts)) is None:
            if len(self._known) >= KEPT:
                self._known.clear()
            known = self._by_starts[with_starts] = Solution(setup, alive)
        self._known[key] = known
        return known
