"""What the results of runs and of sweeps share: they draw themselves."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from agent.errors import InputError, suggest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from consensim.reports.style import Chart


class Drawable(ABC):
    @property
    @abstractmethod
    def message(self) -> str:
        """The verdict, in plain words."""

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
