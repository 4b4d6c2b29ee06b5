"""A study's figures, at the width of a column. Each method has one colour, one dash and one marker throughout."""

import math
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, MaxNLocator

from agent.arrays import Array
from agent.errors import InputError
from consensim.reports.geometry import FAINT, FLOOR, INK
from consensim.reports.style import (
    WORTH_A_LOG_SCALE,
    Chart,
    Picture,
    log_scale,
    name_for_metric,
    scale_to_fit,
    short,
    styled,
)
from consensim.reports.wording import key_in_words
from consensim.studies.bands import ERROR
from consensim.studies.documents import CellSummary, Curves, StudyContext, StudySummary, Tuning
from consensim.studies.measures import heading_of
from consensim.studies.tuning import Interval
from consensim.sweeps.data import EVALUATIONS

COLUMN = 3.5  # inches, as in the IEEE's journals
MOST_PANELS = 8  # in one figure
MOST_IN_ONE_COLUMN = 3
PANEL_HEIGHTS = {1: 1.35, 2: 1.15}  # in inches, by the number of columns
SOLE_PANEL_HEIGHT = 1.9
LEGEND_ROW_HEIGHT = 0.15
AXIS_HEIGHT = 0.3
LETTERS_ACROSS = 60  # of small type, in a column
LEGEND_HANDLE_LETTERS = 9
# Okabe and Ito's colours. Neighbours in this order also differ in grey.
COLOURS = ("#0072B2", "#E69F00", "#000000", "#56B4E9", "#D55E00", "#009E73", "#CC79A7", "#7F7F7F")
DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.2, 1, 1.2)))
MARKERS = "os^vDPX*<"
ON_THE_EDGE: dict[str, Any] = {"marker": "x", "linestyle": "", "markersize": 3.5, "markeredgewidth": 0.8}
MARKERS_ON_A_LINE = 5
ROOM_ABOVE = 1.1
BAND_OPACITY = 0.14
UNLIKE_EXTENTS = 30  # times, from which an axis is logarithmic
HEADROOM = 1000  # times the start, above which a curve that blows up leaves the plot
MANY = 10_000  # from which ticks are written as 10k
ROW_HEIGHT = 0.075  # in inches, for one method's mark in a condition
ROW_GAP = 0.14
GROUP_HEIGHT = 0.7  # of the marks that share a condition
AXES = {  # each with the end of its figure's name, and its label
    "time": ("time", "time (s)"),
    "steps": ("steps", "steps"),
    "bytes_sent": ("bytes", "bytes sent"),
    EVALUATIONS: ("evaluations", "gradient evaluations"),
}


def style_of(position: int) -> dict[str, Any]:
    """The three cycles differ in length, so no two of the first 72 methods look alike."""
    colour = COLOURS[position % len(COLOURS)]
    return {
        "color": colour,
        "linestyle": DASHES[position % len(DASHES)],
        "linewidth": 1.0,
        "marker": MARKERS[position % len(MARKERS)],
        "markersize": 3.8,
        "markeredgewidth": 0.7,
        "markerfacecolor": "white" if position % 2 else colour,
    }


def _marks_alone(style: dict[str, Any]) -> dict[str, Any]:
    return style | {"linestyle": ""}


@dataclass(frozen=True)
class Panels(Chart):
    """A figure with one legend above several plots, which share their labels."""

    panels: Sequence[tuple[str, Callable[[Axes], None]]] = ()  # each with its title
    labels: tuple[str, str] = ("", "")
    legend: Sequence[tuple[str, dict[str, Any]]] = field(default_factory=list)
    height: float | None = None  # of a panel, in inches

    def figure(self, size: tuple[float, float] | None = None, *, final: bool = False) -> Picture:
        across = 1 if len(self.panels) <= MOST_IN_ONE_COLUMN else 2
        down = math.ceil(len(self.panels) / across)
        letters = round(LETTERS_ACROSS * (size[0] if size else COLUMN) / COLUMN)
        names = [short(name, letters - LEGEND_HANDLE_LETTERS) for name, _ in self.legend]
        names_across = max(1, letters // (max(map(len, names), default=0) + LEGEND_HANDLE_LETTERS))
        panel_height = self.height or (PANEL_HEIGHTS[across] if down > 1 else SOLE_PANEL_HEIGHT)
        height = down * panel_height + AXIS_HEIGHT + LEGEND_ROW_HEIGHT * math.ceil(len(names) / names_across)
        with styled(narrow=True):
            figure = Picture(figsize=size or (COLUMN, height), layout="constrained")
            figure.narrow = True
            for number, (title, draw) in enumerate(self.panels, start=1):
                draw(axes := figure.add_subplot(down, across, number))
                axes.tick_params(labelsize="small", length=2, pad=1.5)
                axes.set_title(_wrapped(title, letters // across - 4 * across), fontsize="medium", pad=4)
            if len(self.panels) == 1:
                axes.set(xlabel=self.labels[0], ylabel=self.labels[1])
            else:
                figure.supxlabel(self.labels[0], fontsize="medium")
                figure.supylabel(self.labels[1], fontsize="medium")
            if names:
                handles = [Line2D([], [], **style) for _, style in self.legend]
                figure.legend(handles, names, loc="outside upper center", ncols=names_across, handlelength=3.2)
        return figure

    def draw_on(self, axes: Axes) -> None:
        if len(self.panels) > 1:
            raise InputError(f"{self.name} has {len(self.panels)} panels, so it needs its own figure. Leave out ax.")
        super().draw_on(axes)
        axes.set(xlabel=self.labels[0], ylabel=self.labels[1])


def study_charts(summary: StudySummary, context: StudyContext) -> list[Chart]:
    if not summary["cells"]:
        return []
    figures = _Figures(summary, context)
    against_time, *against_efforts = (figures.curves(ERROR, axis) for axis in AXES)
    by_measure = [figures.medians(name, number) for number, name in enumerate(summary["measures"], start=1)]
    metrics = dict.fromkeys(
        name for each in context["curves"] if each for name in each["time"]["bands"] if name != ERROR
    )
    of_metrics = [figures.curves(name, "time", number) for number, name in enumerate(metrics, start=1)]
    further = [chart for charts in (*against_efforts, *of_metrics) for chart in charts]
    return [*against_time[:1], *by_measure, *against_time[1:], *further, *figures.tunings()]


class _Figures:
    def __init__(self, summary: StudySummary, context: StudyContext) -> None:
        self._summary = summary
        self._context = context
        self._styles = {name: style_of(position) for position, name in enumerate(summary["methods"])}
        self._conditions = summary["conditions"]

    def curves(self, quantity: str, axis: str, number: int = 0) -> list[Chart]:
        """Gives a panel for each condition."""
        by_condition: dict[str, list[tuple[dict[str, Any], Curves]]] = {}
        for cell, curves in zip(self._summary["cells"], self._context["curves"], strict=True):
            if axis in curves and curves[axis]["x"][-1] > 0:
                by_condition.setdefault(cell["condition"], []).append((self._styles[cell["method"]], curves[axis]))
        extents = [_extents(lines) for lines in by_condition.values()]
        draw = partial(_bands, quantity, any(max(ends) > UNLIKE_EXTENTS * min(ends) for ends in extents))
        panels = [(self._title(name), partial(draw, lines)) for name, lines in by_condition.items()]
        ending, x_label = AXES[axis]
        name = f"error-{ending}" if quantity == ERROR else name_for_metric(quantity, number)
        y_label = ERROR if quantity == ERROR else heading_of(quantity)
        caption = "The median over the seeds, with its interval. A line ends where half of the runs have diverged."
        title = f"{y_label[0].upper()}{y_label[1:]} against {x_label.removesuffix(' (s)')}"
        return _in_figures(name, title, caption, panels, (x_label, y_label), list(self._styles.items()))

    def medians(self, measure: str, number: int) -> Chart:
        """Gives the table's column as a picture."""
        heading = heading_of(measure)
        cells = self._summary["cells"]
        columns = [
            (style, np.array([_ends_and_median(cell, measure) for cell in cells if cell["method"] == name], float).T)
            for name, style in self._styles.items()
        ]
        name = name_for_metric(measure, number).replace("metric", "measure", 1)
        caption = "The median over the seeds, with its interval."
        worst_edge = 0.0 if measure in self._summary["higher_is_better"] else 1.0
        if varied := self._context["varied"]:
            ((key, values),) = varied.items()
            draw = partial(_against_a_number, worst_edge, np.array(values, dtype=float), columns)
            labels, legend, height = (key_in_words(key), heading), list(self._styles.items()), None
        else:
            draw = partial(_by_condition, worst_edge, [self._title(each) for each in self._conditions], columns)
            labels = (heading, "")
            legend = [(name, _marks_alone(style)) for name, style in self._styles.items()]
            height = len(self._conditions) * (ROW_HEIGHT * len(columns) + ROW_GAP) + AXIS_HEIGHT
        if any(np.isinf(median).any() for _, (_, median, _) in columns):
            legend.append(("no value", {"color": INK, **ON_THE_EDGE}))
        return Panels(
            name, f"By {heading}", caption, draw, panels=[("", draw)], labels=labels, legend=legend, height=height
        )

    def tunings(self) -> list[Chart]:
        """Gives one for each tuned key of each method."""
        rules = self._summary["tuning"]
        charts = []
        for number, (method, style) in enumerate(self._styles.items(), start=1):
            searches = [tuning for tuning in self._summary["tunings"] if tuning["method"] == method]
            for count, key in enumerate(searches[0]["ranges"] if searches and rules else (), start=1):
                panels = [(self._title_of(each), partial(_trials, each, key, style)) for each in searches]
                labels = (key_in_words(key), heading_of(rules["measure"] if rules else ""))
                caption = "Each trial's median. The best has a dashed line, and × marks a trial with no value."
                title = f"Tuning {labels[0]} of {method}"
                charts += _in_figures(f"tuning-{number}-{count}", title, caption, panels, labels, [(method, style)])
        return charts

    def _title_of(self, tuning: Tuning) -> str:
        title = self._title(tuning["condition"])
        return title if _has_a_value(tuning) else f"final error: {title}".removesuffix(": ")

    def _title(self, condition: str) -> str:
        return condition if len(self._conditions) > 1 else ""


def _in_figures(
    name: str, title: str, caption: str, panels: list[Any], labels: tuple[str, str], legend: list[Any]
) -> list[Chart]:
    count = math.ceil(len(panels) / MOST_PANELS)
    charts: list[Chart] = []
    for number in range(count):
        own = panels[len(panels) * number // count : len(panels) * (number + 1) // count]
        suffix = f"-{number + 1}" if number else ""
        charts.append(Panels(name + suffix, title, caption, own[0][1], panels=own, labels=labels, legend=legend))
    return charts


def _ends_and_median(cell: CellSummary, measure: str) -> list[float | None]:
    """A pair that cannot run has NaN, and a median that is worse than any value is infinite."""
    estimate = cell["measures"][measure]
    median = math.inf if cell["runs"] and estimate["median"] is None else estimate["median"]
    return [estimate["low"], median, estimate["high"]]


def _mark_on_the_edge(axes: Axes, places: Array, colour: str, *, along: str = "x", edge: float = 1.0) -> None:
    """Marks what has no value, where that cannot be read as one."""
    edges = np.full(len(places), edge)
    points = (places, edges) if along == "x" else (edges, places)
    transform = axes.get_xaxis_transform() if along == "x" else axes.get_yaxis_transform()
    axes.plot(*points, color=colour, transform=transform, clip_on=False, **ON_THE_EDGE)


def _extents(lines: list[tuple[dict[str, Any], Curves]]) -> list[float]:
    """Gives where the curves end. Those that blow up count only if all do."""
    lasting = [curves for _, curves in lines if not curves["blows_up"]]
    return [curves["x"][-1] for curves in lasting or [curves for _, curves in lines]]


def _bands(quantity: str, is_logarithmic: bool, lines: list[tuple[dict[str, Any], Curves]], axes: Axes) -> None:
    ends = [*_extents(lines), max(curves["x"][-1] for _, curves in lines)]
    drawn = []
    for position, (style, curves) in enumerate(lines):
        band = curves["bands"][quantity]
        x, low, median, high = np.array([curves["x"], band["low"], band["median"], band["high"]], dtype=float)
        if quantity == ERROR:
            low, median, high = np.maximum([low, median, high], FLOOR)
        spacing = 1 / MARKERS_ON_A_LINE  # each method's markers begin elsewhere, so that they hide none
        axes.plot(x, median, markevery=(spacing * (position + 0.5) / len(lines), spacing), **style)
        drawn.append((x, low, median, high, style["color"]))
    medians = np.concatenate([median for _, _, median, _, _ in drawn])
    known = medians[np.isfinite(medians)]
    if quantity == ERROR and len(known):
        start = np.nanmax([median[0] for _, _, median, _, _ in drawn])
        axes.set_yscale("log")
        axes.set_ylim(known.min() / 2, 2 * min(known.max(), HEADROOM * max(start, 1)))
        log_scale(axes, most_ticks=4)
    else:
        scale_to_fit(axes, medians)
        axes.set_ylim(axes.get_ylim())
    for x, low, median, high, colour in drawn:  # an end that has no value lies beyond the plot
        top = np.where(np.isnan(high), axes.get_ylim()[1], high)
        axes.fill_between(
            x, low, top, where=np.isfinite(median).tolist(), color=colour, alpha=BAND_OPACITY, linewidth=0
        )
    if is_logarithmic:
        axes.set_xscale("log", nonpositive="mask")
        axes.set_xlim(min(ends) / UNLIKE_EXTENTS, max(ends))
        log_scale(axes, "x", most_ticks=4)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(4))
        if max(ends) >= MANY:
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))


def _against_a_number(
    worst_edge: float, values: Array, columns: list[tuple[dict[str, Any], Array]], axes: Axes
) -> None:
    order = np.argsort(values)
    for style, (low, median, high) in columns:
        axes.plot(values[order], median[order], **style)
        _mark_on_the_edge(axes, values[np.isinf(median)], style["color"], edge=worst_edge)
        axes.fill_between(values[order], low[order], high[order], color=style["color"], alpha=BAND_OPACITY, linewidth=0)
    scale_to_fit(axes, np.concatenate([median for _, (_, median, _) in columns]))
    if 0 < WORTH_A_LOG_SCALE * values.min() <= values.max():
        log_scale(axes, "x")


def _by_condition(worst_edge: float, names: list[str], columns: list[tuple[dict[str, Any], Array]], axes: Axes) -> None:
    rows = np.arange(len(names))
    places = [rows + GROUP_HEIGHT * ((position + 0.5) / len(columns) - 0.5) for position in range(len(columns))]
    for place, (style, (low, median, high)) in zip(places, columns, strict=True):
        axes.plot(median, place, **_marks_alone(style))
        axes.update_datalim([(end, 0) for end in (*low, *high) if np.isfinite(end)], updatey=False)
    axes.autoscale_view()
    known = np.concatenate([each[np.isfinite(each)] for _, each in columns])
    if len(known) and 0 < WORTH_A_LOG_SCALE * known.min() < known.max():
        log_scale(axes, "x", most_ticks=5)
    left, right = axes.set_xlim(axes.get_xlim())
    for place, (style, (low, median, high)) in zip(places, columns, strict=True):
        _mark_on_the_edge(axes, place[np.isinf(median)], style["color"], along="y", edge=worst_edge)
        has_a_value = np.isfinite(median)
        ends = np.nan_to_num(low, nan=left)[has_a_value], np.nan_to_num(high, nan=right)[has_a_value]
        axes.hlines(place[has_a_value], *ends, color=style["color"], linewidth=0.9, zorder=1)
    for row in rows[1:]:
        axes.axhline(row - 0.5, color=FAINT, linewidth=0.3)
    axes.set_yticks(rows, [_wrapped(name, LETTERS_ACROSS // 3) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)


def _has_a_value(tuning: Tuning) -> bool:
    """If no trial has, the search went by the final error."""
    return any(trial["value"] is not None for trial in tuning["trials"])


def _trials(tuning: Tuning, key: str, style: dict[str, Any], axes: Axes) -> None:
    trials = sorted(tuning["trials"], key=lambda trial: trial["settings"][key])
    values, found, errors = np.array(
        [[each["settings"][key], each["value"], each["error"]] for each in trials], float
    ).T
    if not _has_a_value(tuning):
        found = errors
    axes.plot(values, found, **(_marks_alone(style) if len(tuning["ranges"]) > 1 else style))
    _mark_on_the_edge(axes, values[np.isnan(found)], INK)
    axes.axvline(tuning["best"][key], color=FAINT, linestyle="--", linewidth=0.7)
    scale_to_fit(axes, found)
    if 0 < (greatest := np.fmax.reduce(found)) < -np.fmin.reduce(found):  # fast growth would flatten the stable rates
        axes.set_ylim(-greatest / 2, ROOM_ABOVE * greatest)
    low, high = tuning["ranges"][key]
    if Interval(key, low, high).is_logarithmic:
        log_scale(axes, "x", most_ticks=4)


def _wrapped(text: str, letters: int) -> str:
    return textwrap.fill(text, letters, max_lines=2, placeholder="…")
