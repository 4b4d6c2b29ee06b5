"""One browser's page of a deployment. It has no controls."""

import html
import time
from collections import deque
from typing import Any

import numpy as np
from bokeh.document import Document
from bokeh.layouts import column
from bokeh.models import ColumnDataSource, Div

from consensim.live.fleet import Fleet, Line
from consensim.live.heading import status_bar
from consensim.live.link_states import CLEAN, COLOURS, CUT, IDLE
from consensim.live.network_view import DrawnLink, NetworkView
from consensim.live.page import HEADING_STYLE, Pacing, prepare
from consensim.live.panels import agent_colours, new_plot, panel, wrapping
from consensim.live.recording import MOST_AGENTS
from consensim.live.situation import Outlook
from consensim.reports.geometry import FLOOR, evenly
from consensim.reports.wording import number

TICK_MILLISECONDS = 1000  # as often as a node publishes
MOMENTS_KEPT = 600
MOST_COORDINATES = 3  # that are drawn, and that the table shows
STALE_SECONDS = 2.0  # the age from which a link counts as silent, unless it always sends less often
STALE_STEPS = 4
# The states of a link, from the worst down.
UNKNOWN, SILENT, HEARD = "unknown", "silent", "heard"
LINK_COLOURS = {UNKNOWN: COLOURS[IDLE], SILENT: COLOURS[CUT], HEARD: COLOURS[CLEAN]}
COUNTS = {
    "readings": "readings",
    "rejected_readings": "rejected",
    "dropped_frames": "bad frames",
    "blow_ups": "blow-ups",
}
TABLE_STYLE = "th, td { padding: 1px 14px 1px 0; text-align: left; overflow-wrap: anywhere; }"


class FleetPage:
    def __init__(self, fleet: Fleet, document: Document) -> None:
        file = fleet.file
        self._fleet = fleet
        self._ids = list(file.in_neighbours)
        self._pairs = [(source, target) for target, sources in file.in_neighbours.items() for source in sources]
        self._shown = [self._ids[position] for position in evenly(len(self._ids), MOST_AGENTS)]
        self._coordinates = file.coordinates[:MOST_COORDINATES]
        self._opened_at = time.monotonic()
        self._times = deque[float](maxlen=MOMENTS_KEPT)
        self._moments = deque[list[list[float]]](maxlen=MOMENTS_KEPT)  # for each node: x, and then its disagreement

        self._pacing = Pacing()
        self._heading = Div(disable_math=True, sizing_mode="stretch_width", stylesheets=[HEADING_STYLE])
        self._table = Div(disable_math=True, stylesheets=[TABLE_STYLE], css_classes=["nodes"])
        self._network = NetworkView(self._ids, self._pairs, lambda name: None, LINK_COLOURS, "away")
        self._curves = [ColumnDataSource() for _ in range(len(self._coordinates) + 1)]
        *of_estimates, of_disagreements = self._curves
        panels = [
            *(_chart("Estimates", name, source) for name, source in zip(self._coordinates, of_estimates, strict=True)),
            _chart("Each node's disagreement with its neighbours", "distance", of_disagreements, y_axis_type="log"),
            self._network.panel,
            panel("Nodes", self._table),
        ]
        prepare(document)
        self._note_a_moment()
        self._draw()
        document.add_root(column(self._heading, wrapping(*panels), *self._pacing.parts, sizing_mode="stretch_width"))
        document.add_periodic_callback(self._tick, TICK_MILLISECONDS)

    def _tick(self) -> None:
        self._note_a_moment()
        if self._pacing.is_ready:
            self._draw()
            self._pacing.note_update()

    def _note_a_moment(self) -> None:
        def numbers(line: Line | None) -> list[float]:
            if line is None:
                return [np.nan] * len(self._curves)
            apart = np.nan if line.disagreement is None else max(FLOOR, line.disagreement)
            return [*line.x[:MOST_COORDINATES], apart]

        running = self._fleet.running
        self._times.append(time.monotonic() - self._opened_at)
        self._moments.append([numbers(running.get(name)) for name in self._shown])

    def _draw(self) -> None:
        running = self._fleet.running
        times = [np.array(self._times)] * len(self._shown)
        for source, curves in zip(self._curves, np.array(self._moments).T, strict=True):
            source.data = {"x": times, "y": list(curves.copy()), "colour": agent_colours(len(self._shown))}
        links = [self._link(source, running.get(target)) for source, target in self._pairs]
        self._network.show(links, frozenset(self._ids) - running.keys())
        self._heading.text = self._heading_text(running, sum(link.state == SILENT for link in links))
        self._table.text = self._table_text()

    def _link(self, source: str, listener: Line | None) -> DrawnLink:
        if listener is None:
            return DrawnLink(UNKNOWN, "its listener is away")
        if (age := listener.neighbours.get(source)) is None:
            return DrawnLink(SILENT, "no frame has come")
        is_stale = age > max(STALE_SECONDS, STALE_STEPS * self._fleet.file.sending_seconds)
        return DrawnLink(SILENT if is_stale else HEARD, f"its last frame came {age:g} s ago")

    def _heading_text(self, running: dict[str, Line], silent_links: int) -> str:
        fleet = self._fleet
        about = f"a deployment of {len(self._ids):,} nodes, which run {fleet.file.algorithm}"
        if not fleet.connection.connected:
            return status_bar(fleet.file.deployment, about, Outlook.BAD, "waiting for the broker", "", fleet.trouble)
        apart = [line.disagreement for line in running.values() if line.disagreement is not None]
        figures = f"neighbours are at most {number(max(apart), '.1e')} apart" if apart else ""
        is_whole = len(running) == len(self._ids) and not silent_links
        words = "Nodes that agree need not be at the optimum. Neither they nor this page know all the costs."
        status = f"{len(running):,} of {len(self._ids):,} running"
        outlook = Outlook.OPEN if is_whole else Outlook.DOUBTFUL
        return status_bar(fleet.file.deployment, about, outlook, status, figures, words)

    def _table_text(self) -> str:
        def row(tag: str, cells: list[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        rows = [row("th", ["node", "is", *self._coordinates, *COUNTS.values()])]
        for name in self._ids:
            cells = [name, self._fleet.state_of(name)]
            if line := self._fleet.lines.get(name):
                cells += [f"{value:.8g}" for value in line.x[:MOST_COORDINATES]]
                cells += [f"{getattr(line, count):,}" for count in COUNTS]
            rows.append(row("td", cells))
        return f"<table>{''.join(rows)}</table>"


def _chart(title: str, quantity: str, source: Any, **options: Any) -> Any:
    plot = new_plot("time since the page was opened (s)", quantity, **options)
    plot.multi_line("x", "y", source=source, color="colour", line_width=1.8, alpha=0.8)
    return panel(title, plot)
