"""Measuring a run's metrics from its samples. They always use the exact cost."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from agent.arrays import Array, centre
from agent.errors import InputError, UserCodeError
from agent.usercode import blaming_user_code
from consensim.solver.objective import SummedCost
from scenarios.metrics import METRICS
from scenarios.setup import RunSetup

TAIL = 0.2  # of the run


class UnfitMetric(UserCodeError):
    """It gives no single number, or asks for an optimum or a cost where there is none."""


@dataclass(frozen=True)
class Samples:
    """Some samples of a run, at all of which the same agents count toward the summed cost."""

    setup: RunSetup
    steps: Sequence[int]
    x: Array  # (samples, agents, n): what is judged. It is NaN for an agent that is away or attacks.
    states: dict[str, Array]  # all that was recorded, in the same form
    places: Array  # where the agents should be, as (samples, agents or 1, n)
    flat: Array | None  # the directions along which every point is as good
    cost: SummedCost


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
        if (function := METRICS[name].function) is None:
            values[name] = BUILT_IN[name](samples)
            continue
        values[name] = np.full(len(samples.steps), np.nan)
        for row in np.flatnonzero(~np.isnan(samples.x[..., 0]).all(axis=1)).tolist():
            view = View(samples, row)
            try:
                with blaming_user_code():
                    values[name][row] = _one_number(function(view))
            except UserCodeError as error:
                failures.append((view.t, type(error)(f"The metric {name} failed at t = {view.t:g}: {error}")))
                break
    return Measurements(values, min(failures, key=lambda each: each[0])[1] if failures else None)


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


def _mean_squared_error(samples: Samples) -> Array:
    offsets = samples.x - samples.places
    if samples.flat is not None:
        offsets -= offsets @ samples.flat.T @ samples.flat
    return centre(np.einsum("san,san->sa", offsets, offsets)[..., None])[:, 0, 0]


def _gradient_norm(samples: Samples) -> Array:
    return np.linalg.norm(_over_time(samples, samples.cost.gradients, centre(samples.x))[:, 0], axis=-1)


def _rate_of_regret(samples: Samples) -> Array:
    points = np.concatenate([samples.places, samples.x], axis=1)
    costs = _over_time(samples, samples.cost.total, points)
    return centre(costs[:, 1:, None])[:, 0, 0] - costs[:, 0]


def _over_time(samples: Samples, function: Callable[[Array], Array], points: Array) -> Array:
    """Applies it to (samples, points, n), each at its own time. A point that is NaN is not evaluated."""
    is_known = np.asarray(np.isfinite(points).all(axis=-1))
    if not is_known.any():
        return np.full(points.shape if function == samples.cost.gradients else is_known.shape, np.nan)
    if samples.cost.moves:
        by_sample = []
        for row in np.flatnonzero(is_known.any(axis=1)).tolist():
            samples.cost.set_time(samples.setup.time_of(samples.steps[row]))
            by_sample.append(function(points[row, is_known[row]]))
        known = np.concatenate(by_sample)
    else:
        known = function(points[is_known])
    results = np.full((*is_known.shape, *known.shape[1:]), np.nan)
    results[is_known] = known
    return results


BUILT_IN = {"mean_squared_error": _mean_squared_error, "gradient_norm": _gradient_norm, "regret": _rate_of_regret}
