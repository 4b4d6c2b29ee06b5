"""A sweep's numbers, as plain data."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from agent.arrays import Array
from agent.errors import InputError, suggest
from consensim.sweeps.documents import SweepSummary
from scenarios.goals import Agreement, Goal, Targets, goal_in
from scenarios.metrics import TAIL_MEAN

Row: TypeAlias = dict[str, Any]  # a `SweepRow`, whose keys are read by the name of a measure or a column
OVER_THE_RUN = ("least_margin", "least_separation", "worst_imbalance", "recovery_time", "lag", "mean_tracking_error")
EVALUATIONS = "gradient_evaluations"
MEASURES = (
    "optimality_error", "consensus_error", "tracking_error", "settling_time", "numbers_sent", "time", "steps", "seed",
    "status", "cost_gap", "noise_floor", "bytes_sent", "peak_error", *OVER_THE_RUN, EVALUATIONS,
)  # fmt: skip
CURVE_COLUMNS = ("run", "time", "numbers_sent", "optimality_error", "consensus_error", "cost_gap")


@dataclass(frozen=True, repr=False, eq=False)
class SweepData:
    summary: SweepSummary
    """What summary.json holds."""
    _curves: Array = field(default_factory=lambda: np.empty((0, len(CURVE_COLUMNS))), kw_only=True)

    @property
    def curves(self) -> dict[str, Array]:
        """The columns of curves.csv, by name. `run` is that of the run's row in `runs`."""
        return dict(
            zip((*CURVE_COLUMNS, *self.metrics), [self._curves[:, 0].astype(int), *self._curves.T[1:]], strict=True)
        )

    @property
    def metrics(self) -> list[str]:
        """The names of the metrics that its runs measured."""
        return self.summary.get("metrics", [])

    @property
    def runs(self) -> list[dict[str, Any]]:
        """Each finished run's summary, with the varied keys under `settings`. `run` counts from 1 through the grid."""
        return list(self.summary["runs"])

    @property
    def vary(self) -> dict[str, list[Any]]:
        """The values of each varied key, by its full name."""
        return dict(self.summary["vary"])

    @property
    def error_name(self) -> str:
        """The measure that tables and figures show: the consensus error where the agents need only agree."""
        return "consensus_error" if self._goals == {Agreement} else "optimality_error"

    @property
    def _goals(self) -> set[type[Goal]]:
        return {goal_in(row) for row in self.runs if "tolerance" in row}  # which a run that never started lacks

    @property
    def judged_by(self) -> str:
        """The measure that the tolerance applies to."""
        return next((row["judge"] for row in self.runs if "judge" in row), self.error_name)

    @property
    def goal_in_words(self) -> str:
        """What that measure is the distance to."""
        if self._goals == {Agreement}:
            return "the agents' mean"
        return "its target" if Targets in self._goals else "the optimum"

    @property
    def run_numbers(self) -> Array:
        """The `run` that stands for each place in the grid of `array`.

        Places that differ only in a parameter which their algorithm lacks share one run.
        """
        shape = (*map(len, self.vary.values()), self.summary["seeds"])
        numbers = np.arange(1, math.prod(shape) + 1).reshape(-1, shape[-1])
        for point, first in self.summary.get("same_as", ()):
            numbers[point] = numbers[first]
        return numbers.reshape(shape)

    def array(self, measure: str = "optimality_error") -> Array:
        """Arranges one measure of all the runs as the grid of the sweep.

        Args:
            measure: optimality_error, consensus_error, tracking_error, cost_gap, settling_time, numbers_sent, time,
                steps, seed, noise_floor, bytes_sent, peak_error, least_margin, least_separation, worst_imbalance,
                recovery_time, lag, mean_tracking_error, gradient_evaluations or status. A metric's name gives its
                final value, and NAME_tail_mean its mean over the last fifth.

        Returns:
            An array with one axis for each varied key, and a last one for the seeds. Where a run has no value, it
            holds NaN, or "" for the status.

        Raises:
            InputError: There is no such measure.
        """
        if measure not in (known := (*MEASURES, *metric_measures(self.metrics))):
            raise InputError(f"there is no measure '{measure}'. {suggest(measure, known)}")
        numbers = self.run_numbers
        values: list[Any] = ["" if measure == "status" else None] * numbers.size
        for row in self.runs:
            values[row["run"] - 1] = measure_of(row, measure)
        return np.array(values, dtype=str if measure == "status" else float)[numbers - 1]


def metric_measures(metrics: Sequence[str]) -> list[str]:
    return [measure for name in metrics for measure in (name, name + TAIL_MEAN)]


def measure_of(row: Row, measure: str) -> Any:
    metrics = row.get("metrics", {})
    if (name := measure.removesuffix(TAIL_MEAN)) in metrics:
        return metrics[name]["final" if name == measure else "tail_mean"]
    return row.get(measure)


def count_statuses(statuses: list[str]) -> str:
    return ", ".join(f"{count:,} {status}" for status, count in Counter(filter(None, statuses)).most_common())
