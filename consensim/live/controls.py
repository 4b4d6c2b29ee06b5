"""The sliders and buttons that steer a run. A change travels as it does for `consensim link`."""

import html
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from bokeh.document import Document
from bokeh.layouts import column, row
from bokeh.models import Button, Checkbox, Div, Select, Slider

from agent.errors import InputError
from agent.links.effects import NUMBER_SETTINGS
from consensim.engines.mqtt.link_requests import as_written
from consensim.live.link_states import links_at, name_of
from consensim.live.network_view import can_be_drawn
from consensim.live.panels import wrapping
from consensim.live.recording import Recording
from consensim.live.steering import LessonNotice, bring_back, change_link, crash, start_again

ALL = "*"
Request = Callable[[], dict[str, Any]]  # it gives the run's reply
# The title, the end and the step of each slider.
SLIDERS = {
    "delay": ("delay (s)", 1, 0.01),
    "jitter": ("jitter (s)", 0.5, 0.01),
    "loss": ("loss", 0.95, 0.01),
    "noise": ("noise", 0.1, 0.001),
}
BOTTOMS_IN_LINE = {"align-items": "end"}
_SENDER = ThreadPoolExecutor(1)  # one, so that changes arrive in order
CLEAN = {name: setting.default for name, setting in NUMBER_SETTINGS.items()} | {"down": False}


class Experiment(NamedTuple):
    """The page's one-click experiments. Each sets every link, and starts the agents again."""

    settings: dict[str, Any]
    watch_for: str

    def changes_to(self, links: list[dict[str, Any]]) -> dict[str, Any]:
        """The settings to give `change_link`: only those that change some link, so that the event's label is short."""
        changes = {key: value for key, value in self.settings.items() if any(link[key] != value for link in links)}
        return as_written(changes)


EXPERIMENTS = {
    "Add delay and start again": Experiment(
        {**CLEAN, "delay": 0.3},
        "Watch the two distances. Under adaptive the grey one falls and the black one levels off: the agents agree on "
        "the wrong point. Then pick robust or newton, under which both fall.",
    ),
    "Lose frames and start again": Experiment(
        {**CLEAN, "loss": 0.8},
        "Four frames in five are lost, so the agents work with old values. Watch for the same bias as under delay, but "
        "smaller.",
    ),
    "Add noise and start again": Experiment(
        {**CLEAN, "noise": 0.01},
        "Watch the close-up. The agents keep trembling, and neither distance falls to the tolerance.",
    ),
    "Clean the links and start again": Experiment(
        CLEAN, "Watch the distances fall together, until only the real time in transit is left to bias the agents."
    ),
}


class Controls:
    """They steer the run in the `folder`, or whichever has followed it in a lesson."""

    def __init__(self, document: Document, folder: Path, recording: Recording) -> None:
        self._document = document
        self.folder = folder
        names = (
            list(map(name_of, recording.summary["links"]))
            if can_be_drawn(len(recording.agents), len(recording.summary["links"]))
            else []
        )
        options: list[Any] = [(ALL, "all links"), *((name, name.replace(" -> ", " → ")) for name in names)]
        self._link = Select(title="Change", value=ALL, options=options, width=150, css_classes=["link"])
        self._running_algorithm = recording.summary["algorithm"]
        self._algorithm = Select(title="Algorithm", value=self._running_algorithm, width=150, css_classes=["algorithm"])
        self._algorithm.on_change("value", lambda attr, old, new: self._switch_to(new))
        self._sliders = {}
        self._synced = ""
        self._links: list[dict[str, Any]] = []  # as they are set now
        for key, (title, end, step) in SLIDERS.items():
            slider = Slider(
                title=title, start=0, end=end, step=step, value=0, width=150, format="0[.]000", css_classes=[key]
            )
            slider.on_change("value_throttled", partial(self._slid, key))
            self._sliders[key] = slider
        cut = Button(label="Cut", button_type="danger")
        restore = Button(label="Restore")
        cut.on_click(self._cut)
        restore.on_click(lambda: self._change(down=False))
        self._then_start = Checkbox(label="Start again after a slider moves", active=True)
        self._reply = Div(
            text="Try an experiment, drag a slider, or click a link and cut it.",
            disable_math=True,
            sizing_mode="stretch_width",
            css_classes=["reply"],
        )
        start = Button(label="Start again")
        start.on_click(lambda: self._send([self._start_again]))
        experiments = (self._button_for(label, experiment) for label, experiment in EXPERIMENTS.items())
        of_a_link = row(self._link, cut, restore, styles=BOTTOMS_IN_LINE)
        self.panel = column(
            wrapping(row(self._algorithm, start, styles=BOTTOMS_IN_LINE), *experiments, align="end"),
            wrapping(of_a_link, *self._sliders.values(), self._agent_controls(recording.agents), align="end"),
            wrapping(self._then_start, self._reply, align="start"),
            sizing_mode="stretch_width",
            styles={"background": "#F5F5F5", "padding": "4px"},
            visible=False,
        )

    @property
    def link(self) -> str:
        """The name of the link that is picked."""
        return str(self._link.value)

    def pick_link(self, name: str) -> None:
        self._link.value = name

    def _button_for(self, label: str, experiment: Experiment) -> Button:
        button = Button(label=label, button_type="primary")
        button.on_click(partial(self._try, experiment))
        return button

    def _try(self, experiment: Experiment) -> None:
        changed = experiment.changes_to(self._links)
        changes = [self._setting(ALL, changed)] if changed else []
        self._send([*changes, self._start_again], experiment.watch_for)

    def _agent_controls(self, agents: list[str]) -> Any:
        options: list[Any] = [(name, f"agent {name}") for name in agents]
        agent = Select(value=agents[0], options=options, width=110, css_classes=["agent"])
        to_crash = Button(label="Crash", button_type="danger")
        to_crash.on_click(lambda: self._send([partial(crash, str(agent.value), self.folder)]))
        to_return = Button(label="Bring back")
        to_return.on_click(lambda: self._send([partial(bring_back, str(agent.value), self.folder)]))
        return row(agent, to_crash, to_return, styles=BOTTOMS_IN_LINE)

    def show(self, recording: Recording, lesson: LessonNotice | None) -> None:
        """They show the links as the next start will find them, even during a replay."""
        self.panel.visible = recording.steerable or lesson is not None
        self._algorithm.update(visible=lesson is not None, options=lesson.algorithms if lesson else [])
        if self._running_algorithm != recording.summary["algorithm"]:
            self._running_algorithm = recording.summary["algorithm"]
            self._algorithm.value = self._running_algorithm
        if self.panel.visible and recording.moments:
            links = {name_of(link): link for link in links_at(recording, recording.moments[-1].time)}
            for change in lesson.changes if lesson else ():
                links[name_of(change)] |= change
            self._links = list(links.values())
            self._move_sliders()

    def _move_sliders(self) -> None:
        """They follow the picked link, or the worst of all, but only when that changes: one may be in a hand."""
        chosen = [link for link in self._links if self.link in (ALL, name_of(link))] or self._links
        values = {
            key: max((link[key] for link in chosen if not isinstance(link[key], str)), default=0) for key in SLIDERS
        }
        varying = [key for key in SLIDERS if any(isinstance(link[key], str) for link in chosen)]
        if self._synced != (state := repr((self.link, values, varying))):
            self._synced = state
            for key, slider in self._sliders.items():
                slider.update(end=max(slider.end, values[key]), value=values[key])
                slider.update(title=SLIDERS[key][0] + " varies" * (key in varying), show_value=key not in varying)

    def _slid(self, key: str, attr: str, old: float, new: float) -> None:
        change = self._setting(self.link, {key: round(new, 6)})
        self._send([change, self._start_again] if self._then_start.active else [change])

    def _cut(self) -> None:
        if self.link == ALL:
            self._reply.text = "First pick the link to cut, from the list or by clicking it."
        else:
            self._change(down=True)

    def _change(self, **settings: Any) -> None:
        self._send([self._setting(self.link, settings)])

    def _setting(self, link: str, settings: dict[str, Any]) -> Request:
        return partial(change_link, link, self.folder, **settings)

    def _start_again(self) -> dict[str, Any]:
        return start_again(self.folder)

    def _switch_to(self, algorithm: str) -> None:
        if algorithm != self._running_algorithm:
            self._send([partial(start_again, self.folder, algorithm)])

    def _send(self, requests: list[Request], remark: str = "") -> None:
        def send() -> None:
            try:
                *_, reply = [request() for request in requests]
                answer = partial(self._confirm, reply, remark)
            except InputError as error:
                answer = partial(self._report_refusal, str(error).removeprefix(f"{self.folder}: "))
            self._document.add_next_tick_callback(answer)

        self._reply.text = "Asking the agents…"
        _SENDER.submit(send)

    def _confirm(self, reply: dict[str, Any], remark: str) -> None:
        done = "A new run has begun." if "run" in reply else f"Changed at t = {reply['time']:g}."
        self._reply.text = html.escape(f"{done} {remark}")

    def _report_refusal(self, reason: str) -> None:
        self._reply.text = html.escape(f"Not changed: {reason}")
        self._algorithm.value = self._running_algorithm
        self._synced = ""  # so that the sliders go back
