"""How far the agents were outside the constraints."""

from functools import partial
from typing import cast

import numpy as np
from matplotlib.axes import Axes

from consensim.features.constraints.results import ConstraintsContext
from consensim.reports.geometry import INK
from consensim.reports.style import (
    Chart,
    legend,
    log_scale,
    tolerance_line,
)
from consensim.reports.time_axis import along, time_axis
from consensim.results.run_data import RunData

SMALLEST_VIOLATION = 1e-13  # of 1 + the optimum's length: less is rounding


def charts(in_time: RunData, x_axis: str) -> list[Chart]:
    result = along(in_time, x_axis)
    if not (by_sample := cast(ConstraintsContext, result.context).get("violations")):
        return []
    caption = "The farthest that any agent is outside any agent's constraint. At the bottom, all are inside."
    return [Chart("violation", "Largest violation", caption, partial(_violation, result, by_sample))]


def _violation(result: RunData, by_sample: list[float], axes: Axes) -> None:
    rounding = SMALLEST_VIOLATION * (1 + np.linalg.norm(np.nan_to_num(result.optimum)))
    outside = np.maximum(by_sample, rounding)
    line = axes.plot(result.times, outside, color=INK)[0]
    if not (outside > rounding).any():
        axes.text(0.5, 0.5, "No agent was ever outside.", transform=axes.transAxes, ha="center")
    log_scale(axes)
    entries = [(line, "violation"), *tolerance_line(axes, result.summary["tolerance"])]
    time_axis(axes, result, "distance outside")
    legend(axes, entries)
