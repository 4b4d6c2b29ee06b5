"""The figures of a sweep over seeds alone: how its results are distributed."""

import math
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from agent.arrays import Array
from consensim.reports.geometry import FLOOR, INK
from consensim.reports.style import (
    DASHED,
    MOST_TICKS,
    TITLE_LETTERS,
    WORTH_A_LOG_SCALE,
    Chart,
    colours,
    legend,
    log_scale,
    name_for_metric,
    short,
)
from consensim.sweeps.data import SweepData
from scenarios.metrics import TAIL_MEAN

MOST_BINS = 30
MOST_COORDINATES = 3
LEAST_SPAN = 1e-9  # relative, so that equal values have a bar too
EDGE_ROOM = 1e-3  # of the span


def distribution_charts(result: SweepData) -> list[Chart]:
    ended = ~np.isin(result.array("status").ravel(), ("diverged", "failed", ""))
    left_out = f" The {(~ended).sum():,} runs that did not end are left out." if not ended.all() else ""

    def chart(
        name: str, title: str, values: Array, optimum: float | None = None, metric: str | None = None
    ) -> list[Chart]:
        known = values[np.isfinite(values)]
        caption = f"Its distribution over {len(known):,} seeds.{left_out}"
        return (
            [Chart(name, title, caption, partial(_histogram, known, title, optimum), metric=metric)]
            if len(known)
            else []
        )

    def of_those(measure: str) -> Array:
        return result.array(measure).ravel()[ended]

    charts = chart("error", "Final distance", np.maximum(of_those(result.error_name), FLOOR))
    charts += chart("settling", "Settling time (s)", of_those("settling_time"))
    for position, metric in enumerate(result.metrics, start=1):
        charts += chart(
            name_for_metric(metric, position), f"{metric}, last fifth", of_those(metric + TAIL_MEAN), metric=metric
        )
    rows = [row for row in result.runs if ended[row["run"] - 1] and row["estimate"]]
    optima = {tuple(row["optimum"] or ()) for row in rows}
    optimum = optima.pop() if len(optima) == 1 else ()
    for axis, values in enumerate(np.transpose([row["estimate"][:MOST_COORDINATES] for row in rows])):
        charts += chart(f"estimate{axis + 1}", f"Estimate of x{axis + 1}", values, optimum[axis] if optimum else None)
    return charts


def _histogram(values: Array, quantity: str, optimum: float | None, axes: Axes) -> None:
    count = min(MOST_BINS, math.ceil(math.sqrt(len(values))) + 2)
    low, high = values.min(), values.max()
    is_wide = 0 < WORTH_A_LOG_SCALE * low < high
    room = EDGE_ROOM * max(high - low, LEAST_SPAN * abs(high), FLOOR)
    edges = np.geomspace(low, high, count) if is_wide else np.linspace(low - room, high + room, count)
    axes.hist(values, edges.tolist(), color=colours(1)[0], edgecolor="white", linewidth=0.5)
    entries = [(axes.axvline(values.mean(), color=INK, linewidth=0.9), f"mean {values.mean():.3g}")]
    if optimum is not None:
        entries.append((axes.axvline(optimum, **DASHED), "optimum"))
    if is_wide:
        log_scale(axes, "x")
    else:
        axes.locator_params(axis="x", nbins=5)
    axes.yaxis.set_major_locator(MaxNLocator(MOST_TICKS, integer=True))
    axes.set(xlabel=short(quantity, TITLE_LETTERS), ylabel="runs")
    legend(axes, entries)
