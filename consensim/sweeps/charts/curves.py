"""A sweep's errors against time, and against the numbers sent."""

import itertools
from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from agent.arrays import Array
from consensim.reports.geometry import FLOOR, PALETTE, evenly
from consensim.reports.rendering import Layout
from consensim.reports.style import (
    FAINT_DASHES,
    LABEL_LETTERS,
    Chart,
    algorithm_colour,
    colours,
    legend,
    log_scale,
    name_for_metric,
    scale_to_fit,
    short,
    tolerance_line,
)
from consensim.reports.time_axis import AXIS_NAMES, BYTES_PER_NUMBER, mark_events
from consensim.reports.wording import ALGORITHM, label, setting_in_words
from consensim.sweeps.data import SweepData

MOST_LINES = 14
DASHES = ("-", "-.", ":", "--")
MOST_PANELS = 4
MOST_SEEDS = 200
BANDS_IN_WORDS = {
    "range": "Lines are medians over the seeds, and bands reach from the least to the greatest.",
    "quartiles": "Lines are medians over the seeds, and bands hold the middle half of them.",
    "std": "Lines are means over the seeds, and bands reach one standard deviation each way.",
}
HEADROOM = 100  # above the start, beyond which a run that diverges leaves by the top
UNLIKE_TRAFFIC = 8  # where one line has sent this many times as much as another, the axis is logarithmic
QUANTILES = {"range": [0, 0.5, 1], "quartiles": [0.25, 0.5, 0.75]}


@dataclass(frozen=True)
class SeedCurve:
    name: str
    runs: Array  # their numbers in the curves
    algorithm: int | None  # its position among those that are varied


def curve_charts(result: SweepData, layout: Layout) -> list[Chart]:
    band = f" {BANDS_IN_WORDS[layout.band]}" if result.summary["seeds"] > 1 else ""
    curves = result.curves
    against = AXIS_NAMES[layout.x_axis].removesuffix(" (s)")
    charts = []
    for number, (where, lines, remark) in enumerate(_panels(result) if len(curves["run"]) else (), start=1):
        suffix = f"-{number}" if number > 1 else ""
        if np.isfinite(curves[result.error_name]).any():
            caption = f"The farthest agent from {result.goal_in_words}.{remark}{band}"
            draw = partial(_draw, result, lines, result.error_name, layout.band)
            charts.append(
                Chart(f"error-time{suffix}", f"Error against {against}{where}", caption, partial(draw, layout.x_axis))
            )
            charts.append(
                Chart(
                    f"error-sent{suffix}", f"Error against numbers sent{where}", caption, partial(draw, "numbers_sent")
                )
            )
        for position, metric in enumerate(result.metrics, start=1):
            name = f"{name_for_metric(metric, position)}-time{suffix}"
            draw = partial(_draw, result, lines, metric, layout.band, layout.x_axis)
            charts.append(
                Chart(name, f"{metric} against {against}{where}", f"{remark}{band}".strip(), draw, metric=metric)
            )
    return charts


def _panels(result: SweepData) -> list[tuple[str, list[SeedCurve], str]]:
    """All the points of a small grid in one. In a large one, a line for each algorithm, or each value of one key."""
    vary = {key: values for key, values in result.vary.items() if len(values) > 1}
    runs = (result.run_numbers - 1).reshape(*map(len, vary.values()), -1)
    if runs[..., 0].size <= len(PALETTE):
        leading = list(vary)
        tuned = []
    else:
        leading = [ALGORITHM if ALGORITHM in vary else next(iter(vary))]
        tuned = [key for key in vary if key.startswith("algorithm.") and ALGORITHM in leading and key != ALGORITHM]
    others = [key for key in vary if key not in (*leading, *tuned)]
    # The values of the other keys choose a panel, those of the leading keys a line, and each line is tuned.
    groups = [list(itertools.product(*(vary[key] for key in keys))) for keys in (others, leading, tuned)]
    panel_values, line_values, tuning_values = groups
    order = [list(vary).index(key) for key in (*others, *leading, *tuned)]
    runs = runs.transpose(*order, -1).reshape(*map(len, groups), -1)
    times, errors = (
        np.nan_to_num(result.array(key).ravel(), nan=np.inf) for key in ("settling_time", result.error_name)
    )

    def words(keys: list[str], values: tuple[object, ...]) -> list[str]:
        return [
            label(value) if key == ALGORITHM else setting_in_words(key, value)
            for key, value in zip(keys, values, strict=True)
        ]

    remark = f" Each algorithm has the best of the values tried for {' and '.join(tuned)}." if tuned else ""
    if len(line_values) > MOST_LINES or len(panel_values) > MOST_PANELS:
        remark += " Only some settings are drawn, and curves.csv has all."
    panels = []
    for panel in evenly(len(panel_values), MOST_PANELS):
        lines = []
        for line in evenly(len(line_values), MOST_LINES):
            ranks = [(np.median(times[seeds]), np.median(errors[seeds])) for seeds in runs[panel, line]]
            best = ranks.index(min(ranks))
            name = words(leading, line_values[line]) + (
                words(tuned, tuning_values[best]) if len(set(ranks)) > 1 else []
            )
            algorithm = (
                vary[ALGORITHM].index(line_values[line][leading.index(ALGORITHM)]) if ALGORITHM in leading else None
            )
            lines.append(SeedCurve(", ".join(name), runs[panel, line, best, :MOST_SEEDS] + 1, algorithm))
        panels.append(("".join(f", {word}" for word in words(others, panel_values[panel])), lines, remark))
    return panels


def _draw(result: SweepData, lines: list[SeedCurve], measure: str, band: str, against: str, axes: Axes) -> None:
    curves = result.curves
    is_error = measure == result.error_name
    positions = _positions(result, against)
    entries = []
    starts = []
    ends = []
    lines_in_colour = Counter[str]()
    for index, line in enumerate(lines):
        spans = (slice(*np.searchsorted(curves["run"], [run, run + 1])) for run in line.runs)
        seeds = [(positions[span], curves[measure][span]) for span in spans if span.stop > span.start]
        if not any(np.isfinite(values).any() for _, values in seeds):
            continue
        grid = max((x for x, _ in seeds), key=lambda x: x[-1])
        if is_error:
            on_grid = np.exp(
                [np.interp(grid, x, np.log(np.maximum(errors, FLOOR)), right=np.nan) for x, errors in seeds]
            )
        else:
            on_grid = np.array([np.interp(grid, x, values, right=np.nan) for x, values in seeds])
        low, middle, high = band_of(on_grid, band, axis=0)
        colour = to_hex(colours(len(lines))[index] if line.algorithm is None else algorithm_colour(line.algorithm))
        dashes = DASHES[lines_in_colour[colour] % len(DASHES)]
        lines_in_colour[colour] += 1
        axes.fill_between(grid, low, high, color=colour, alpha=0.2, linewidth=0)
        entries.append((axes.plot(grid, middle, color=colour, linestyle=dashes)[0], short(line.name, LABEL_LETTERS)))
        starts.append(high[0])
        ends.append(grid[-1])
    entries = [entry for entry in entries if entry[1]]
    if is_error:
        log_scale(axes)
        if starts and axes.get_ylim()[1] > (ceiling := HEADROOM * max(*starts, 1)):
            axes.set_ylim(top=ceiling)
    elif (curves[measure][curves["time"] == 0] != 0).any():  # what adds up from zero reads best on a plain scale
        scale_to_fit(axes, curves[measure])
    if measure == result.judged_by:
        entries += tolerance_line(axes, result.summary["tolerance"], FAINT_DASHES)
    if ends and max(ends) > UNLIKE_TRAFFIC * min(ends) and against in ("bytes", "numbers_sent"):
        log_scale(axes, "x")
        axes.set_xlim(left=max(min(ends) / 30, max(ends) / 1e4))
    axes.set(
        xlabel=AXIS_NAMES[against],
        ylabel=f"distance to {result.goal_in_words}" if is_error else short(measure, LABEL_LETTERS),
    )
    if against == "time" and ends:
        mark_events(axes, result.summary.get("events", []), max(ends))
    legend(axes, entries)


def _positions(result: SweepData, against: str) -> Array:
    """Gives the place of each row of the curves along the horizontal axis."""
    curves = result.curves
    if against == "steps":
        steps_a_second = np.nan_to_num(result.array("steps") / result.array("time")).ravel()
        return curves["time"] * steps_a_second[curves["run"] - 1]
    if against == "bytes":  # a sweep of an earlier release has counted only the numbers
        bytes_per_number = np.nan_to_num(
            result.array("bytes_sent") / result.array("numbers_sent"), nan=BYTES_PER_NUMBER
        )
        return curves["numbers_sent"] * bytes_per_number.ravel()[curves["run"] - 1]
    return curves[against]


def band_of(values: Array, band: str, axis: int) -> tuple[Array, Array, Array]:
    """Gives its low edge, its line and its high edge."""
    if band != "std":
        low, middle, high = np.nanquantile(values, QUANTILES[band], axis=axis)
        return low, middle, high
    mean = np.nanmean(values, axis=axis)
    deviation = np.nan_to_num(np.nanstd(values, axis=axis, ddof=1))
    least = np.nanmin(values, axis=axis)
    # A logarithmic axis has no room for an edge below zero.
    return np.where((least > 0) & (mean <= deviation), least, mean - deviation), mean, mean + deviation
