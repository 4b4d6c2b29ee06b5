"""The rate over a range of one key or two: where stability ends, and where the agents are fastest."""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from agent.errors import InputError
from consensim.dynamics.flow import stepping_of
from consensim.dynamics.kick import kick
from consensim.dynamics.rest import Rest, carry, run_to_rest, steps_to_rest
from consensim.dynamics.steadiness import unsteadiness
from consensim.stability.edges import last_that_holds
from consensim.stability.local import Prediction, predict
from consensim.stability.rest_points import find_rest
from consensim.stability.scope import as_analysed
from consensim.stability.spans import KEYS_OF_THE_VERDICT, Span
from scenarios.keys import split_key
from scenarios.loading import WrittenScenario
from scenarios.setup import RunSetup

KEYS_OF_THE_LENGTH = frozenset({"duration", "steps", "samples", "until_settled"})
CHART_INTERVALS = 12
FINE_CHART_INTERVALS = 24  # where a point needs no run
COMPARISONS = 2  # of a run's own rest point with a carried one. If all agree, the start does not matter.
SAME_RATE = 1e-3  # relative
# How narrowly a limit and a best value are found, relative to the range:
PRECISION = 1e-8
PRECISION_BY_RUNS = 1e-3  # where each value takes a run

Point = tuple[float, ...]


class Survey:
    """Finds the rate at any values of some keys.

    Attributes:
        linearises: Whether it predicts the rate where it can, or always measures it.
        rates: Those found so far, by the values. They are NaN where a run blew up before any showed.
        carried: The values at which the run itself came to no rest, so that a neighbour's rest point was used.
    """

    def __init__(
        self, written: WrittenScenario, spans: Sequence[Span], *, linearises: bool, on_point: Callable[[int], None]
    ) -> None:
        self._written = written
        self._spans = spans
        self.linearises = linearises
        self._on_point = on_point
        self._rests: dict[Point, Rest] = {}  # of the stable points
        self._agreements = 0  # it is negative once the start has been seen to matter
        self.rates: dict[Point, float] = {}
        self.carried: set[Point] = set()

    @property
    def needs_no_runs(self) -> bool:
        return self.linearises and self._agreements >= COMPARISONS

    def rate(self, *point: float) -> float:
        if point not in self.rates:
            rest = self.rest_at(*point)
            self.rates[point] = self._rate_of(rest)
            if self.rates[point] > 0 and (rest.is_reached or not self._rests):
                self._rests[point] = rest
            self._on_point(len(self.rates))
        return self.rates[point]

    def rest_at(self, *point: float) -> Rest:
        """Runs to rest. Beyond a limit there is none to run to, so the nearest stable point's is carried over."""
        setup = self._setup_at(point)
        nearest = min(self._rests, key=lambda other: self._distance(point, other), default=None)
        if nearest is None:
            return find_rest(setup, stepping_of(setup)).rest
        most_steps = steps_to_rest(setup)
        if self.needs_no_runs and (carried := carry(self._rests[nearest], setup, most_steps)):
            return carried
        own = run_to_rest(setup, most_steps)
        is_to_be_compared = self.linearises and self._agreements >= 0 and not unsteadiness(setup)
        if (own.is_reached and not is_to_be_compared) or (unsteadiness(setup) and not own.blew_up):
            return own
        if (carried := carry(self._rests[nearest], setup, most_steps)) is None:
            return own
        if not own.is_reached:
            self.carried.add(point)
            return carried
        is_same = math.isclose(self._rate_of(own), self._rate_of(carried), rel_tol=SAME_RATE)
        self._agreements = self._agreements + 1 if is_same else -1
        return own

    def scan(self) -> None:
        """Finds the rate on an even grid. It begins on the diagonal, to learn early whether the start matters."""
        for point in zip(*(span.across(CHART_INTERVALS) for span in self._spans), strict=False):
            self.rate(*point)
        for point in itertools.product(*self.grid):
            self.rate(*point)
        for point in [point for point, rate in self.rates.items() if math.isnan(rate) and self._rests]:
            del self.rates[point]  # it came before any stable point that could lend its rest
            self.rate(*point)

    @property
    def grid(self) -> list[list[float]]:
        return [span.across(FINE_CHART_INTERVALS if self.needs_no_runs else CHART_INTERVALS) for span in self._spans]

    def best(self) -> float | None:
        """Gives the value with the greatest rate, for one key and after a scan. None if none is stable."""
        values, top = self._values_and_top()
        return (
            None if top is None else self._best_between(values[max(0, top - 1)], values[min(top + 1, len(values) - 1)])
        )

    def edge(self) -> tuple[float, float] | tuple[None, None]:
        """Gives the last stable value on the way up from the best one, or else down, and the unstable one beside it."""
        values, top = self._values_and_top()
        for way in () if top is None else (values[top:], values[top::-1]):
            for good, bad in itertools.pairwise(way):
                if not self.rate(bad) > 0:
                    return self._edge_between(good, bad)
        return None, None

    def _values_and_top(self) -> tuple[list[float], int | None]:
        values = sorted(value for (value,) in self.rates)
        stable = [value for value in values if self.rate(value) > 0]
        return values, values.index(max(stable, key=self.rate)) if stable else None

    def _edge_between(self, good: float, bad: float) -> tuple[float, float]:
        (span,) = self._spans
        if not span.is_stepwise and self.linearises and not math.isnan(self.rate(bad)):
            edge = float(brentq(lambda value: np.nan_to_num(self.rate(value), nan=-1), good, bad, xtol=self._precision))
            return edge, edge + math.copysign(self._precision, bad - good)

        def value_of(units: int) -> float:
            return float(f"{np.clip(units * span.unit, span.low, span.high):.12g}")

        way = 1 if bad > good else -1
        last = last_that_holds(
            lambda units: self.rate(value_of(units)) > 0, round(good / span.unit), round(bad / span.unit)
        )
        return value_of(last), value_of(last + way)

    def _best_between(self, low: float, high: float) -> float:
        (span,) = self._spans

        def slowness(value: float) -> float:
            value = float(f"{round(value / span.unit) * span.unit:.12g}") if span.is_stepwise else value
            return -float(np.nan_to_num(self.rate(min(max(value, span.low), span.high)), nan=-np.inf))

        precision = span.unit / 2 if span.is_stepwise else self._precision
        minimize_scalar(slowness, bounds=(low, high), method="bounded", options={"xatol": precision})
        return max((value for (value,), rate in self.rates.items() if rate > 0), key=self.rate)

    @property
    def _precision(self) -> float:
        (span,) = self._spans
        return (span.high - span.low) * (PRECISION if self.needs_no_runs else PRECISION_BY_RUNS)

    def _rate_of(self, rest: Rest) -> float:
        prediction = predict(rest) if self.linearises and not unsteadiness(rest.setup) else None
        if isinstance(prediction, Prediction):
            log_factor: float | None = prediction.spectrum.log_factor
        else:
            log_factor = kick(rest, whole_state=False).log_factor
        return math.nan if log_factor is None else -log_factor / rest.setup.spec.step_size

    def _setup_at(self, point: Point) -> RunSetup:
        settings = {span.key: float(value) for span, value in zip(self._spans, point, strict=True)}
        return as_analysed(self._written.with_settings(settings))

    def _distance(self, point: Point, other: Point) -> float:
        return sum(abs(a - b) / (span.high - span.low) for a, b, span in zip(point, other, self._spans, strict=True))


def check_span(span: Span, written: WrittenScenario) -> None:
    """Refuses a key that cannot bear on stability."""
    if split_key(span.key)[-1] in KEYS_OF_THE_VERDICT | KEYS_OF_THE_LENGTH:
        raise InputError(
            f"{written.label}: --vary {span.key}: the key changes nothing in a step, and so no rate. "
            "Vary a parameter of the algorithm, a link's setting or run.step."
        )
    span.refuse_if_idle(written)
