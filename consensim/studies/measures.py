"""What a study compares its methods by."""

import math
from dataclasses import dataclass

from agent.errors import InputError, suggest
from consensim.results.status import Status
from consensim.sweeps.data import EVALUATIONS, MEASURES, Row, measure_of, metric_measures
from scenarios.metrics import BUILT_IN_METRICS, METRICS, TAIL_MEAN

RATE = "rate"
COLUMNS = tuple(name for name in MEASURES if name not in ("seed", "status"))
USUALLY_HIGHER = (RATE, "least_margin", "least_separation", "separation", "separation" + TAIL_MEAN)
EFFORTS = ("time", "steps", "numbers_sent", "bytes_sent", EVALUATIONS)  # which a method can lower by failing
CUT_SHORT = (Status.DIVERGED, Status.FAILED)
UNITS = {"settling_time": "s", "recovery_time": "s", "time": "s", "lag": "s", RATE: "1/s"}


@dataclass(frozen=True)
class Measure:
    name: str
    is_higher_better: bool

    @property
    def metric(self) -> str | None:
        """The metric that a run must measure for it."""
        name = self.name.removesuffix(TAIL_MEAN)
        return name if name in METRICS else None

    def penalty_of(self, row: Row) -> float:
        """Gives its value with the sign that makes less better, or infinity where the run has none.

        A run that was cut short has none: its few bytes, or its error just then, would flatter it.
        """
        value = measure_of(row, self.name)
        if value is None or (row["status"] in CUT_SHORT and self.name != RATE):
            return math.inf
        if self.name == "worst_imbalance":  # too little is as bad as too much
            value = abs(value)
        return float(-value if self.is_higher_better else value)

    def value_of(self, penalty: float) -> float | None:
        if not math.isfinite(penalty):
            return None
        return 0.0 - penalty if self.is_higher_better else float(penalty)


def find_measure(written: str) -> str:
    """Gives its name as the results spell it."""
    known = [*COLUMNS, RATE, *metric_measures(list(METRICS))]
    name = written if written in known else {each.lower(): each for each in known}.get(written.strip().lower())
    if name is None:
        raise InputError(f"unknown measure '{written}'. {suggest(written, known)} Your own metric needs its plugin.")
    return name


def heading_of(measure: str, *, with_unit: bool = True) -> str:
    """A user's metric keeps its own spelling."""
    is_ours = measure in COLUMNS or measure.removesuffix(TAIL_MEAN) in BUILT_IN_METRICS
    words = measure.replace("_", " ") if is_ours else measure
    return f"{words} ({UNITS[measure]})" if with_unit and measure in UNITS else words
