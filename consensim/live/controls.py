"""The sliders and buttons that steer a run. A change travels as it does for `consensim link`."""

import html
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from bokeh.document import Document
from bokeh.layouts import column, row
from bokeh.models import Button, Checkbox, Div, Select, Slider

from agent.errors import InputError
from consensim.engines.mqtt.link_requests import change_link, intervene
from consensim.live.experiments import EXPERIMENTS, Experiment
from consensim.live.link_states import name_of
from consensim.live.panels import wrapping

ALL = "*"
Request = Callable[[], dict[str, Any]]  # it gives the run's reply
# The title, the end and the step of each slider.
SLIDERS = {
    "delay": ("delay (s)", 1, 0.01),
    "jitter": ("jitter (s)", 0.5, 0.01),
    "loss": ("loss", 0.95, 0.01),
    "noise": ("noise", 0.1, 0.001),
}
_SENDER = ThreadPoolExecutor(1)  # one, so that changes arrive in order


class Controls:
    def __init__(
        self, document: Document, folder: Path, names: list[str], agents: list[str], on_choice: Callable[[], None]
    ) -> None:
        """`names` are those of the links that can be picked."""
        self._document = document
        self._folder = folder
        options: list[Any] = [(ALL, "all links"), *((name, name.replace(" -> ", " → ")) for name in names)]
        self.choice = Select(title="Change", value=ALL, options=options, width=150, css_classes=["link"])
        self.choice.on_change("value", lambda attr, old, new: on_choice())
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
        self.panel = column(
            wrapping(*(self._button_for(label, experiment) for label, experiment in EXPERIMENTS.items())),
            wrapping(
                row(self.choice, cut, restore, styles={"align-items": "end"}), *self._sliders.values(), align="end"
            ),
            wrapping(*self._agent_controls(agents), self._then_start, align="center"),
            self._reply,
            sizing_mode="stretch_width",
            styles={"background": "#F5F5F5", "padding": "4px"},
        )

    def _button_for(self, label: str, experiment: Experiment) -> Button:
        button = Button(label=label, button_type="primary")
        button.on_click(partial(self._try, experiment))
        return button

    def _try(self, experiment: Experiment) -> None:
        changed = experiment.changes_to(self._links)
        changes = [self._setting(ALL, changed)] if changed else []
        self._send([*changes, self._start_again], experiment.watch_for)

    def _agent_controls(self, agents: list[str]) -> list[Any]:
        start = Button(label="Start again")
        start.on_click(lambda: self._send([self._start_again]))
        options: list[Any] = [(name, f"agent {name}") for name in agents]
        agent = Select(value=agents[0], options=options, width=150, css_classes=["agent"])
        crash = Button(label="Crash", button_type="danger")
        crash.on_click(lambda: self._send([partial(intervene, "crash", self._folder, str(agent.value))]))
        bring_back = Button(label="Bring back")
        bring_back.on_click(lambda: self._send([partial(intervene, "return", self._folder, str(agent.value))]))
        return [row(agent, crash, bring_back, styles={"align-items": "end"}), start]

    def show(self, links: list[dict[str, Any]]) -> None:
        """The sliders follow the chosen link, or the worst of all, but only when that changes: one may be in a hand."""
        self._links = links
        chosen = [link for link in links if self.choice.value in (ALL, name_of(link))] or links
        values = {
            key: max((link[key] for link in chosen if not isinstance(link[key], str)), default=0) for key in SLIDERS
        }
        varying = [key for key in SLIDERS if any(isinstance(link[key], str) for link in chosen)]
        if self._synced != (state := repr((self.choice.value, values, varying))):
            self._synced = state
            for key, slider in self._sliders.items():
                slider.update(end=max(slider.end, values[key]), value=values[key])
                slider.update(title=SLIDERS[key][0] + " varies" * (key in varying), show_value=key not in varying)

    def _slid(self, key: str, attr: str, old: float, new: float) -> None:
        change = self._setting(str(self.choice.value), {key: round(new, 6)})
        self._send([change, self._start_again] if self._then_start.active else [change])

    def _cut(self) -> None:
        if self.choice.value == ALL:
            self._reply.text = "First pick the link to cut, from the list or by clicking it."
        else:
            self._change(down=True)

    def _change(self, **settings: Any) -> None:
        self._send([self._setting(str(self.choice.value), settings)])

    def _setting(self, link: str, settings: dict[str, Any]) -> Request:
        return partial(change_link, link, self._folder, **settings)

    def _start_again(self) -> dict[str, Any]:
        return intervene("start again", self._folder)

    def _send(self, requests: list[Request], remark: str = "") -> None:
        def send() -> None:
            try:
                replies = [request() for request in requests]
                text = f"Changed at t = {replies[-1]['time']:g}. {remark}"
            except InputError as error:
                text = f"Not changed. {error}"
                self._synced = ""
            self._document.add_next_tick_callback(lambda: self._reply.update(text=html.escape(text)))

        _SENDER.submit(send)
