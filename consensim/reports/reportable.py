"""What the results of runs and of sweeps share: a verdict, and figures."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from agent.errors import InputError, suggest
from consensim.reports.rendering import FigureOptions, Layout, read_size
from consensim.results.files import reading
from consensim.results.folder import Folder
from consensim.results.status import Status
from scenarios.export import SCENARIO_FILE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from consensim.reports.pages import Page


FIGURES_IN_A_NOTEBOOK = 3
NOTHING_MOVES = "--animate: only a run in which agents move has a film. Give all a body or a position, or leave it out."


class Reportable(ABC):
    folder: Path | None
    _formats: ClassVar[tuple[str, ...]] = ()  # in which its figures are always written, beside SVG and PNG

    if TYPE_CHECKING:

        @property
        def summary(self) -> Mapping[str, Any]:
            """A field of each subclass."""

    @property
    def status(self) -> Status:
        """How a run ended. A sweep is finished or interrupted. It compares equal to the plain string."""
        return Status(self.summary["status"])

    @property
    def message(self) -> str:
        """The verdict, in plain words."""
        return str(self.summary["message"])

    @abstractmethod
    def _in_words(self) -> str:
        """What its command prints, with the verdict first."""

    @abstractmethod
    def _page(self, layout: Layout) -> "Page":
        """What its report shows."""

    def _film(self) -> bytes:
        raise InputError(NOTHING_MOVES)

    @property
    def figures(self) -> list[str]:
        """The names that `plot` takes."""
        return [chart.name for chart in self._page(Layout()).charts]

    def plot(
        self,
        name: str | None = None,
        *,
        ax: "Axes | None" = None,
        size: str | Sequence[float] | None = None,
        band: str | None = None,
        x_axis: str | None = None,
    ) -> "Figure":
        """Draws one figure with Matplotlib, under your own rcParams.

        Args:
            name: One of `figures`, or a metric. By default it is the errors: over time for a run, and by setting for a
                sweep.
            ax: Your own axes to draw on. Without them, a new figure is made.
            size: The new figure's width and height in inches, as (3.5, 2.4) or "3.5x2.4".
            band: What a band over the seeds shows. "range" and "quartiles" surround the median, and "std" the mean.
            x_axis: What curves are drawn against: "time", "steps" or "bytes".

        Returns:
            The figure that was drawn on.

        Raises:
            InputError: There is no figure of that name, or the size will not do.
        """
        charts = {chart.name: chart for chart in self._page(Layout.read(band, x_axis)).charts}
        if name not in charts:  # a metric's first figure also goes by the metric's own name
            name = next((each for each, chart in charts.items() if name and chart.metric == name), name)
        name = name or next(iter(charts), "")
        if name not in charts:
            raise InputError(f"there is no figure '{name}'. {suggest(name, charts)}")
        if ax is None:
            return charts[name].figure(read_size(size))
        charts[name].draw_on(ax)
        return ax.figure.figure

    def write_report(
        self,
        *,
        figure_size: str | Sequence[float] | None = None,
        figure_format: str | Sequence[str] | None = None,
        band: str | None = None,
        x_axis: str | None = None,
        animate: bool = False,
    ) -> Path:
        """Draws report.html and figures/ into the results folder.

        Args:
            figure_size: The figures' width and height in inches, as (3.5, 2.4) or "3.5x2.4".
            figure_format: "pdf", to write that beside SVG and PNG.
            band: What a band over the seeds shows. "range" and "quartiles" surround the median, and "std" the mean.
            x_axis: What curves are drawn against: "time", "steps" or "bytes".
            animate: Whether to write motion.gif too, a film of the agents on their map.

        Returns:
            The report's path.

        Raises:
            InputError: The results have no folder, or the size or the format will not do.
        """
        from consensim.reports.pages import render_report

        figure_options = FigureOptions.read(figure_size, figure_format, self._formats)
        if self.folder is None:
            raise InputError("these results have no folder to draw into. Run it with out=.")
        folder = Folder.open(self.folder)
        if animate:
            folder.write("motion.gif", self._film())
        with reading(self.folder / SCENARIO_FILE):
            scenario = (self.folder / SCENARIO_FILE).read_text("utf-8", errors="replace")
        page, figures = render_report(self._page(Layout.read(band, x_axis)), self.summary, scenario, figure_options)
        for name, content in figures.items():
            if not folder.is_foreign(name):
                folder.write(name, content)
        folder.write("report.html", page)
        return self.folder / "report.html"

    def _repr_html_(self) -> str:
        from consensim.reports.pages import notebook_card

        return notebook_card(self.message, self._page(Layout()).charts[:FIGURES_IN_A_NOTEBOOK])
