"""The result of a stress test."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from consensim.reports.rendering import Layout
from consensim.reports.reportable import Reportable
from consensim.results.folder import Folder
from consensim.stressing.documents import Counterexample, SearchCounts, StressCheck, StressSummary
from consensim.stressing.lines import stress_in_words

if TYPE_CHECKING:
    from consensim.reports.pages import Page


@dataclass(frozen=True, repr=False, eq=False)
class _StressData:
    summary: StressSummary
    """What summary.json holds."""


@dataclass(frozen=True, repr=False, eq=False)
class StressResult(_StressData, Reportable):
    """What `stress` returns: whether the algorithm `survived`, and the `counterexamples` if it did not."""

    folder: Path | None = None
    """The results folder, if there is one."""

    @property
    def survived(self) -> bool:
        """Whether the baseline succeeded, the test ran to its end, and no run that counts failed."""
        return self.summary["survived"]

    @property
    def checks(self) -> list[StressCheck]:
        """An entry for each single fault, with the `fault` in words and its `outcome`."""
        return self.summary["checks"]

    @property
    def search(self) -> SearchCounts:
        """The counts of each outcome among the combinations, and the `failure_rate_bound`."""
        return self.summary["search"]

    @property
    def counterexamples(self) -> list[Counterexample]:
        """The smallest failure of each kind, with the plainest first.

        `run(scenario, each["overrides"])` repeats one.
        """
        return self.summary["counterexamples"]

    @property
    def critical_links(self) -> list[str]:
        """The links whose loss breaks the connection that the goal needs."""
        return self.summary["critical_links"]

    @property
    def critical_agents(self) -> list[str]:
        """The agents whose loss breaks it among the others."""
        return self.summary["critical_agents"]

    def _in_words(self) -> str:
        return stress_in_words(self.summary)

    def _page(self, layout: Layout) -> "Page":
        from consensim.stressing.page import stress_page  # loads Matplotlib

        return stress_page(self.summary)

    def __repr__(self) -> str:
        return f"<StressResult: {self.message}>"


def load_stress(folder: Folder) -> StressResult:
    return StressResult(folder.read_checked("summary.json", StressSummary), folder.path)
