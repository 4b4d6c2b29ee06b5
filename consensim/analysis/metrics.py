"""Measuring a run's metrics from its samples. They always use the exact cost."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from agent.arrays import Array, centre
from agent.constraints.regulariser import Regulariser
from agent.errors import InputError, UserCodeError
from agent.usercode import blaming_user_code
from consensim.analysis.physical import PHYSICAL, Measured, Recorded, greatest, lengths, under_the_same_readings
from consensim.solver.objective import SummedCost
from consensim.solver.solutions import Solution
from scenarios.metrics import METRICS

TAIL = 0.2  # of the run
INSIDE = 1e-12  # a point that is no farther from a set, relative to 1 + its length, is in it but for rounding


class UnfitMetric(UserCodeError):
    """It gives no single number, or asks for an optimum or a cost where there is none."""


@dataclass(frozen=True)
class Samples(Recorded):
    """Some moments, at all of which the same agents count toward the summed cost."""

    x: Array  # (moments, agents, n): what is judged. It is NaN for an agent that is away or attacks.
    find_places: Callable[[], Array]  # which may have to solve for each moment, so it is called only when needed
    flat: Array | None  # the directions along which every point is as good
    solution: Solution

    @property
    def cost(self) -> SummedCost:
        return self.solution.cost

    @cached_property
    def places(self) -> Array:
        """Where the agents should be, as (moments, agents or 1, n)."""
        places = self.find_places()
        return np.broadcast_to(places, (len(self.steps), *places.shape[1:]))


class View:
    """What a metric sees of one sample. Its arrays are copies, and have a row for each agent that is alive and honest.

    Attributes:
        t: The simulated time.
        agents: The ids of those agents.
        x: Their estimates, as (agents, n).
        states: Each part of the state that the results record, by name, as (agents, k).
    """

    def __init__(self, samples: Samples, row: int) -> None:
        self._samples = samples
        self._row = row
        self._counts = counts = ~np.isnan(samples.x[row, :, 0])
        self.t = samples.setup.time_of(samples.steps[row])
        self.agents = [name for name, does in zip(samples.setup.graph.ids, counts, strict=True) if does]
        self.x: Array = samples.states["x"][row, counts]
        self.states = {name: part[row, counts] for name, part in samples.states.items()}

    @property
    def optimum(self) -> Array:
        """The optimum at this time, as (n,). Where each agent has a target of its own, it is those, as (agents, n)."""
        if not self._samples.setup.goal.is_a_place:
            raise UnfitMetric(
                "it needs an optimum, and these agents need only agree. Set problem.cost or problem.optimum."
            )
        places = self._samples.places[self._row]
        return places[0].copy() if self._samples.setup.goal.needs_solving else places[self._counts]

    def cost(self, s: ArrayLike) -> Any:
        """Gives the summed cost with its penalty at the point `s`, or at each of its rows."""
        return at_points(self._summed_cost().whole_total, s, self.x.shape[-1])

    def gradient(self, s: ArrayLike) -> Array:
        """Gives the summed cost's gradient at the point `s`, or at each of its rows. It leaves out the penalty."""
        return at_points(self._summed_cost().gradients, s, self.x.shape[-1])

    def _summed_cost(self) -> SummedCost:
        if not self._samples.setup.checked.has_cost:
            raise UnfitMetric("it needs a cost, and the scenario has none. Set problem.cost.")
        self._samples.cost.set_time(self.t)
        return self._samples.cost


def at_points(function: Callable[[Array], Array], given: ArrayLike, dimension: int) -> Any:
    """Applies a function of rows to one point, or to an array of them."""
    points = np.atleast_1d(np.asarray(given, dtype=float))
    if points.shape[-1] != dimension:
        raise InputError(
            f"the point has {points.shape[-1]} coordinates, and the dimension is {dimension}. Make them agree."
        )
    results = function(points.reshape(-1, dimension))
    return results.reshape(points.shape[:-1] + results.shape[1:])[()]


@dataclass(frozen=True)
class Measurements:
    """Each metric at each sample. From a sample at which one raised an exception, it is NaN."""

    values: dict[str, Array]
    failure: UserCodeError | None = None


def measure(samples: Samples) -> Measurements:
    """Gives regret as its rate, since that must be `integrated` over the whole run."""
    values = {}
    failures = []
    for name in samples.setup.metrics:
        if METRICS[name].function is None:
            values[name] = (PHYSICAL[name] if name in PHYSICAL else AGAINST_THE_GOAL[name])(samples).values
            continue
        values[name] = np.full(len(samples.steps), np.nan)
        for row in rows_with_agents(samples):
            try:
                values[name][row] = users_metric(name, samples, row)
            except UserCodeError as error:
                failures.append((row, error))
                break
    return Measurements(values, min(failures, key=lambda each: each[0])[1] if failures else None)


def rows_with_agents(samples: Samples) -> list[int]:
    return np.flatnonzero(~np.isnan(samples.x[..., 0]).all(axis=1)).tolist()


def users_metric(name: str, samples: Samples, row: int) -> float:
    """Raises a UserCodeError that names the metric and the time."""
    view = View(samples, row)
    function = METRICS[name].function
    assert function is not None
    try:
        with blaming_user_code():
            return _one_number(function(view))
    except UserCodeError as error:
        raise type(error)(f"The metric {name} failed at t = {view.t:g}: {error}") from None


def has_regret(values: dict[str, Array]) -> bool:
    """A user's own metric may have taken that name, and is then no rate."""
    return "regret" in values and not METRICS["regret"].function


def integrated(values: dict[str, Array], times: Sequence[float]) -> dict[str, Array]:
    """Adds up the rate of regret, by the trapezoidal rule. Where no agent counts, there is none."""
    if not has_regret(values):
        return values
    rates = np.nan_to_num(values["regret"], posinf=np.inf)
    areas = np.diff(times) * (rates[1:] + rates[:-1]) / 2
    is_known = ~np.isnan(values["regret"]).all()
    return values | {"regret": np.append(0, np.cumsum(areas)) if is_known else values["regret"]}


def tail_of(steps: Sequence[int]) -> slice:
    """Gives the samples in the last fifth of a run."""
    return slice(int(np.searchsorted(steps, (1 - TAIL) * steps[-1])), None)


def _one_number(result: object) -> float:
    if not isinstance(result, Real | np.bool_) and not (isinstance(result, np.ndarray) and result.size == 1):
        what = (
            f"an array of the shape {result.shape}" if isinstance(result, np.ndarray) else f"a {type(result).__name__}"
        )
        raise UnfitMetric(f"it gave {what}, and not one number. Return one, such as a mean or a maximum.")
    return float(np.asarray(result).item())


def _offsets(samples: Samples) -> Array:
    offsets = samples.x - samples.places
    return offsets if samples.flat is None else offsets - offsets @ samples.flat.T @ samples.flat


def _optimality_error(samples: Samples) -> Measured:
    return greatest(lengths(_offsets(samples)))


def _consensus_error(samples: Samples) -> Measured:
    return greatest(lengths(samples.x - centre(samples.x)))


def _cost_gap(samples: Samples) -> Measured:
    at_the_mean = _over_time(samples, SummedCost.total, centre(samples.x))[:, 0]
    if not samples.setup.moves:
        return Measured(at_the_mean - samples.cost.total_at(samples.solution.at(0).point))
    return Measured(at_the_mean - _over_time(samples, SummedCost.total, samples.places)[:, 0])


def _mean_squared_error(samples: Samples) -> Measured:
    offsets = _offsets(samples)
    return Measured(centre(np.einsum("san,san->sa", offsets, offsets)[..., None])[:, 0, 0])


def _gradient_norm(samples: Samples) -> Measured:
    return Measured(np.linalg.norm(_over_time(samples, SummedCost.gradients, centre(samples.x))[:, 0], axis=-1))


def _rate_of_regret(samples: Samples) -> Measured:
    points = np.concatenate([samples.places, samples.x], axis=1)
    costs = _over_time(samples, SummedCost.total, points)
    return Measured(centre(costs[:, 1:, None])[:, 0, 0] - costs[:, 0])


def _violation(samples: Samples) -> Measured:
    """The sets are those of the agents that count, as for the optimum."""
    setup = samples.setup
    counts = ~np.isnan(samples.x[..., 0])
    x = samples.states["x"][counts]
    distances = np.zeros(len(x))
    for specs in {
        repr(own): own for own in (setup.constraints_of([each]) for each in samples.solution.agents)
    }.values():
        nearest = setup.for_all_seeds(repr(specs), partial(Regulariser, specs, (), setup.dimension)).project(x)
        distances = np.maximum(distances, lengths(x - nearest))
    by_agent = np.full(counts.shape, np.nan)
    by_agent[counts] = np.where(distances > INSIDE * (1 + lengths(x)), distances, 0.0)
    return greatest(by_agent)


def _over_time(samples: Samples, function: Callable[[SummedCost, Array], Array], points: Array) -> Array:
    """Applies it to (moments, points, n), each at its own time. A point that is NaN is not evaluated."""
    is_known = np.asarray(np.isfinite(points).all(axis=-1))
    results = np.full(points.shape if function is SummedCost.gradients else is_known.shape, np.nan)
    cost = samples.cost
    if cost.moves and cost.takes_many_times and is_known.any():
        steps = np.broadcast_to(samples.steps[:, None], is_known.shape)[is_known]
        results[is_known] = function(cost.at_many_times(samples.setup.spec.step_size * steps), points[is_known])
        return results
    if samples.cost.bank.reads_the_time:
        starts = np.flatnonzero(np.diff(samples.steps, prepend=-1)).tolist()
        stretches = [slice(*ends) for ends in zip(starts, [*starts[1:], None], strict=True)]
    else:
        stretches = under_the_same_readings(samples.setup, samples.steps)
    for rows in stretches:
        if is_known[rows].any():
            samples.cost.set_time(samples.setup.time_of(samples.steps[rows.start]))
            results[rows][is_known[rows]] = function(cost, points[rows][is_known[rows]])
    return results


AGAINST_THE_GOAL = {
    "optimality_error": _optimality_error,
    "consensus_error": _consensus_error,
    "cost_gap": _cost_gap,
    "mean_squared_error": _mean_squared_error,
    "gradient_norm": _gradient_norm,
    "regret": _rate_of_regret,
    "violation": _violation,
}
OF_ONE_AGENT = ("optimality_error", "consensus_error", "violation")  # which is the worst
