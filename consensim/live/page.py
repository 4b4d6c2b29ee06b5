"""One browser's page: its panels, and the tick that keeps them up with the folder."""

import html
import time
from bisect import bisect_right
from pathlib import Path

from bokeh.document import Document
from bokeh.layouts import column
from bokeh.models import Div, Slider, Toggle

from agent.errors import InputError
from consensim.live.controls import Controls
from consensim.live.link_states import links_at, name_of
from consensim.live.metric_view import MetricView
from consensim.live.network_view import NetworkView
from consensim.live.panels import wrapping
from consensim.live.recording import Moment, Recording, find_run
from consensim.live.situation import situation
from consensim.live.state_views import DistancesView, EstimatesView
from consensim.reports.wording import GOALS_IN_WORDS, goal_of, number
from consensim.results.running_note import RUNNING

TICK_MILLISECONDS = 250
REPLAY_TICKS = 80
QUIET_SECONDS = 30  # without a sample, after which the run may have been killed
GOOD = "#0072B2"
MIXED = "#E69F00"
BAD = "#D55E00"
STATUS_COLOURS = {"running": "#009E73", "converged": GOOD, "tracking": GOOD, "diverged": BAD, "failed": BAD}
TEMPLATE = """
{% block postamble %}
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<style>html, body { height: auto; } body { max-width: 72rem; margin: 0 auto; padding: .5rem; }</style>
<script>
const waiting = setInterval(() => {
  if (!window.Bokeh?.documents?.length) return;
  clearInterval(waiting);
  Bokeh.documents[0].on_event("connection_lost", () => {
    const note = document.createElement("p");
    note.textContent = "The page's server has gone. To replay this run, give its results folder to: consensim watch";
    note.style.cssText = "font: 16px sans-serif; background: #fdf6e7; padding: .75rem";
    document.body.prepend(note);
  });
}, 200);
</script>
{% endblock %}
"""


class Page:
    def __init__(self, folder: Path, document: Document) -> None:
        self._folder = folder
        self._document = document
        self._run: RunView | None = None
        self._heading = Div(disable_math=True, sizing_mode="stretch_width", styles={"overflow-wrap": "anywhere"})
        self._root = column(self._heading, sizing_mode="stretch_width")
        document.template = TEMPLATE
        document.title = "consensim"
        document.config.update(reconnect_session=False)
        self._tick()
        document.add_root(self._root)
        document.add_periodic_callback(self._tick, TICK_MILLISECONDS)

    def _tick(self) -> None:
        try:
            if self._run is None or self._run.recording.finished:
                self._look_for_a_run()
            if self._run:
                self._run.tick()
        except InputError as error:
            self._run = None
            self._root.children = [self._heading]
            self._heading.text = html.escape(str(error))

    def _look_for_a_run(self) -> None:
        newest = find_run(self._folder)
        if newest is None:
            self._heading.text = html.escape(f"Waiting for a run to start in {self._folder}.")
        elif self._run is None or newest != self._run.recording.folder or (newest / RUNNING).exists():
            self._run = RunView(Recording(newest), self._document, self._heading)
            self._root.children = [self._heading, *self._run.parts]


class RunView:
    def __init__(self, recording: Recording, document: Document, heading: Div) -> None:
        self.recording = recording
        self._heading = heading
        self._network = NetworkView(recording)
        self._distances = DistancesView(recording)
        self._estimates = [EstimatesView(recording, close=close) for close in (False, True)]
        self._metrics = [MetricView(name) for name in recording.summary.get("metrics", ())]
        names = list(map(name_of, recording.summary["links"])) if self._network.drawn else []
        self._controls = Controls(document, recording.folder, names, recording.agents, self._draw)
        self._network.links.selected.on_change(
            "indices", lambda attr, old, new: self._controls.choice.update(value=names[new[0]]) if new else None
        )
        self._slider = Slider(
            title="time (s)", start=0, end=1, value=1, sizing_mode="stretch_width", css_classes=["time"]
        )
        self._play = Toggle(label="Replay")
        self._drawn = self._situation = ""
        self._replay = wrapping(self._play, self._slider, align="end")
        self._controls.panel.visible = self._replay.visible = False
        panels = (self._network, self._estimates[0], self._distances, self._estimates[1])
        self.parts = [
            self._controls.panel,
            self._replay,
            wrapping(*(view.panel for view in panels), *(view.panel for view in self._metrics)),
        ]

    def tick(self) -> None:
        recording = self.recording
        slider = self._slider
        recording.catch_up()
        self._controls.panel.visible = recording.steerable
        if recording.finished and not self._replay.visible and (end := recording.summary["time"]):
            slider.update(end=end, value=end, step=end / 1000)
            self._replay.visible = True
        if self._play.active:
            slider.value = min(slider.end, slider.value + slider.end / REPLAY_TICKS) if slider.value < slider.end else 0
            self._play.active = slider.value < slider.end
        self._draw()

    def _draw(self) -> None:
        recording = self.recording
        moments = self.recording.moments
        if self._replay.visible:
            moments = moments[: max(1, bisect_right(moments, self._slider.value + 1e-9, key=lambda each: each.time))]
        chosen = str(self._controls.choice.value)
        state = repr((recording.count, len(moments), len(recording.events), recording.finished, chosen))
        if moments and state != self._drawn:
            self._drawn = state
            links = links_at(recording, moments[-1].time)
            self._network.show(links, moments[-1], chosen)
            self._controls.show(links)
            self._distances.show(moments[-1])
            if self._metrics:
                times, *columns = recording.metrics_until(moments[-1].time).T
                for metric, values in zip(self._metrics, columns, strict=True):
                    metric.show(times, values)
            self._situation = "" if recording.finished else situation(recording, links)
            began = recording.started_at(moments[-1].time)
            for view in self._estimates:
                view.show([moment for moment in moments if moment.time > began])
        self._heading.text = _heading(recording, moments[-1] if moments else None, self._situation)


def _heading(recording: Recording, now: Moment | None, happening: str) -> str:
    summary = recording.summary
    status = summary.get("status", "running" if now else "starting")
    message = summary.get("message", "")
    if not recording.finished and time.monotonic() - recording.grew_at > QUIET_SECONDS:
        message = f"No sample has come for over {QUIET_SECONDS} s. The run is slow, or was killed."
    elif not recording.finished and summary["clock"] != "realtime":
        message = "Links can be changed only under --clock realtime."
    elif not recording.finished:
        message = f"{happening} {recording.lateness}"
    about = f"{len(recording.agents):,} agents run {summary['algorithm']}"
    figures = ""
    if now:
        parts = [f"t = {now.time:.1f} of {summary['time']:g} s"]
        goal = goal_of(summary)
        if goal != "agreement":
            parts.append(f"{number(now.optimality_error, '.1e')} from {GOALS_IN_WORDS[goal]}")
        if goal != "targets":
            parts.append(f"{number(now.consensus_error, '.1e')} apart")
        figures = " · ".join(parts)
    name, about, status, message = map(html.escape, (summary["name"], about, status, message))
    return (
        f'<span style="font-size:22px;font-weight:600">{name}</span> &ensp;{about}'
        f'<div style="border-left:5px solid {STATUS_COLOURS.get(status, MIXED)};padding-left:8px;font-size:15px">'
        f'<b class="status">{status}</b> &ensp;<span class="figures">{figures}</span><br>{message}</div>'
    )
