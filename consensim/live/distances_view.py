"""The curves against time: the two distances, with the events and those of earlier runs, a metric, and a margin."""

import html
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, Div, LinearScale, Range1d, Span

from agent.arrays import Array
from consensim.live.panels import new_plot, panel
from consensim.live.recording import Recording, ShownSample
from consensim.reports.geometry import (
    EVENT,
    FAINT,
    FLOOR,
    INK,
    evenly,
    event_spans,
)
from consensim.reports.wording import requirement_in_words
from consensim.results.documents import MarginCurve
from scenarios.goals import Agreement, Minimiser, goal_in

MOST_LABELS = 4
TOGETHER = 0.025  # of the time axis
LONGEST_LABEL = 60  # characters
EARLIER_COLOURS = ("#E8A87C", "#8FC1E3", "#A5CFA0")  # the latest first
MOST_EARLIER = len(EARLIER_COLOURS)
ROOM_FOR_EARLIER = 30.0  # seconds of an earlier curve that are in view from the start
MOST_POINTS = 1500
BREACH = "#D55E00"


class DistancesView:
    def __init__(self, recording: Recording, earlier: list[Recording]) -> None:
        """It draws what followed the last start of each `earlier` run, as if that start had been the present one's."""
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
        goal = goal_in(recording.summary)
        keys = ["<b>━</b> between agents" if goal is Agreement else f"<b>━</b> to {goal.name}"]
        if goal is Minimiser:
            plot.line("time", "consensus", source=self._lines, color=FAINT, line_width=1.5)
            keys.append(f'<b style="color:{FAINT}">━</b> between agents')
        self._earlier: list[tuple[ColumnDataSource, Array]] = []
        for run, colour in zip(reversed(earlier), EARLIER_COLOURS, strict=False):
            source = ColumnDataSource(name=f"earlier {len(self._earlier) + 1}")
            plot.line("time", "optimality", source=source, color=colour, line_width=2)
            about = html.escape(f"{run.summary['algorithm']}, {run.summary['status']}")
            keys.append(f'<b style="color:{colour}">━</b>&nbsp;earlier: {about}')
            self._earlier.append((source, _last_curve(run)))
        self._earlier_drawn_from: float | None = None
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
        self.panel = panel("Distances", plot, Div(text=key, disable_math=True), self._labels)

    def show(self, now: ShownSample) -> None:
        moments = self._recording.moments
        began = max(0.0, self._recording.started_at(moments[-1].time))
        self._show_earlier(began)
        room = max((min(curve[0, -1], ROOM_FOR_EARLIER) for _, curve in self._earlier), default=0.0)
        self._time.end = end = max(1.02 * moments[-1].time, began + room, 1e-9)
        self._now.update(location=now.time, visible=now is not moments[-1])
        times, *errors = np.array([(each.time, each.optimality_error, each.consensus_error) for each in moments]).T
        optimality, consensus = (
            np.where((times == 0) & (part == 0), np.nan, np.maximum(part, FLOOR)) for part in errors
        )
        self._lines.data = {"time": times.copy(), "optimality": optimality, "consensus": consensus}
        self._show_events(end)

    def _show_earlier(self, began: float) -> None:
        if began != self._earlier_drawn_from:
            self._earlier_drawn_from = began
            for source, (times, errors) in self._earlier:
                source.data = {"time": began + times, "optimality": np.maximum(errors, FLOOR)}

    def _show_events(self, end: float) -> None:
        events = sorted(
            (event for event in self._recording.events if event["at"] <= end), key=lambda event: event["at"]
        )
        labels = defaultdict[float, list[str]](list)  # events that come all but together share a number
        for event in events:
            earlier = max(labels, default=-end)
            labels[earlier if event["at"] - earlier < TOGETHER * end else event["at"]].append(
                event["label"][:LONGEST_LABEL]
            )
        self._marks.data = {"at": list(labels), "number": [f" ({count + 1})" for count in range(len(labels))]}
        texts = [f"<b>({count})</b> {html.escape('; '.join(own))}" for count, own in enumerate(labels.values(), 1)]
        self._labels.text = " &ensp; ".join(["…"] * (len(texts) > MOST_LABELS) + texts[-MOST_LABELS:])
        spans = [span for event in events for span in event_spans(event, end)]
        self._bars.data = {"from": [span[0] for span in spans], "to": [span[1] for span in spans]}


def _last_curve(run: Recording) -> Array:
    """Gives the times since a finished run's last start, and its distances from the goal then, as two rows."""
    while run.catch_up():
        pass
    began = max(0.0, run.started_at(run.moments[-1].time))
    return np.array([(each.time - began, each.optimality_error) for each in run.since_the_start(run.moments)]).T


class MetricView:
    """A metric against time."""

    def __init__(self, name: str) -> None:
        self._line = ColumnDataSource({"time": [], "value": []}, name="metric")
        plot = new_plot("time (s)", name)
        plot.line("time", "value", source=self._line, color=INK, line_width=2)
        self.panel = panel(html.escape(name), plot)
        self.panel.children[0].disable_math = True

    def show(self, times: Array, values: Array) -> None:
        kept = evenly(len(times), MOST_POINTS)
        self._line.data = {"time": times[kept], "value": np.where(np.isfinite(values), values, np.nan)[kept]}


class MarginView:
    """A requirement's margin against time, with its breaches shaded."""

    def __init__(self, requirement: Mapping[str, Any]) -> None:
        self._line = ColumnDataSource({"time": [], "margin": []}, name="margin")
        self._breaches = ColumnDataSource({"from": [], "to": []}, name="breaches")
        plot = new_plot("time (s)", "margin")
        plot.vstrip("from", "to", source=self._breaches, color=BREACH, alpha=0.25)
        plot.line("time", "margin", source=self._line, color=INK, line_width=2)
        plot.scatter([0], [0], alpha=0)  # keeps the line at zero in view
        plot.add_layout(Span(location=0, line_color=INK, line_dash="dashed"))
        self.panel = panel(html.escape(requirement_in_words(requirement)), plot)
        self.panel.children[0].disable_math = True

    def show(self, curve: MarginCurve, now: float) -> None:
        times = np.array(curve["times"])
        margins = np.array(curve["least"], dtype=float)[times <= now]
        kept = np.unique(evenly(len(margins), MOST_POINTS)) if len(margins) else np.empty(0, dtype=int)
        self._line.data = {"time": times[kept], "margin": np.fmin.reduceat(margins, kept)}  # so that no dip is lost
        begun = [(first, min(last, now)) for first, last in curve["breaches"] if first <= now]
        self._breaches.data = {"from": [first for first, _ in begun], "to": [last for _, last in begun]}
