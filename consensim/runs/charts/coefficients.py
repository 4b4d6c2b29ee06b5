"""All the coordinates in two charts, where a panel for each would be too many."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from consensim.reports.geometry import FAINT, FLOOR, INK, PALETTE, evenly
from consensim.reports.style import DASHED, Chart, colours, legend, log_scale, short
from consensim.reports.time_axis import time_axis
from consensim.results.run_data import RunData

MOST_NAMES = 24
MOST_LINES = 200
WIDE_RANGE = 100  # sizes that differ by more than this factor get a logarithmic axis


def coefficient_charts(result: RunData) -> list[Chart]:
    caption = "The agents' mean at the end, in each coordinate."
    charts = [Chart("coefficients", "The coordinates", caption, partial(_coefficients, result))]
    if np.isfinite(result.targets).any():
        caption = "In each coordinate, how far off the farthest agent is."
        charts.append(Chart("coordinate-errors", "Their errors", caption, partial(_errors, result)))
    return charts


def _coefficients(result: RunData, axes: Axes) -> None:
    rows = np.arange(len(result.coordinates))
    size = 5 if len(rows) <= MOST_NAMES else 2
    axes.axvline(0, color=FAINT, linewidth=0.6)
    axes.hlines(rows, 0, result.estimate, color=PALETTE[0], linewidth=1)
    entries = [(axes.plot(result.estimate, rows, "o", color=PALETTE[0], markersize=size)[0], "estimate")]
    if np.isfinite(result.optimum).all():
        entries.append((axes.plot(result.optimum, rows, "|", color=INK, markersize=2 * size)[0], "optimum"))
    sizes = np.abs(result.estimate)
    if len(notable := sizes[sizes > result.summary["tolerance"]]) and notable.max() > WIDE_RANGE * notable.min():
        axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(notable.min())))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.get_major_locator().set_params(numticks=6)  # type: ignore[call-arg]
    ticks = evenly(len(rows), MOST_NAMES).tolist()
    axes.set_yticks(ticks, [short(result.coordinates[tick]) for tick in ticks], fontsize="small")
    axes.set(xlabel="value", ylabel="coordinate", ylim=(len(rows) - 0.5, -0.5))
    legend(axes, entries)


def _errors(result: RunData, axes: Axes) -> None:
    shown = evenly(len(result.coordinates), MOST_LINES)
    errors = np.fmax.reduce(np.abs(result.offsets[..., shown]), axis=1)
    errors = np.where(errors > FLOOR, errors, np.nan)  # no error at all has no place on a logarithmic axis
    axes.set_prop_cycle(color=colours(len(shown)))
    lines = axes.plot(result.times, errors, linewidth=0.9)
    named = evenly(len(shown), len(PALETTE) if len(shown) <= len(PALETTE) else 3)
    entries = [(lines[line], short(result.coordinates[shown[line]])) for line in named]
    entries.append((axes.axhline(result.summary["tolerance"], **DASHED), "tolerance"))
    log_scale(axes)
    time_axis(axes, result, "error")
    legend(axes, entries)
