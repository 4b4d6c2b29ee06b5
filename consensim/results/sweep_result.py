"""The result of a sweep."""

import math
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from agent.arrays import Array
from agent.errors import InputError, suggest
from consensim.results.drawable import Drawable
from consensim.results.folder import Folder, reading
from consensim.sweeps.ledger import read_rows

if TYPE_CHECKING:
    from consensim.reports.style import Chart

MEASURES = ("optimality_error", "consensus_error", "settling_time", "time", "steps", "seed", "status")


@dataclass(frozen=True, repr=False, eq=False)
class SweepResult(Drawable):
    """The runs of a sweep, as rows and as arrays."""

    folder: Path | None = None

    @property
    def runs(self) -> list[dict[str, Any]]:
        """Each finished run's summary, with the varied keys under `settings`."""
        return list(self.summary["runs"])

    @property
    def vary(self) -> dict[str, list[Any]]:
        return dict(self.summary["vary"])

    def array(self, measure: str = "optimality_error") -> Array:
        """One axis for each varied key, and the last for the seeds. NaN, or "", where there is no value."""
        if measure not in MEASURES:
            raise InputError(f"there is no measure '{measure}'. {suggest(measure, MEASURES)}")
        shape = (*map(len, self.vary.values()), self.summary["seeds"])
        values: list[Any] = ["" if measure == "status" else None] * math.prod(shape)
        for row in self.runs:
            values[row["run"]] = row.get(measure)
        return np.array(values, dtype=str if measure == "status" else float).reshape(shape)

    def _charts(self) -> list["Chart"]:
        from consensim.reports.sweep_charts import charts  # loads Matplotlib

        return charts(self)

    def __repr__(self) -> str:
        return f"<SweepResult: {self.message}>"


def summarise_sweep(plan: dict[str, Any], rows: list[dict[str, Any]], wall_seconds: float | None) -> dict[str, Any]:
    size = math.prod(map(len, plan["vary"].values())) * plan["seeds"]
    counts = count_statuses([row["status"] for row in rows])
    message = f"{size:,} run{'s' * (size > 1)}: {counts}."
    if len(rows) < size:
        message = f"Interrupted after {len(rows):,} of {size:,} runs{counts and ': '}{counts}. Go on with --resume."
    return {
        **{key: value for key, value in plan.items() if key != "digest"},
        "status": "finished" if len(rows) == size else "interrupted",
        "message": message,
        "wall_seconds": wall_seconds,
        "runs": rows,
    }


def count_statuses(statuses: list[str]) -> str:
    return ", ".join(f"{count:,} {status}" for status, count in Counter(filter(None, statuses)).most_common())


def load_sweep(folder: Folder) -> SweepResult:
    """From the journal, so that a sweep that was killed opens too."""
    plan, rows = folder.read_json("context.json"), read_rows(folder)
    stored = folder.read_json("summary.json") if (folder.path / "summary.json").exists() else {}
    with reading(folder.path / "context.json"):
        return SweepResult(stored | summarise_sweep(plan, rows, stored.get("wall_seconds")), folder.path)
