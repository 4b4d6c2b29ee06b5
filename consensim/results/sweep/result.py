"""The result of a sweep."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from consensim.analysis.summary import SWEEP_FORMAT
from consensim.analysis.sweep_data import SweepData, count_statuses
from consensim.results.drawable import Drawable
from consensim.results.folder import Folder, reading
from consensim.results.stored import SweepPlan, read_checked
from consensim.results.sweep.curves import read_curves
from consensim.results.sweep.table import JOURNAL, read_rows

if TYPE_CHECKING:
    from consensim.reports.pages import Page


@dataclass(frozen=True, repr=False, eq=False)
class SweepResult(SweepData, Drawable):
    """The runs of a sweep, as rows and as arrays."""

    folder: Path | None = None

    def _page(self) -> "Page":
        from consensim.reports.pages import sweep_page  # loads Matplotlib

        return sweep_page(self)

    def __repr__(self) -> str:
        return f"<SweepResult: {self.message}>"


def _size(plan: dict[str, Any]) -> int:
    return int(math.prod(map(len, plan["vary"].values())) * plan["seeds"])


def summarise_sweep(plan: dict[str, Any], rows: list[dict[str, Any]], wall_seconds: float | None) -> dict[str, Any]:
    size = _size(plan)
    counts = count_statuses([row["status"] for row in rows])
    message = f"{size:,} run{'s' if size > 1 else ''}: {counts}."
    if len(rows) < size:
        message = f"Interrupted after {len(rows):,} of {size:,} runs{counts and ': '}{counts}. Go on with --resume."
    return {
        **{key: value for key, value in plan.items() if key != "digest"},
        "format": SWEEP_FORMAT,
        # The default tolerance follows each run's problem. The figures draw the widest.
        "tolerance": max((row["tolerance"] for row in rows if "tolerance" in row), default=plan["tolerance"]),
        "status": "finished" if len(rows) == size else "interrupted",
        "message": message,
        "wall_seconds": wall_seconds,
        "runs": rows,
    }


def load_sweep(folder: Folder) -> SweepResult:
    """From the journal, so that a sweep that was killed opens too."""
    plan, rows = read_checked(folder, "context.json", SweepPlan), read_rows(folder)
    stored = read_checked(folder, "summary.json", SweepPlan) if (folder.path / "summary.json").exists() else {}
    with reading(folder.path / JOURNAL):
        if not all(1 <= row["run"] <= _size(plan) for row in rows):
            raise ValueError("it holds a run that is not of this sweep")
    return SweepResult(
        stored | summarise_sweep(plan, rows, stored.get("wall_seconds")),
        folder.path,
        _curves=read_curves(folder, [row["run"] for row in rows]),
    )
