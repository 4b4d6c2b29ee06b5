"""A metric against time."""

import html

import numpy as np
from bokeh.models import ColumnDataSource

from agent.arrays import Array
from consensim.live.panels import new_plot, panel
from consensim.reports.geometry import INK, evenly

MOST_POINTS = 1500


class MetricView:
    def __init__(self, name: str) -> None:
        self._line = ColumnDataSource({"time": [], "value": []}, name="metric")
        plot = new_plot("time (s)", name)
        plot.line("time", "value", source=self._line, color=INK, line_width=2)
        self.panel = panel(html.escape(name), plot)
        self.panel.children[0].disable_math = True

    def show(self, times: Array, values: Array) -> None:
        kept = evenly(len(times), MOST_POINTS)
        self._line.data = {"time": times[kept], "value": np.where(np.isfinite(values), values, np.nan)[kept]}
