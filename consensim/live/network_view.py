"""The digraph, with each link in the colour of its state."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, Div, HoverTool, TapTool

from agent.arrays import Array
from agent.errors import counted
from consensim.live.link_states import COLOURS, CUT, IDLE, name_of, settings_in_words, state_of
from consensim.live.panels import agent_colours, new_plot, panel
from consensim.live.recording import MOST_AGENTS, Recording, ShownSample
from consensim.reports.geometry import layout, on_a_map

MOST_LINKS = 600
FEW_AGENTS = 20
MOST_NAMED = 60
NAME_STYLE: dict[str, Any] = {
    "text_align": "center",
    "text_baseline": "middle",
    "background_fill_color": "#FFFFFFCC",
}


def can_be_drawn(recording: Recording) -> bool:
    return len(recording.agents) <= MOST_AGENTS and len(recording.summary["links"]) <= MOST_LINKS


class NetworkView:
    """A large network gets only the count of its links in each state."""

    def __init__(self, recording: Recording, on_click: Callable[[str], None]) -> None:
        """`on_click` gets the name of a link."""
        ids = recording.agents
        links = recording.summary["links"]
        self.drawn = can_be_drawn(recording)
        self._ids = ids
        self.links = ColumnDataSource()
        self.links.selected.on_change(
            "indices", lambda attr, old, new: on_click(name_of(links[new[0]])) if new else None
        )
        self._nodes = ColumnDataSource(name="nodes")
        self._key = Div(name="link-counts")
        self._colours = agent_colours(len(ids))
        self._shown: object = None
        if not self.drawn:
            summary = Div(text=f"{len(ids):,} agents and {len(links):,} links are too many to draw.")
            self.panel = panel("Network", summary, self._key)
            return
        few = len(ids) <= FEW_AGENTS
        self._scale = 1.0 if few else 0.5
        pairs = [(link["source"], link["target"]) for link in links]
        self._ends = np.array([[ids.index(name) for name in pair] for pair in pairs]).T
        self._has_opposite = np.array([[(target, source) in pairs] for source, target in pairs])
        positions = recording.context.get("positions")
        places = (
            on_a_map(np.array(list(positions.values()))) if positions else np.array(list(layout(ids, pairs).values()))
        )
        self._radius = np.ptp(places, axis=0).max() / 2 or 1.0
        names = [name + " (attacker)" * (position in recording.attackers) for position, name in enumerate(ids)]
        self._names = names
        self._places = places
        self._move_to(places)

        plot = new_plot(match_aspect=True)
        plot.axis.visible = plot.grid.visible = bool(positions)
        plot.scatter(*places.T.copy(), alpha=0)  # keeps the starts in view
        plot.x_range.range_padding = plot.y_range.range_padding = 0.2
        steady: dict[str, Any] = {"source": self.links, "color": "colour", "nonselection_alpha": 1}
        plot.segment("x0", "y0", "x1", "y1", line_width="width", line_dash="dash", **steady)
        # A thin line is hard to hit, so an unseen broad one lies over it.
        handles = plot.segment("x0", "y0", "x1", "y1", source=self.links, line_width=14, alpha=0, nonselection_alpha=0)
        arrows = plot.scatter("x", "y", marker="triangle", angle="angle", size=15 * self._scale, **steady)
        nodes = plot.scatter(
            "x", "y", source=self._nodes, size=22 * self._scale, fill_color="colour", line_color="#333"
        )
        if len(ids) <= MOST_NAMED:
            plot.text("x", "beside", "name", source=self._nodes, text_font_size="13px" if few else "10px", **NAME_STYLE)
        plot.add_tools(
            TapTool(renderers=[arrows, handles], mode="replace"),
            HoverTool(renderers=[arrows], tooltips=[("link", "@name"), ("is", "@settings")]),
            HoverTool(renderers=[nodes], tooltips=[("agent", "@name")]),
        )
        self.panel = panel("Network: an arrow points to the agent that hears", plot, self._key)

    def _move_to(self, places: Array) -> None:
        """An agent that is away stays where it was last seen."""
        self._places = places = np.where(np.isnan(places), self._places, places)
        starts, ends = places[self._ends]
        way = (ends - starts) / np.maximum(np.linalg.norm(ends - starts, axis=1, keepdims=True), 1e-9)
        # Two opposite links each step a little to their right, so that both can be seen.
        aside = 0.03 * self._scale * self._radius * way[:, ::-1] * [1, -1] * self._has_opposite
        x0, y0 = (starts + aside).T
        x1, y1 = (ends + aside).T
        x, y = (0.35 * starts + 0.65 * ends + aside).T  # of the arrowheads
        self._geometry = {"x0": x0, "y0": y0, "x1": x1, "y1": y1, "x": x, "y": y}
        self._geometry["angle"] = np.arctan2(way[:, 1], way[:, 0]) - np.pi / 2
        x, y = places.T
        outward = np.where(y < y.mean() - self._radius / 2, -0.2, 0.2)  # clear of the links
        self._node_geometry = {"x": x, "y": y, "beside": y + outward * self._scale * self._radius}

    def show(self, links: list[dict[str, Any]], moment: ShownSample, chosen: str) -> None:
        states = list(map(state_of, links))
        self._key.text = _key(Counter(states), moment)
        if not self.drawn or (self._shown == (links, moment.away, chosen) and moment.places is None):
            return
        self._shown = (links, moment.away, chosen)
        if moment.places is not None:
            self._move_to(on_a_map(moment.places))

        is_away = [name in moment.away for name in self._ids]
        self._nodes.data = self._node_geometry | {
            "name": [name + " (crashed)" * gone for name, gone in zip(self._names, is_away, strict=True)],
            "colour": ["white" if gone else own for own, gone in zip(self._colours, is_away, strict=True)],
        }
        names = list(map(name_of, links))
        self.links.data = self._geometry | {
            "name": names,
            "colour": [COLOURS[state] for state in states],
            "dash": ["dashed" if state in (CUT, IDLE) else "solid" for state in states],
            "width": [
                5 if name == chosen else 3 if state == CUT else 2 * self._scale
                for name, state in zip(names, states, strict=True)
            ],
            "settings": [f"{state}: {settings_in_words(link)}" for link, state in zip(links, states, strict=True)],
        }


def _key(counts: Counter[str], moment: ShownSample) -> str:
    present = [state for state in reversed(COLOURS) if counts[state]]
    parts = [f'<b style="color:{COLOURS[state]}">━</b>&nbsp;{counts[state]:,} {state}' for state in present]
    if moment.away:
        parts.append(f"○&nbsp;{counted(len(moment.away), 'agent')} crashed")
    return " &ensp; ".join(parts)
