"""The result of one run."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from consensim.analysis.verdicts.feature import features_in
from consensim.engines.outcome import split_fields
from consensim.reports.rendering import Layout
from consensim.reports.reportable import Reportable
from consensim.results.documents import Diagnosis, RunContext, RunSummary, check_stored
from consensim.results.files import reading
from consensim.results.folder import Folder
from consensim.results.run_data import RunData
from consensim.results.trajectory import METRICS_TABLE, TRAJECTORY, read_metrics, read_trajectory
from consensim.runs.lines import run_in_words

if TYPE_CHECKING:
    from consensim.reports.pages import Page


@dataclass(frozen=True, repr=False, eq=False)
class Result(RunData, Reportable):
    """What `run` returns: the verdict in `status` and `message`, the numbers, and the figures from `plot`.

    Arrays hold NaN where the summary holds null, and while an agent was away.
    """

    folder: Path | None = None
    """The results folder, if there is one."""

    @property
    def diagnosis(self) -> Diagnosis | None:
        """The `cause` of a failure, the `trials` that found it, and the `remedies`. None if the run succeeded."""
        return self.summary.get("diagnosis")

    def _in_words(self) -> str:
        return run_in_words(self)

    def _page(self, layout: Layout) -> "Page":
        from consensim.runs.page import run_page  # loads Matplotlib

        return run_page(self, layout)

    def _film(self) -> bytes:
        films = (feature.film(self) for feature in features_in(self))
        return next(filter(None, films), None) or super()._film()

    def __repr__(self) -> str:
        return f"<Result {self.status}: {self.message}>"


def load_run(folder: Folder) -> Result:
    summary = folder.read_checked("summary.json", RunSummary)
    context = folder.read_checked("context.json", RunContext)
    ids = list(summary["agents"])
    with reading(folder.path / "context.json"):
        _check_context(context, summary)
    with reading(folder.path / "summary.json"):
        if not all(
            link["source"] in summary["agents"] and link["target"] in summary["agents"] for link in summary["links"]
        ):
            raise ValueError("a link names an agent that it does not hold")

    times, samples = read_trajectory(folder.path / TRAJECTORY, ids, context["fields"])
    with reading(folder.path / TRAJECTORY):
        if times[-1] != summary["time"]:
            raise ValueError(f"it ends at t = {times[-1]:g}, and the run at t = {summary['time']:g}")
    with reading(folder.path / "context.json"):
        path = context.get("optimum_path")
        if path and len(path) != len(times):
            raise ValueError("its moving optimum has other times than trajectory.csv")
    metrics = {}
    if names := list(summary.get("metrics", ())):
        _, *columns = read_metrics(folder.path / METRICS_TABLE, len(names)).T
        with reading(folder.path / METRICS_TABLE):
            if len(columns[0]) != len(times):
                raise ValueError("it has other times than trajectory.csv")
        metrics = dict(zip(names, columns, strict=True))
    result = Result(summary, times, split_fields(samples, context["fields"]), context, folder.path, metrics=metrics)
    for feature in features_in(result):
        if feature.summary_keys:
            with reading(folder.path / "summary.json"):
                check_stored(feature.summary_keys, summary)
        if feature.context_keys:
            with reading(folder.path / "context.json"):
                check_stored(feature.context_keys, context)
    return result


def _check_context(context: RunContext, summary: RunSummary) -> None:
    if len(context["links"]) != len(summary["links"]) or len(context["left_eigenvector"]) != len(summary["agents"]):
        raise ValueError("it describes another network than summary.json does")
    dimension = context["fields"]["x"]
    if summary["optimum"] and len(summary["optimum"]) != dimension:
        raise ValueError("it has another dimension than summary.json does")
    grid = context["contours"]
    if grid and len(grid["values"]) != len(grid["x1"]) * len(grid["x2"]):
        raise ValueError("its contours are cut short")
