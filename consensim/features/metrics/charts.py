"""Each metric against time."""

from functools import partial

from matplotlib.axes import Axes

from consensim.reports.geometry import INK
from consensim.reports.style import (
    LABEL_LETTERS,
    Chart,
    legend,
    name_for_metric,
    scale_to_fit,
    short,
    tolerance_line,
)
from consensim.reports.time_axis import along, time_axis
from consensim.results.run_data import RunData


def charts(in_time: RunData, x_axis: str) -> list[Chart]:
    result = along(in_time, x_axis)
    caption = "The metric at each sample."
    return [
        Chart(name_for_metric(name, position), name, caption, partial(_metric, result, name), metric=name)
        for position, name in enumerate(result.metrics, start=1)
    ]


def _metric(result: RunData, name: str, axes: Axes) -> None:
    values = result.metrics[name]
    axes.plot(result.times, values, color=INK)
    if values[0] != 0:  # what adds up from zero reads best on a plain scale
        scale_to_fit(axes, values)
    entries = tolerance_line(axes, result.summary["tolerance"]) if result.summary.get("judge") == name else []
    time_axis(axes, result, short(name, LABEL_LETTERS))
    legend(axes, entries)
