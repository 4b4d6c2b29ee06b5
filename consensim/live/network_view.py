"""The digraph, with each link in the colour of its state."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from bokeh.models import ColumnDataSource, Div, HoverTool, TapTool

from agent.arrays import Array
from agent.errors import counted
from consensim.live.link_states import COLOURS, CUT, IDLE
from consensim.live.panels import agent_colours, new_plot, panel
from consensim.live.recording import MOST_AGENTS
from consensim.reports.geometry import layout, on_a_map
from scenarios.graphs.link_table import name_link

MOST_LINKS = 600
FEW_AGENTS = 20
MOST_NAMED = 60
NAME_STYLE: dict[str, Any] = {
    "text_align": "center",
    "text_baseline": "middle",
    "background_fill_color": "#FFFFFFCC",
}


class DrawnLink(NamedTuple):
    state: str
    details: str


def can_be_drawn(agents: int, links: int) -> bool:
    return agents <= MOST_AGENTS and links <= MOST_LINKS


class NetworkView:
    """A large network gets only the count of its links in each state."""

    def __init__(
        self,
        ids: list[str],
        pairs: list[tuple[str, str]],
        on_click: Callable[[str], None],
        colours: Mapping[str, str],
        when_away: str,
        *,
        positions: Mapping[str, Sequence[float]] | None = None,
        attackers: Sequence[int] = (),
    ) -> None:
        """`on_click` gets the name of a link. The `colours` are of the links' states, from the worst down."""
        self.drawn = can_be_drawn(len(ids), len(pairs))
        self._ids = ids
        self._link_names = list(map(name_link, pairs))
        self._link_colours = colours
        self._when_away = when_away
        self.links = ColumnDataSource()
        self.links.selected.on_change(
            "indices", lambda attr, old, new: on_click(self._link_names[new[0]]) if new else None
        )
        self._nodes = ColumnDataSource(name="nodes")
        self._key = Div(name="link-counts")
        self._colours = agent_colours(len(ids))
        self._shown: object = None
        if not self.drawn:
            summary = Div(text=f"{len(ids):,} agents and {len(pairs):,} links are too many to draw.")
            self.panel = panel("Network", summary, self._key)
            return
        few = len(ids) <= FEW_AGENTS
        self._scale = 1.0 if few else 0.5
        self._ends = np.array([[ids.index(name) for name in pair] for pair in pairs]).T
        self._has_opposite = np.array([[(target, source) in pairs] for source, target in pairs])
        places = (
            on_a_map(np.array(list(positions.values()))) if positions else np.array(list(layout(ids, pairs).values()))
        )
        self._radius = np.ptp(places, axis=0).max() / 2 or 1.0
        names = [name + " (attacker)" * (position in attackers) for position, name in enumerate(ids)]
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

    def show(self, links: list[DrawnLink], away: frozenset[str], places: Array | None = None, chosen: str = "") -> None:
        """The `places` are those of agents that move."""
        states = [link.state for link in links]
        self._key.text = self._key_text(Counter(states), len(away))
        if not self.drawn or (self._shown == (links, away, chosen) and places is None):
            return
        self._shown = (links, away, chosen)
        if places is not None:
            self._move_to(on_a_map(places))

        is_away = [name in away for name in self._ids]
        self._nodes.data = self._node_geometry | {
            "name": [name + f" ({self._when_away})" * gone for name, gone in zip(self._names, is_away, strict=True)],
            "colour": ["white" if gone else own for own, gone in zip(self._colours, is_away, strict=True)],
        }
        colours = [self._link_colours[state] for state in states]
        self.links.data = self._geometry | {
            "name": self._link_names,
            "colour": colours,
            "dash": ["dashed" if colour in (COLOURS[CUT], COLOURS[IDLE]) else "solid" for colour in colours],
            "width": [
                5 if name == chosen else 3 if colour == COLOURS[CUT] else 2 * self._scale
                for name, colour in zip(self._link_names, colours, strict=True)
            ],
            "settings": [f"{link.state}: {link.details}" for link in links],
        }

    def _key_text(self, counts: Counter[str], away: int) -> str:
        present = {state: colour for state, colour in reversed([*self._link_colours.items()]) if counts[state]}
        parts = [f'<b style="color:{colour}">━</b>&nbsp;{counts[state]:,} {state}' for state, colour in present.items()]
        if away:
            parts.append(f"○&nbsp;{counted(away, 'agent')} {self._when_away}")
        return " &ensp; ".join(parts)
