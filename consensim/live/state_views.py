"""The agents' estimates, whole and close up, and the two distances."""

import html
from collections import defaultdict
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, Div, LinearScale, PrintfTickFormatter, Range1d, Span
from contourpy import contour_generator

from consensim.live.panels import agent_colours, new_plot, panel
from consensim.live.recording import Moment, Recording
from consensim.reports.geometry import (
    COMMON_SET,
    EVENT,
    FAINT,
    FLOOR,
    INK,
    contour_levels,
    evenly,
    event_spans,
    set_outlines,
)
from consensim.reports.wording import GOALS_IN_WORDS, goal_of
from consensim.results.documents import Contours

MOST_POINTS = 6000  # on all the agents' lines together
RECENT = 30  # moments, in a close-up
MOST_LABELS = 4
TOGETHER = 0.025  # of the time axis
MOST_REPEATS = 80  # of an event, that are drawn one by one


class EstimatesView:
    """In the plane for two coordinates, and otherwise the first against time."""

    def __init__(self, recording: Recording, *, close: bool) -> None:
        self._plane = recording.dimension == 2
        self._close = close
        self._tolerance = recording.summary["tolerance"]
        self._colours = agent_colours(len(recording.shown))
        self._trails = ColumnDataSource()
        self._dots = ColumnDataSource()
        self._best = ColumnDataSource()
        goal = {"optimum": "optimum", "targets": "target", "agreement": "mean"}[goal_of(recording.summary)]
        self._starred = slice(None if goal == "target" else 1)  # the agents whose targets differ
        names = [f"{name} − {goal}" if close else name for name in recording.summary.get("coordinates", ["x1", "x2"])]
        grid = recording.context["contours"] if self._plane and not close else None
        plot = new_plot(*(names if self._plane else ["time (s)", names[0]]), match_aspect=self._plane and not grid)
        if grid:
            plot.x_range, plot.y_range = (Range1d(grid[axis][0], grid[axis][-1]) for axis in ("x1", "x2"))
            if goal == "optimum" and not recording.context.get("optimum_path"):  # they would hold for one moment only
                _draw_cost(plot, grid)
            by_agent = dict(zip((recording.agents[shown] for shown in recording.shown), self._colours, strict=True))
            _draw_sets(plot, grid, recording.context.get("constraint"), by_agent)
        few = len(self._colours) <= 8
        plot.multi_line("x", "y", source=self._trails, color="colour", line_width=1.8 if few else 0.8, alpha=0.8)
        plot.multi_line("x", "y", source=self._best, color=INK, line_dash="dashed")
        self._star = plot.scatter([], [], marker="star", size=20, color=INK).data_source
        plot.scatter("x", "y", source=self._dots, size=10 if few else 6, fill_color="colour", line_color="white")
        self._frame = plot.scatter([], [], alpha=0).data_source  # keeps the optimum in the middle of a close-up
        plot.axis.ticker.desired_num_ticks = 4
        plot.axis.formatter = PrintfTickFormatter(format="%.8g")
        some = f", for {len(recording.shown)} of the agents" if len(recording.shown) < len(recording.agents) else ""
        self.panel = panel(("Close up: the latest moves" if close else f"Estimates, and the {goal} ★") + some, plot)

    def show(self, moments: list[Moment]) -> None:
        moments = moments[-RECENT:] if self._close else moments
        moments = [moments[index] for index in evenly(len(moments), MOST_POINTS // len(self._colours))]
        x = np.array([moment.x for moment in moments])
        best = np.array([moment.targets for moment in moments])
        if self._close:
            x = x - best
            best = 0 * best
        if not self._plane:
            times = np.array([[moment.time] for moment in moments])
            x, best = (np.stack([np.broadcast_to(times, x.shape[:2]), each[..., 0]], -1) for each in (x, best))
        best = best[:, self._starred]
        self._trails.data = {"x": list(x[..., 0].T.copy()), "y": list(x[..., 1].T.copy()), "colour": self._colours}
        self._dots.data = {"x": x[-1, :, 0].copy(), "y": x[-1, :, 1].copy(), "colour": self._colours}
        self._best.data = {"x": list(best[..., 0].T.copy()), "y": list(best[..., 1].T.copy())}
        self._star.data = {"x": best[-1, :, 0].copy(), "y": best[-1, :, 1].copy()}
        if self._close:
            reach = np.fmax.reduce(np.abs(x if self._plane else x[..., 1]), axis=None, initial=self._tolerance)
            reach = 2.0 ** np.ceil(np.log2(reach))  # in jumps, so that the agents are seen to move, and not the axes
            self._frame.data = {"x": [-reach, reach] if self._plane else [x[-1, 0, 0]] * 2, "y": [-reach, reach]}


def _draw_cost(plot: Any, grid: Contours) -> None:
    values, levels = contour_levels(grid)
    tracer = contour_generator(grid["x1"], grid["x2"], values, line_type="Separate")
    lines: list[Any] = [line for level in levels for line in tracer.lines(level)]
    plot.multi_line([line[:, 0].copy() for line in lines], [line[:, 1].copy() for line in lines], color="#CCCCCC")
    plot.grid.visible = False


def _draw_sets(plot: Any, grid: Contours, constraint: dict[str, Any] | None, colours: dict[str, Any]) -> None:
    outlines = set_outlines(grid, constraint)
    for agent, corners in outlines.items():
        if agent is None or agent in colours:
            colour = COMMON_SET if agent is None else colours[agent]
            plot.patch(*corners.T.copy(), color=colour, fill_alpha=0.08 / len(outlines) ** 0.5, line_dash="dashed")


class DistancesView:
    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._lines = ColumnDataSource(name="distances")
        self._marks = ColumnDataSource()
        self._bars = ColumnDataSource()
        self._time = Range1d(0, 1)
        plot = new_plot("time (s)", "distance", y_axis_type="log", x_range=self._time)
        plot.extra_y_ranges = {"share": Range1d(0, 1)}
        plot.extra_y_scales = {"share": LinearScale()}
        on_top: dict[str, Any] = {"y_range_name": "share", "color": EVENT}
        plot.segment("at", 0, "at", 1, source=self._marks, line_dash="dotted", **on_top)
        plot.segment("from", 0.995, "to", 0.995, source=self._bars, line_width=4, **on_top)
        goal = goal_of(recording.summary)
        keys = ["<b>━</b> between agents" if goal == "agreement" else f"<b>━</b> to {GOALS_IN_WORDS[goal]}"]
        if goal == "optimum":
            plot.line("time", "consensus", source=self._lines, color=FAINT, line_width=1.5)
            keys.append(f'<b style="color:{FAINT}">━</b> between agents')
        plot.line("time", "optimality", source=self._lines, color=INK, line_width=2)
        tolerance = plot.scatter([0], [recording.summary["tolerance"]], alpha=0)  # keeps its line in view
        plot.y_range.range_padding = 0.2  # which keeps the curves below the events' numbers
        plot.text("at", 0.98, "number", source=self._marks, text_font_size="11px", text_baseline="top", **on_top)
        self._labels = Div(disable_math=True, sizing_mode="stretch_width", styles={"color": EVENT})
        plot.y_range.renderers = [*(each for each in plot.renderers if each.data_source is self._lines), tolerance]
        self._now = Span(dimension="height", line_color="#0072B2", line_width=2, visible=False)
        plot.add_layout(self._now)
        plot.add_layout(Span(location=recording.summary["tolerance"], line_color=INK, line_dash="dashed"))
        key = " &ensp; ".join([*keys, "╌&nbsp;tolerance"])
        self.panel = panel("Distances", plot, Div(text=key), self._labels)

    def show(self, now: Moment) -> None:
        moments = self._recording.moments
        self._time.end = end = max(1.02 * moments[-1].time, 1e-9)
        self._now.update(location=now.time, visible=now is not moments[-1])
        times, *errors = np.array([(each.time, each.optimality_error, each.consensus_error) for each in moments]).T
        optimality, consensus = (
            np.where((times == 0) & (part == 0), np.nan, np.maximum(part, FLOOR)) for part in errors
        )
        self._lines.data = {"time": times.copy(), "optimality": optimality, "consensus": consensus}
        events = sorted(
            (event for event in self._recording.events if event["at"] <= end), key=lambda event: event["at"]
        )
        labels = defaultdict[float, list[str]](list)  # events that come all but together share a number
        for event in events:
            earlier = max(labels, default=-end)
            labels[earlier if event["at"] - earlier < TOGETHER * end else event["at"]].append(event["label"][:60])
        self._marks.data = {"at": list(labels), "number": [f" ({count + 1})" for count in range(len(labels))]}
        texts = [f"<b>({count})</b> {html.escape('; '.join(own))}" for count, own in enumerate(labels.values(), 1)]
        self._labels.text = " &ensp; ".join(["…"] * (len(texts) > MOST_LABELS) + texts[-MOST_LABELS:])
        spans = [span for event in events for span in event_spans(event, end, MOST_REPEATS)]
        self._bars.data = {"from": [span[0] for span in spans], "to": [span[1] for span in spans]}
