"""A sweep's report: curves for one key, heat maps for two, and algorithms side by side."""

import itertools
import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from agent.arrays import Array
from consensim.reports.geometry import FLOOR, INK
from consensim.reports.pages import Page
from consensim.reports.rendering import Layout
from consensim.reports.style import (
    AXIS_LETTERS,
    FAINT_DASHES,
    LABEL_LETTERS,
    MOST_TICKS,
    NAME_LETTERS,
    TITLE_LETTERS,
    WORTH_A_LOG_SCALE,
    Chart,
    Entries,
    algorithm_colour,
    colours,
    font_points,
    legend,
    log_scale,
    name_for_metric,
    power_of_ten,
    scale_to_fit,
    short,
    size_in_points,
    tolerance_line,
)
from consensim.reports.time_axis import LETTER_WIDTH
from consensim.reports.wording import ALGORITHM, key_in_words, label, setting_in_words
from consensim.sweeps.charts.curves import BANDS_IN_WORDS, band_of, curve_charts
from consensim.sweeps.charts.distributions import distribution_charts
from consensim.sweeps.data import SweepData
from consensim.sweeps.lines import sweep_table
from scenarios.metrics import TAIL_MEAN

MOST_PANELS = 16
MARKERS = "os^Dv<>p"
ERROR = "final distance"
SETTLING = "settling time (s)"
GROUP_WIDTH = 0.6  # of the marks that stand side by side at one value
MOST_NAMED_VALUES = 12
ROW_HEIGHT = 0.9  # of the marks for runs that diverged, as a share of the font's size
ROW_GAP = 0.7  # in rows, between those and the plot
FILLED = 0.9  # the most of an axis that level names may fill


@dataclass(frozen=True)
class Slice:
    """Part of the grid: two keys, then the seeds."""

    across: tuple[str, list[Any]]
    series: tuple[str, list[Any]]
    values: Array
    diverged: Array


def sweep_page(result: SweepData, layout: Layout) -> Page:
    summary = result.summary
    seeds = "one seed" if summary["seeds"] == 1 else f"{summary['seeds']:,} seeds"
    drawn = _charts(result, layout)
    final_errors = next(
        (chart for chart in drawn if not chart.name.startswith(("error-time", "error-sent", "metric-"))), None
    )
    return Page(
        about=f"A sweep over {' and '.join(result.vary) or 'seeds alone'}, with {seeds}.",
        charts=sorted(drawn, key=lambda chart: chart is not final_errors),
        setup=summary.get("setup", []),
        main_tables=[sweep_table(result)],
        events=summary.get("events", []),
    )


def _charts(result: SweepData, layout: Layout) -> list[Chart]:
    if not result.runs:
        return []
    vary = {key: values for key, values in result.vary.items() if len(values) > 1}
    if vary.keys() <= {"seed"} and len(result.runs) > 1:
        return [*curve_charts(result, layout), *distribution_charts(result)]
    shape = (*map(len, vary.values()), -1)
    diverged = (result.array("status") == "diverged").reshape(shape)
    ended = ~np.isin(result.array("status"), ("diverged", "failed")).reshape(shape)
    errors = np.where(ended, np.maximum(result.array(result.error_name).reshape(shape), FLOOR), np.nan)
    times = result.array("settling_time").reshape(shape)

    keys = sorted(vary, key=lambda key: key == ALGORITHM)  # last, so that algorithms stand side by side
    order = [*(list(vary).index(key) for key in keys), len(keys)]
    axes = [*((key, vary[key]) for key in keys), ("", [""]), ("", [""])][: max(2, len(keys))]
    full = (*(len(values) for _, values in axes), -1)
    errors, times, diverged = (part.transpose(order).reshape(full) for part in (errors, times, diverged))

    mapped = len([key for key in keys if key != ALGORITHM]) >= 2
    spread = f" {BANDS_IN_WORDS[layout.band]}" if result.summary["seeds"] > 1 else ""
    tolerances = {result.judged_by: result.summary["tolerance"]}
    curves = partial(_curves, layout.band)
    drawn = curve_charts(result, layout)
    panels = itertools.product(*(range(len(values)) for _, values in axes[2:]))
    for number, panel in enumerate(itertools.islice(panels, MOST_PANELS), start=1):
        where = "".join(
            f", {setting_in_words(key, values[choice])}" for (key, values), choice in zip(axes[2:], panel, strict=True)
        )
        suffix = f"-{number}" if panel else ""
        index: Any = (slice(None), slice(None), *panel)
        error = Slice(axes[0], axes[1], errors[index], diverged[index])
        settling = Slice(axes[0], axes[1], times[index], np.zeros_like(diverged[index]))
        if mapped:
            scale = np.log10([np.fmin.reduce(errors, axis=None), np.fmax.reduce(errors, axis=None)])
            caption = "The median distance at the end. × marks where a run diverged."
            drawn.append(Chart(f"map{suffix}", f"Error map{where}", caption, partial(_heat_map, error, scale)))
        if len(axes[1][1]) <= len(MARKERS):
            caption = f"The distance at the end.{spread}"
            draw = partial(curves, error, ERROR, tolerances.get(result.error_name))
            drawn.append(Chart(f"error{suffix}", f"Error{where}", caption, draw))
            if not panel and np.isfinite(settling.values).any():
                caption = "From when the agents stay within tolerance. Runs that never do are left out."
                drawn.append(Chart("settling", "Settling time", caption, partial(curves, settling, SETTLING, None)))
            for position, metric in enumerate(result.metrics, start=1):
                means = np.where(ended, result.array(metric + TAIL_MEAN).reshape(shape), np.nan)
                part = Slice(axes[0], axes[1], means.transpose(order).reshape(full)[index], diverged[index])
                draw = partial(curves, part, short(metric, LABEL_LETTERS), tolerances.get(metric))
                caption = f"Its mean over the last fifth of a run.{spread}"
                drawn.append(
                    Chart(name_for_metric(metric, position) + suffix, f"{metric}{where}", caption, draw, metric=metric)
                )
        elif not mapped:
            drawn.append(Chart("error", "Error", "× marks where a run diverged.", partial(_heat_map, error, None)))
    return drawn


def _curves(band: str, part: Slice, quantity: str, tolerance: float | None, axes: Axes) -> None:
    (key, values) = part.across
    (series_key, series) = part.series
    numeric = all(type(value) in (int, float) for value in values)
    x = np.array(values, dtype=float) if numeric else np.arange(float(len(values)))
    order = np.argsort(x)
    blow_ups = []
    entries: Entries = []
    for index, (name, colour) in enumerate(zip(series, colours(len(series)), strict=True)):
        if series_key == ALGORITHM:
            colour = algorithm_colour(index)
        runs = part.values[order, index]
        here = x[order] + (0 if numeric else GROUP_WIDTH * ((index + 0.5) / len(series) - 0.5))
        low, middle, high = band_of(runs, band, axis=-1)
        line = axes.plot(
            here, middle, color=colour, marker=MARKERS[index], markersize=4, linestyle="-" if numeric else ""
        )
        if numeric:
            axes.fill_between(here, low, high, color=colour, alpha=0.2, linewidth=0)
        elif key == ALGORITHM:  # each keeps the colour of its curve
            own_colours = [algorithm_colour(position) for position in range(len(values))]
            axes.vlines(here, low, high, colors=own_colours, alpha=0.5)
            axes.scatter(here, middle, c=own_colours, s=30, zorder=3)
        else:
            axes.vlines(here, low, high, colors=colour, alpha=0.5)
        if len(blown := here[part.diverged[order, index].any(axis=-1)]):
            blow_ups.append((blown, colour))
        if series_key and (np.isfinite(middle).any() or len(blown)):
            text = label(name) if entries or series_key == ALGORITHM else setting_in_words(series_key, name)
            entries.append(
                (
                    line[0] if np.isfinite(middle).any() else Line2D([], [], color=colour, marker="x", ls=""),
                    short(text, AXIS_LETTERS),
                )
            )
    if quantity == ERROR:
        log_scale(axes)
    elif quantity != SETTLING:
        scale_to_fit(axes, part.values)
    if tolerance:
        entries += tolerance_line(axes, tolerance, FAINT_DASHES)
    axes.update_datalim(np.column_stack([x, x]), updatey=False)
    axes.autoscale_view()
    if not numeric:
        _name_ticks(axes, "x", values)
        axes.set_xlim(-GROUP_WIDTH, len(values) - 1 + GROUP_WIDTH)
    elif x.min() > 0 and x.max() >= WORTH_A_LOG_SCALE * x.min():
        log_scale(axes, "x")
    else:
        axes.locator_params(axis="x", nbins=5)  # values may have many digits
    axes.set(xlabel=_axis_name(key), ylabel=quantity)
    legend(axes, entries, _mark_blow_ups(axes, blow_ups))


def _mark_blow_ups(axes: Axes, blow_ups: list[tuple[Array, Any]]) -> float:
    """In rows above the plot, where they are not read as values. Returns the share of its height that they take."""
    pitch = ROW_HEIGHT * font_points() / size_in_points(axes)[1]
    for row, (places, colour) in enumerate(blow_ups):
        heights = np.full(len(places), 1 + pitch * (ROW_GAP + row + 0.5))
        axes.plot(places, heights, "x", color=colour, markersize=4, transform=axes.get_xaxis_transform(), clip_on=False)
    if blow_ups:
        middle = 1 + pitch * (len(blow_ups) / 2 + ROW_GAP)
        axes.text(-0.02, middle, "diverged", fontsize="small", ha="right", va="center", transform=axes.transAxes)
    return pitch * (len(blow_ups) + ROW_GAP) if blow_ups else 0.0


def _heat_map(part: Slice, scale: Array | None, axes: Axes) -> None:
    """`scale` is the least and the greatest log10 of the errors in all panels, so that they share their colours."""
    low = high = None
    if scale is not None and not np.isnan(scale[0]):
        low = math.floor(scale[0])
        high = math.floor(scale[1]) + 1
    axes.set_facecolor("#EEEEEE")
    cells = np.log10(np.nanmedian(part.values, axis=-1)).T
    mesh = axes.pcolormesh(
        *map(np.arange, cells.shape[::-1]), cells, cmap="cividis", rasterized=True, vmin=low, vmax=high
    )
    marks: dict[str, Any] = {"color": INK, "edgecolors": "white", "linewidths": 0.6}
    across, up = np.nonzero(part.diverged.any(axis=-1))
    axes.scatter(across, up, marker="X", s=min(60, 4000 / max(cells.shape) ** 2), **marks)
    axes.figure.colorbar(
        mesh,
        ax=axes,
        label=ERROR,
        ticks=MaxNLocator(MOST_TICKS, integer=True),
        format=FuncFormatter(lambda exponent, _: power_of_ten(exponent)),
    )
    _name_ticks(axes, "x", part.across[1])
    _name_ticks(axes, "y", part.series[1])
    axes.set(xlabel=_axis_name(part.across[0]), ylabel=_axis_name(part.series[0]))


def _name_ticks(axes: Axes, which: str, values: list[Any]) -> None:
    ticks = range(0, len(values), math.ceil(len(values) / MOST_NAMED_VALUES))
    names = [short(label(values[tick]), NAME_LETTERS) for tick in ticks]
    if which == "y":
        axes.set_yticks(ticks, names)
    elif (
        len(names) * (max(map(len, names)) + 1) * LETTER_WIDTH * font_points("medium")
        <= FILLED * size_in_points(axes)[0]
    ):
        axes.set_xticks(ticks, names)
    else:
        axes.set_xticks(ticks, names, rotation=30, ha="right")


def _axis_name(key: str) -> str:
    return short(key_in_words(key), TITLE_LETTERS)
