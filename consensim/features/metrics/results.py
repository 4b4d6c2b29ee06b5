"""The metrics in the results, and while a run goes on: for the live page, and so that one which fails ends the run."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import IO, Any, cast

import numpy as np
from typing_extensions import TypedDict  # before Python 3.12, pydantic cannot read typing's own

from agent.arrays import Array
from agent.errors import UserCodeError
from agent.usercode import blaming_user_code
from consensim.analysis.metrics import Measurements, Samples, UnfitMetric, has_regret, integrated, measure
from consensim.analysis.scale import honest
from consensim.analysis.verdicts.assessment import Assessment
from consensim.analysis.verdicts.feature import Feature
from consensim.engines.outcome import split_fields
from consensim.reports.wording import Line, number
from consensim.results.documents import plain
from consensim.results.folder import Folder
from consensim.results.run_data import RunData
from consensim.results.trajectory import METRICS_TABLE, metrics_header, metrics_lines
from consensim.solver.solutions import Solutions
from scenarios.links.trial import first_sample
from scenarios.metrics import METRICS
from scenarios.setup import RunSetup


class Gauge:
    """It measures against the agents that count at the end. The results measure again, once the whole run is known."""

    def __init__(
        self, setup: RunSetup, fields: dict[str, int], solutions: Solutions, table: IO[str] | None = None
    ) -> None:
        self._setup = setup
        self._table = table
        self._fields = fields
        self._solution = solutions.of(setup)
        self._latest: tuple[float, dict[str, Array]] | None = None
        self._regret = 0.0
        self.failure: UserCodeError | None = None

    def see(self, step: int, rows: Array) -> None:
        """Measures the next sample, which is (agents, k), and adds its row to the table."""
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
        if self._table:
            row = [now, *(float(each[-1]) for each in values.values())]
            print(metrics_lines([row]), end="", file=self._table, flush=True)

    def measure(self, step: int, rows: Array) -> Measurements:
        setup = self._setup
        states = split_fields(rows[None], self._fields)
        x = honest(setup, setup.judged_in(rows[None]), setup.spec.steps)
        with np.errstate(all="ignore"), blaming_user_code():
            optimum = self._solution.at(step)
            places = setup.goal.places(x, [setup.time_of(step)], optimum.point)
            return measure(Samples(setup, np.array([step]), states, x, lambda: places, optimum.flat, self._solution))


class MetricFigures(TypedDict):
    final: float | None
    tail_mean: float | None  # over the last fifth of the run


class MetricsSummary(TypedDict):
    metrics: dict[str, MetricFigures]


class MetricResults(Feature):
    summary_keys = MetricsSummary

    def is_used(self, setup: RunSetup) -> bool:
        return bool(setup.metrics)

    def check(self, setup: RunSetup, fields: dict[str, int], solutions: Solutions) -> None:
        """Tries the user's own on the starts. An exception that one raises is left for the run to meet."""
        if any(METRICS[name].function for name in setup.metrics):
            failure = Gauge(setup, fields, solutions).measure(0, first_sample(setup.brief)).failure
            if isinstance(failure, UnfitMetric):
                raise UnfitMetric(f"{setup.written.label}: metrics: {failure}")

    @contextmanager
    def watching(
        self, setup: RunSetup, fields: dict[str, int], solutions: Solutions, folder: Folder | None
    ) -> Iterator[Gauge]:
        with folder.append_to(METRICS_TABLE) if folder else nullcontext() as table:
            if table:
                table.write(metrics_header(setup.metrics))
            yield Gauge(setup, fields, solutions, table)

    def findings(self, run: Assessment) -> Mapping[str, Any]:
        figures = {
            name: MetricFigures(final=plain(float(values[-1])), tail_mean=plain(run.tail_mean(name)))
            for name, values in run.metrics.values.items()
        }
        return MetricsSummary(metrics=figures)

    def files(self, run: Assessment) -> Mapping[str, bytes]:
        rows = np.column_stack([run.setup.times_of(run.outcome.steps), *run.metrics.values.values()])
        return {METRICS_TABLE: (metrics_header(run.setup.metrics) + metrics_lines(rows.tolist())).encode()}

    def lines(self, result: RunData) -> list[Line]:
        return [
            Line(name, f"{number(figures['final'])} at the end, {number(figures['tail_mean'])} over the last fifth")
            for name, figures in cast(MetricsSummary, result.summary)["metrics"].items()
        ]


FEATURE = MetricResults()
