"""The result of an analysis."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from consensim.reports.rendering import Layout
from consensim.reports.reportable import Reportable
from consensim.results.files import reading
from consensim.results.folder import Folder
from consensim.stability.documents import AnalysisContext, AnalysisSummary, Continuous, GraphSpectrum
from consensim.stability.lines import analysis_in_words

if TYPE_CHECKING:
    from consensim.reports.pages import Page


@dataclass(frozen=True, repr=False, eq=False)
class _AnalysisData:
    summary: AnalysisSummary
    """What summary.json holds."""
    context: AnalysisContext
    """What context.json holds: the eigenvalues, the kick's curve, and the rates over the varied keys."""


@dataclass(frozen=True, repr=False, eq=False)
class Analysis(_AnalysisData, Reportable):
    """What `analyse` returns: whether the rest point is `stable`, the `rate` near it, and its margins."""

    folder: Path | None = None
    """The results folder, if there is one."""

    @property
    def kind(self) -> str:
        """It is "linearised", or else "measured", with a `reason`."""
        return self.summary["kind"]

    @property
    def reason(self) -> str | None:
        """Why the rate is only measured."""
        return self.summary["reason"]

    @property
    def stable(self) -> bool:
        """Whether a small disturbance dies away."""
        return self.summary["stable"]

    @property
    def rate(self) -> float | None:
        """How fast it does, per second. It is negative where the rest point is unstable."""
        return self.summary["rate"]

    @property
    def factor(self) -> float | None:
        """What one step multiplies it by."""
        return self.summary["factor"]

    @property
    def frequency(self) -> float | None:
        """That of the slowest mode, in radians per second."""
        return self.summary["frequency"]

    @property
    def measured_rate(self) -> float | None:
        """The rate that the decay of a kick shows."""
        return self.summary["measured_rate"]

    @property
    def neutral_modes(self) -> int | None:
        """How many modes move x, and neither grow nor die away."""
        return self.summary["neutral_modes"]

    @property
    def delay_margin(self) -> float | None:
        """The longest stable delay on all links, in seconds. None if none up to `delay_searched` is unstable."""
        return self.summary["delay_margin"]

    @property
    def delay_searched(self) -> float:
        """How far that was searched. It is 0 where the rate is only measured."""
        return self.summary["delay_searched"]

    @property
    def step_limit(self) -> float | None:
        """The longest stable Euler step. None for an iterative method, and where the rate is only measured."""
        return self.summary["step_limit"]

    @property
    def graph(self) -> GraphSpectrum:
        """The Laplacian's `eigenvalues`, and `lambda2`."""
        return self.summary["graph"]

    @property
    def continuous(self) -> Continuous | None:
        """How the equations end without Euler's step, and the `step_error`. None for an iterative method."""
        return self.summary["continuous"]

    @property
    def limit(self) -> float | None:
        """The value of the varied key at which stability ends, if it does within the range."""
        return self.summary["limit"]

    @property
    def best(self) -> float | dict[str, float] | None:
        """The value with the greatest rate. With two varied keys, it has the value of each."""
        return self.summary["best"]

    @property
    def best_rate(self) -> float | None:
        """The rate there."""
        return self.summary["best_rate"]

    def _in_words(self) -> str:
        return analysis_in_words(self.summary)

    def _page(self, layout: Layout) -> "Page":
        from consensim.stability.page import analysis_page  # loads Matplotlib

        return analysis_page(self.summary, self.context)

    def __repr__(self) -> str:
        return f"<Analysis: {self.message}>"


def load_analysis(folder: Folder) -> Analysis:
    summary = folder.read_checked("summary.json", AnalysisSummary)
    context = folder.read_checked("context.json", AnalysisContext)
    with reading(folder.path / "context.json"):
        points = math.prod(map(len, context["grid"])) if context["grid"] else 0
        if len(context["grid"]) != len(summary["vary"]) or len(context["rates"]) != points:
            raise ValueError("its rates are not those of the varied keys")
        if len(context["kick_times"]) != len(context["kick_sizes"]):
            raise ValueError("its kick is cut short")
    return Analysis(summary, context, folder.path)
