"""A sweep's errors against time, and against the numbers sent."""

import itertools
from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from agent.arrays import Array
from consensim.reports.charts.time_axis import mark_events
from consensim.reports.geometry import FAINT, FLOOR, PALETTE, evenly
from consensim.reports.style import Chart, algorithm_colour, colours, legend, log_scale, short
from consensim.reports.wording import setting_in_words
from consensim.results.sweep.data import ALGORITHM, SweepData, label

MOST_LINES = 14
DASHES = ("-", "-.", ":", "--")
MOST_PANELS = 4
MOST_SEEDS = 200
AXES = {"time": ("time", "time (s)"), "numbers_sent": ("sent", "numbers sent")}


@dataclass(frozen=True)
class Line:
    name: str
    runs: Array  # their numbers in the curves
    algorithm: int | None  # its position among those that are varied


def curve_charts(result: SweepData) -> list[Chart]:
    if not np.isfinite(result.curves[result.error_name]).any():
        return []
    band = " Lines are medians over the seeds, and bands reach from the least to the greatest."
    charts = []
    for number, (where, lines, remark) in enumerate(_panels(result), start=1):
        caption = (
            f"The farthest agent from {result.goal_in_words}.{remark}{band if result.summary['seeds'] > 1 else ''}"
        )
        for column, (name, quantity) in AXES.items():
            title = f"Error against {quantity.removesuffix(' (s)')}{where}"
            draw = partial(_draw, result, lines, column)
            charts.append(Chart(f"error-{name}{f'-{number}' if number > 1 else ''}", title, caption, draw))
    return charts


def _panels(result: SweepData) -> list[tuple[str, list[Line], str]]:
    """All the points of a small grid in one. In a large one, a line for each algorithm, or each value of one key."""
    vary = {key: values for key, values in result.vary.items() if len(values) > 1}
    runs = np.arange(result.array("seed").size).reshape(*map(len, vary.values()), -1)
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
            lines.append(Line(", ".join(name), runs[panel, line, best, :MOST_SEEDS] + 1, algorithm))
        panels.append(("".join(f", {word}" for word in words(others, panel_values[panel])), lines, remark))
    return panels


def _draw(result: SweepData, lines: list[Line], column: str, axes: Axes) -> None:
    curves = result.curves
    entries = []
    starts = []
    ends = []
    lines_in_colour = Counter[str]()
    for index, line in enumerate(lines):
        spans = (slice(*np.searchsorted(curves["run"], [run, run + 1])) for run in line.runs)
        seeds = [(curves[column][span], curves[result.error_name][span]) for span in spans if span.stop > span.start]
        if not any(np.isfinite(errors).any() for _, errors in seeds):
            continue
        grid = max((x for x, _ in seeds), key=lambda x: x[-1])
        logs = [np.interp(grid, x, np.log(np.maximum(errors, FLOOR)), right=np.nan) for x, errors in seeds]
        low, middle, high = np.exp(np.nanquantile(logs, [0, 0.5, 1], axis=0))
        colour = to_hex(colours(len(lines))[index] if line.algorithm is None else algorithm_colour(line.algorithm))
        dashes = DASHES[lines_in_colour[colour] % len(DASHES)]
        lines_in_colour[colour] += 1
        axes.fill_between(grid, low, high, color=colour, alpha=0.2, linewidth=0)
        entries.append((axes.plot(grid, middle, color=colour, linestyle=dashes)[0], short(line.name, 30)))
        starts.append(high[0])
        ends.append(grid[-1])
    entries = [entry for entry in entries if entry[1]]
    entries.append((axes.axhline(result.summary["tolerance"], color=FAINT, linestyle="--", linewidth=0.9), "tolerance"))
    log_scale(axes)
    if starts and axes.get_ylim()[1] > (ceiling := 100 * max(*starts, 1)):  # a run that diverges leaves by the top
        axes.set_ylim(top=ceiling)
    if ends and max(ends) > 8 * min(ends) and column != "time":
        log_scale(axes, "x")
        axes.set_xlim(left=max(min(ends) / 30, max(ends) / 1e4))
    axes.set(xlabel=AXES[column][1], ylabel=f"distance to {result.goal_in_words}")
    if column == "time" and ends:
        mark_events(axes, result.summary.get("events", []), max(ends))
    legend(axes, entries)
