"""What the results of runs and of sweeps share: a verdict, and figures."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from agent.errors import InputError, suggest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from consensim.reports.style import Chart


@dataclass(frozen=True, repr=False, eq=False)
class Drawable(ABC):
    summary: dict[str, Any]
    """What summary.json holds."""

    @property
    def status(self) -> str:
        """How a run ended. A sweep is finished or interrupted."""
        return str(self.summary["status"])

    @property
    def message(self) -> str:
        """The verdict, in plain words."""
        return str(self.summary["message"])

    @abstractmethod
    def _charts(self) -> list["Chart"]:
        """The most telling one first."""

    @property
    def figures(self) -> list[str]:
        """The names that `plot` takes."""
        return [chart.name for chart in self._charts()]

    def plot(self, name: str | None = None) -> "Figure":
        """One of `figures`, by default the first. It shows itself in a notebook, and has `savefig`."""
        charts = {chart.name: chart for chart in self._charts()}
        name = name or next(iter(charts), "")
        if name not in charts:
            raise InputError(f"there is no figure '{name}'. {suggest(name, charts)}")
        return charts[name].figure()

    def _repr_html_(self) -> str:
        from consensim.reports.pages import notebook_card

        return notebook_card(self.message, self._charts()[:3])
