"""A run's metrics while it goes on, for the live page, and so that one which fails ends the run at once."""

from collections.abc import Sequence

import numpy as np

from agent.arrays import Array
from agent.errors import UserCodeError
from agent.usercode import blaming_user_code
from consensim.analysis.distances import honest
from consensim.analysis.metrics import Measurements, Samples, UnfitMetric, has_regret, integrated, measure
from consensim.engines.outcome import split_fields
from consensim.solver.solutions import Solutions
from scenarios.links.trial import first_sample
from scenarios.metrics import METRICS
from scenarios.setup import RunSetup


class Gauge:
    """It measures against the agents that count at the end. The results measure again, once the whole run is known."""

    def __init__(self, setup: RunSetup, fields: dict[str, int], solutions: Solutions) -> None:
        self._setup = setup
        self._fields = fields
        self._solution = solutions.of(setup)
        self._latest: tuple[float, dict[str, Array]] | None = None
        self._regret = 0.0
        self.failure: UserCodeError | None = None

    def read(self, step: int, rows: Array) -> Sequence[float]:
        """Gives each metric at the next sample, which is (agents, k)."""
        measured = self.measure(step, rows)
        self.failure = self.failure or measured.failure
        now = self._setup.time_of(step)
        then, before = self._latest or (now, measured.values)
        self._latest = now, measured.values
        both = {name: np.append(before[name], values) for name, values in measured.values.items()}
        values = integrated(both, [then, now])
        if has_regret(values):
            values["regret"] += self._regret
            self._regret = values["regret"][-1]
        return [float(each[-1]) for each in values.values()]

    def measure(self, step: int, rows: Array) -> Measurements:
        setup = self._setup
        states = split_fields(rows[None], self._fields)
        x = honest(setup, setup.judged_in(rows[None]), setup.spec.steps)
        with np.errstate(all="ignore"), blaming_user_code():
            optimum = self._solution.at(step)
            places = setup.goal.places(x, [setup.time_of(step)], optimum.point)
            return measure(Samples(setup, [step], x, states, places, optimum.flat, self._solution.cost))


def refuse_unfit_metrics(setup: RunSetup, fields: dict[str, int], solutions: Solutions | None = None) -> None:
    """Tries the user's own on the starts. An exception that one raises is left for the run to meet."""
    if any(METRICS[name].function for name in setup.metrics):
        failure = Gauge(setup, fields, solutions or Solutions()).measure(0, first_sample(setup.brief)).failure
        if isinstance(failure, UnfitMetric):
            raise UnfitMetric(f"{setup.written.label}: metrics: {failure}")
