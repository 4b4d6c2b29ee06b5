"""The sliders and buttons that change links. A change travels as it does for `consensim link`."""

import html
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from bokeh.document import Document
from bokeh.layouts import column, row
from bokeh.models import Button, Div, Select, Slider

from agent.errors import InputError
from consensim.engines.mqtt.link_requests import change_link
from consensim.live.link_states import name_of
from consensim.live.panels import wrapping

ALL = "*"
# The title, the end and the step of each slider.
SLIDERS = {
    "delay": ("delay (s)", 1, 0.01),
    "jitter": ("jitter (s)", 0.5, 0.01),
    "loss": ("loss", 0.95, 0.01),
    "noise": ("noise", 0.1, 0.001),
}
_SENDER = ThreadPoolExecutor(1)  # one, so that changes arrive in order


class Controls:
    def __init__(self, document: Document, folder: Path, names: list[str], on_choice: Callable[[], None]) -> None:
        self._document = document
        self._folder = folder
        options: list[Any] = [(ALL, "all links"), *((name, name.replace(" -> ", " → ")) for name in names)]
        self.choice = Select(title="Change", value=ALL, options=options, width=150, css_classes=["link"])
        self.choice.on_change("value", lambda attr, old, new: on_choice())
        self._sliders = {}
        self._synced = ""
        for key, (title, end, step) in SLIDERS.items():
            slider = Slider(
                title=title, start=0, end=end, step=step, value=0, width=150, format="0[.]000", css_classes=[key]
            )
            slider.on_change("value_throttled", partial(self._slid, key))
            self._sliders[key] = slider
        cut = Button(label="Cut", button_type="danger")
        restore = Button(label="Restore")
        cut.on_click(lambda: self._send(down=True))
        restore.on_click(lambda: self._send(down=False))
        self._reply = Div(text="Drag a slider, or cut a link.", disable_math=True, sizing_mode="stretch_width")
        bar = wrapping(self.choice, row(cut, restore), *self._sliders.values(), align="end")
        self.panel = column(
            bar, self._reply, sizing_mode="stretch_width", styles={"background": "#F5F5F5", "padding": "4px"}
        )

    def show(self, links: list[dict[str, Any]]) -> None:
        """The sliders follow the chosen link, or the worst of all, but only when that changes: one may be in a hand."""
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
        self._send(**{key: round(new, 6)})

    def _send(self, **settings: Any) -> None:
        link = str(self.choice.value)

        def send() -> None:
            try:
                text = f"Changed at t = {change_link(link, self._folder, **settings)['time']:g}."
            except InputError as error:
                text = f"Not changed. {error}"
                self._synced = ""
            self._document.add_next_tick_callback(lambda: self._reply.update(text=html.escape(text)))

        _SENDER.submit(send)
