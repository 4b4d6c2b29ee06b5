"""The result of a sweep."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from consensim.reports.rendering import Layout
from consensim.reports.reportable import Reportable
from consensim.results.files import reading
from consensim.results.folder import Folder
from consensim.sweeps.curves import read_curves
from consensim.sweeps.data import SweepData
from consensim.sweeps.documents import SweepPlan, SweepSummary
from consensim.sweeps.lines import sweep_in_words
from consensim.sweeps.summary import grid_size, summarise_sweep
from consensim.sweeps.table import JOURNAL, read_rows

if TYPE_CHECKING:
    from consensim.reports.pages import Page


@dataclass(frozen=True, repr=False, eq=False)
class SweepResult(SweepData, Reportable):
    """What `sweep` returns: its runs, as rows in `runs` and as a grid from `array`."""

    folder: Path | None = None
    """The results folder, if there is one."""

    def _in_words(self) -> str:
        return sweep_in_words(self)

    def _page(self, layout: Layout) -> "Page":
        from consensim.sweeps.page import sweep_page  # loads Matplotlib

        return sweep_page(self, layout)

    def __repr__(self) -> str:
        return f"<SweepResult: {self.message}>"


def load_sweep(folder: Folder) -> SweepResult:
    """From the journal, so that a sweep that was killed opens too."""
    plan = folder.read_checked("context.json", SweepPlan)
    rows = read_rows(folder)
    with reading(folder.path / JOURNAL):
        if not all(1 <= row["run"] <= grid_size(plan) for row in rows):
            raise ValueError("it holds a run that is not of this sweep")
    if (folder.path / "summary.json").exists():
        stored = folder.read_checked("summary.json", SweepSummary)
        summary = stored | summarise_sweep(plan, rows, stored["wall_seconds"])
    else:
        summary = summarise_sweep(plan, rows, wall_seconds=None)
    return SweepResult(
        summary, folder.path, _curves=read_curves(folder, [row["run"] for row in rows], plan.get("metrics", []))
    )
