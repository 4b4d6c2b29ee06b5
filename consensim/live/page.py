"""One browser's page: its panels, and the tick that keeps them up with the folder."""

import html
import math
import time
from bisect import bisect_right
from contextlib import suppress
from pathlib import Path
from typing import Any

from bokeh.document import Document
from bokeh.layouts import column
from bokeh.models import Div, Slider, Toggle

from agent.errors import InputError
from consensim.live.controls import Controls
from consensim.live.distances_view import MOST_EARLIER, DistancesView, MarginView, MetricView
from consensim.live.estimates_view import EstimatesView
from consensim.live.heading import heading
from consensim.live.link_states import COLOURS, links_at, settings_in_words, state_of
from consensim.live.network_view import DrawnLink, NetworkView
from consensim.live.panels import wrapping
from consensim.live.recording import Recording, ShownSample, find_run
from consensim.live.situation import Situation, situation
from consensim.live.steering import WATCHED, LessonNotice, lesson_of
from consensim.runs.running_note import RUNNING

TICK_MILLISECONDS = 250
REPLAY_TICKS = 80
SLIDER_STEPS = 1000
HEADING_STYLE = ":host > div { width: 100%; overflow-wrap: anywhere; }"  # or its bar would be as wide as its words
NOTABLE_SKIP_SECONDS = 2.0  # of wall time, for which the browser was not ready for an update
REMARK_SECONDS = 5.0  # for which the page then says so
TEMPLATE = """
{% block postamble %}
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<style>html, body { height: auto; } body { max-width: 84rem; margin: 0 auto; padding: .5rem; }</style>
<script>
{{ echo_script | safe }}
const waiting = setInterval(() => {
  if (!window.Bokeh?.documents?.length) return;
  clearInterval(waiting);
  echoUpdates(Bokeh.documents[0]);
  Bokeh.documents[0].on_event("connection_lost", () => {
    const note = document.createElement("p");
    note.textContent = "The page's server has gone. To see this again, give its folder to: consensim watch";
    note.style.cssText = "font: 16px sans-serif; background: #fdf6e7; padding: .75rem";
    document.body.prepend(note);
  });
}, 200);
</script>
{% endblock %}
"""
# The browser echoes an update's number once it has had the time to draw. A hidden tab does so when it is shown again.
# This stands in the page itself, because the page's security policy forbids the eval that Bokeh's callbacks need.
ECHO_SCRIPT = """
function echoUpdates(page) {
  const sent = page.get_model_by_name("sent"), echo = page.get_model_by_name("echo");
  const answer = () => requestAnimationFrame(() => setTimeout(() => { echo.text = sent.text; }));
  sent.properties.text.change.connect(answer);
  answer();
}
"""


def prepare(document: Document) -> None:
    document.template = TEMPLATE
    document.template_variables["echo_script"] = ECHO_SCRIPT
    document.title = "consensim"
    document.config.update(reconnect_session=False)


class BrowserPage:
    def __init__(self, folder: Path, document: Document) -> None:
        self._folder = folder
        self._document = document
        self._run: RunView | None = None
        self._controls: Controls | None = None
        self._lesson: LessonNotice | None = None
        self._pacing = Pacing()
        self._drawn_at = time.monotonic()
        self._skipped_at = -math.inf
        self._heading = Div(disable_math=True, sizing_mode="stretch_width", stylesheets=[HEADING_STYLE])
        self._root = column(sizing_mode="stretch_width")
        self._lay_out()
        prepare(document)
        self._update()
        document.add_root(self._root)
        document.add_periodic_callback(self._tick, TICK_MILLISECONDS)

    def _tick(self) -> None:
        if self._lesson and self._pacing.has_a_browser:
            with suppress(OSError):  # the lesson has ended
                (self._lesson.mailbox / WATCHED).touch()
        if self._pacing.is_ready:
            self._update()
            self._pacing.note_update()
        elif self._run:
            with suppress(InputError):  # the next update meets it again, and shows it
                self._run.recording.catch_up()

    def _update(self) -> None:
        try:
            if self._run is None or self._run.recording.finished:
                self._look_for_a_run()
            if self._run:
                self._run.recording.catch_up()
                self._run.draw(self._lesson)
                self._heading.text = heading(self._run.recording, self._run.now, self._run.situation, self._remarks())
        except InputError as error:
            self._run = self._controls = None
            self._lay_out()
            self._heading.text = html.escape(str(error))

    def _remarks(self) -> list[str]:
        assert self._run
        now = time.monotonic()
        has_warmed_up = self._drawn_at > self._run.shown_since + NOTABLE_SKIP_SECONDS  # new panels are slow to appear
        if has_warmed_up and now - self._drawn_at > NOTABLE_SKIP_SECONDS:
            self._skipped_at = now
        self._drawn_at = now
        if self._run.recording.finished:
            return ["Press Start again, or pick another algorithm. The links stay as they are."] if self._lesson else []
        if now - self._skipped_at < REMARK_SECONDS:
            return ["The page had fallen behind, and has skipped to the present."]
        return []

    def _look_for_a_run(self) -> None:
        first = find_run(self._folder)
        if first is None:
            self._heading.text = html.escape(f"Waiting for a run to start in {self._folder}.")
            return
        self._lesson = lesson_of(first)
        *earlier, newest = self._lesson.runs if self._lesson else [first]
        shown = self._run.recording.folder if self._run else None
        if shown and shown.is_relative_to(newest) and not (newest / RUNNING).exists():
            return  # it is the newest, or was so in a lesson that has ended
        recording = Recording(newest)
        if not (self._controls and earlier and self._controls.folder == first):
            self._controls = Controls(self._document, first, recording)
        self._run = RunView(recording, self._controls, earlier[-MOST_EARLIER:])
        self._lay_out(self._controls.panel, *self._run.parts)

    def _lay_out(self, *parts: Any) -> None:
        self._root.children = [self._heading, *parts, *self._pacing.parts]


class RunView:
    """The panels of one run. The distances of some `earlier` runs, given by their folders, are drawn faintly.

    Attributes:
        now: The moment that is drawn, which in a replay is not the latest.
        situation: What is happening, while the run goes on.
        shown_since: When its first moment was drawn, on the monotonic clock.
    """

    def __init__(self, recording: Recording, controls: Controls, earlier: list[Path]) -> None:
        self.recording = recording
        self.now: ShownSample | None = None
        self.situation: Situation | None = None
        self.shown_since = math.inf
        self._controls = controls
        pairs = [(link["source"], link["target"]) for link in recording.summary["links"]]
        self._network = NetworkView(
            *(recording.agents, pairs, controls.pick_link, COLOURS, "crashed"),
            positions=recording.context.get("positions"),
            attackers=recording.attackers,
        )
        self._distances = DistancesView(recording, [Recording(folder) for folder in earlier])
        self._estimates = [EstimatesView(recording, close=close) for close in (False, True)]
        self._metrics = [MetricView(name) for name in recording.summary.get("metrics", ())]
        self._margins = [MarginView(each) for each in recording.summary.get("requirements", ())]
        self._slider = Slider(
            title="time (s)", start=0, end=1, value=1, sizing_mode="stretch_width", css_classes=["time"]
        )
        self._play = Toggle(label="Replay")
        self._replay = wrapping(self._play, self._slider, align="end")
        self._replay.visible = False
        self._drawn: object = None
        views: tuple[Any, ...] = (self._distances, self._network, *self._margins, *self._estimates, *self._metrics)
        self.parts = [self._replay, wrapping(*(view.panel for view in views))]

    def draw(self, lesson: LessonNotice | None) -> None:
        recording = self.recording
        self._move_the_slider()
        self._controls.show(recording, lesson)
        moments = recording.moments
        if self._replay.visible:
            moments = moments[: max(1, bisect_right(moments, self._slider.value + 1e-9, key=lambda each: each.time))]
        state = (recording.count, len(moments), len(recording.events), recording.finished, self._controls.link)
        if moments and state != self._drawn:
            self._drawn = state
            self._draw_up_to(moments)

    def _move_the_slider(self) -> None:
        slider = self._slider
        if self.recording.finished and not self._replay.visible and (end := self.recording.summary["time"]):
            slider.update(end=end, value=end, step=end / SLIDER_STEPS)
            self._replay.visible = True
        if self._play.active:
            slider.value = min(slider.end, slider.value + slider.end / REPLAY_TICKS) if slider.value < slider.end else 0
            self._play.active = slider.value < slider.end

    def _draw_up_to(self, moments: list[ShownSample]) -> None:
        recording = self.recording
        self.now = now = moments[-1]
        self.shown_since = min(self.shown_since, time.monotonic())
        links = links_at(recording, now.time)
        self.situation = None if recording.finished else situation(recording, links)
        drawn = [DrawnLink(state_of(link), settings_in_words(link)) for link in links]
        self._network.show(drawn, now.away, now.places, self._controls.link)
        self._distances.show(now)
        for view in self._estimates:
            view.show(recording.since_the_start(moments))
        for margin, curve in zip(self._margins, recording.context.get("margins", ()), strict=False):
            margin.show(curve, now.time)
        if self._metrics:
            times, *columns = recording.metrics_until(now.time).T
            for metric, values in zip(self._metrics, columns, strict=True):
                metric.show(times, values)


class Pacing:
    """Its `parts` are invisible. They must be on the page, and so must the script."""

    def __init__(self) -> None:
        self._sent = Div(name="sent", text="0", visible=False)
        self._echo = Div(name="echo", text="", visible=False)
        self.parts = [self._sent, self._echo]

    @property
    def has_a_browser(self) -> bool:
        return bool(self._echo.text)

    @property
    def is_ready(self) -> bool:
        """Whether the browser has drawn all that it was sent."""
        return bool(self._echo.text == self._sent.text)

    def note_update(self) -> None:
        self._sent.text = str(int(self._sent.text) + 1)
