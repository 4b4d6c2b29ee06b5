"""The time to recover from each jump, which shows whether the agents slow down as the run gets older."""

from functools import partial
from typing import cast

import numpy as np
from matplotlib.axes import Axes

from consensim.features.tracking.results import TrackingSummary
from consensim.reports.geometry import INK, PALETTE
from consensim.reports.style import Chart, legend
from consensim.reports.time_axis import along, time_axis
from consensim.results.run_data import RunData

FEWEST_RECOVERIES = 2  # the verdict tells of a single one
MOST_VECTOR_MARKS = 2000  # more are drawn as pixels, to keep the file small


def charts(in_time: RunData, x_axis: str) -> list[Chart]:
    jumps = cast(TrackingSummary, in_time.summary)["changes"]
    if sum(jump["recovery_time"] is not None for jump in jumps) < FEWEST_RECOVERIES:
        return []
    caption = "After each jump of the optimum, the time until the agents were within the tolerance again."
    return [Chart("recovery", "Recovery times", caption, partial(_recoveries, in_time, x_axis))]


def _recoveries(in_time: RunData, x_axis: str, axes: Axes) -> None:
    result = along(in_time, x_axis)
    jumps = cast(TrackingSummary, result.summary)["changes"]
    places = np.interp([jump["time"] for jump in jumps], in_time.times, result.times)
    times = np.array([jump["recovery_time"] for jump in jumps], dtype=float)
    rasterized = len(jumps) > MOST_VECTOR_MARKS
    entries = [(axes.plot(places, times, ".", color=INK, rasterized=rasterized)[0], "recovered")]
    if len(missed := places[np.isnan(times)]):
        (marks,) = axes.plot(missed, 0 * missed, "|", color=PALETTE[4], rasterized=rasterized)
        entries.append((marks, "not recovered"))
    axes.set_ylim(bottom=0)
    time_axis(axes, result, "recovery time (s)")
    legend(axes, entries)
