"""The result of one run."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from agent.arrays import Array
from consensim.analysis.distances import farthest, spread
from consensim.engines.outcome import split_fields
from consensim.results.drawable import Drawable
from consensim.results.folder import Folder, reading
from consensim.results.trajectory import TRAJECTORY, read_trajectory

if TYPE_CHECKING:
    from consensim.reports.style import Chart


@dataclass(frozen=True, repr=False, eq=False)
class Result(Drawable):
    """Arrays are NaN where the summary holds null, and while an agent was away."""

    times: Array
    """The sampled times: (samples,)."""
    states: dict[str, Array]
    """x, and whatever else the algorithm records: each (samples, agents, k)."""
    context: dict[str, Any]
    folder: Path | None = None

    @property
    def agents(self) -> list[str]:
        """The ids, in the order of the arrays."""
        return list(self.summary["agents"])

    @property
    def x(self) -> Array:
        """(samples, agents, n)."""
        return self.states["x"]

    @property
    def optimum(self) -> Array:
        return self._vector("optimum")

    @property
    def estimate(self) -> Array:
        return self._vector("estimate")

    @property
    def optimality_error(self) -> float:
        return float(np.array(self.summary["optimality_error"], dtype=float))

    @property
    def consensus_error(self) -> float:
        return float(np.array(self.summary["consensus_error"], dtype=float))

    @property
    def settling_time(self) -> float | None:
        settling_time: float | None = self.summary["settling_time"]
        return settling_time

    @property
    def optimality_errors(self) -> Array:
        """At each of `times`."""
        return farthest(self.x, self.optimum)

    @property
    def consensus_errors(self) -> Array:
        """At each of `times`."""
        return spread(self.x)

    def _vector(self, key: str) -> Array:
        return np.full(self.x.shape[-1], np.array(self.summary[key], dtype=float))

    def _charts(self) -> list["Chart"]:
        from consensim.reports.run_charts import charts  # loads Matplotlib

        return charts(self)

    def __repr__(self) -> str:
        return f"<Result {self.status}: {self.message}>"


def load_run(folder: Folder) -> Result:
    summary, context = folder.read_json("summary.json"), folder.read_json("context.json")
    with reading(folder.path / "context.json"):
        fields = {name: int(width) for name, width in context["fields"].items()}
    with reading(folder.path / "summary.json"):
        ids, end = list(summary["agents"]), float(summary["time"])
    times, samples = read_trajectory(folder.path / TRAJECTORY, ids, fields)
    with reading(folder.path / TRAJECTORY):
        if times[-1] != end:
            raise ValueError(f"it ends at t = {times[-1]:g}, and the run at t = {end:g}")
    return Result(summary, times, split_fields(samples, fields), context, folder.path)
