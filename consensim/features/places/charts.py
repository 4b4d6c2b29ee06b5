"""The agents at their true places: their paths, their headings, and the links between them."""

from functools import partial
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from agent.arrays import Array
from consensim.features.places.approach import PlacesContext, PlacesSummary
from consensim.reports.geometry import FAINT, INK, PALETTE, evenly, is_crowded, on_a_map
from consensim.reports.style import MOST_TICKS, Chart, Entries, colours, legend, short
from consensim.reports.time_axis import last_change, time_axis
from consensim.results.run_data import RunData

MOMENTS = (0, 0.1, 0.3, 1)  # of the time for which they move
HEADINGS = 6  # along each path
MOST_NAMED = 12
MOST_VECTOR_LINES = 2000  # more are drawn as pixels, to keep the file small
MARGIN = 0.08  # of the map's longer side
FLATTEST = 0.3  # a map's height over its width
UNICYCLE_HEADING = 2  # in its state
LEAST_MOVE = 1e-5  # of the map. A shorter move shows no heading.
PANEL_CORNERS = ((0, 0.5), (0.51, 0.5), (0, 0), (0.51, 0))  # of the four moments, in shares of the figure
PANEL_SIZE = (0.49, 0.42)


def charts(result: RunData, x_axis: str) -> list[Chart]:
    drawn = []
    if result.context.get("positions_in") and result.positions is not None and result.positions.shape[-1] > 1:
        caption = "Each path begins at a ring, and ends at a dot. Arrows show the headings at even times."
        drawn.append(Chart("map", "Paths on the map", caption, partial(_paths, result)))
    if result.context.get("ranges"):
        caption = "A line joins two agents of which one hears the other."
        drawn.append(Chart("moments", "The links at four moments", caption, partial(_moments, result)))
        caption = "How many one-way links are within range."
        drawn.append(Chart("links", "Links against time", caption, partial(_link_count, result)))
    elif is_crowded(result):
        caption = "Each line is a link, in one direction or both."
        drawn.append(Chart("graph", "The network", caption, partial(draw_network, result, 0)))
    return drawn


def places_of(result: RunData) -> Array:
    """Gives (samples, agents, 2)."""
    assert result.positions is not None
    return on_a_map(result.positions)


def last_moving_sample(result: RunData) -> int:
    return int(
        np.searchsorted(result.times, last_change(result.times, places_of(result))).clip(0, len(result.times) - 1)
    )


def headings_of(result: RunData) -> Array:
    """Gives vectors of length one, as (samples, agents, 2): a unicycle's own, or else the way that the agent moves."""
    places = places_of(result)
    moves = np.nan_to_num(np.diff(places, axis=0, append=places[-1:]))
    lengths = np.linalg.norm(moves, axis=-1, keepdims=True)
    headings = moves / np.where(lengths > LEAST_MOVE * np.ptp(np.nan_to_num(places)), lengths, np.nan)
    for agent, kind in enumerate(result.context.get("bodies") or ()):
        if kind == "unicycle":
            angle = result.states["body"][:, agent, UNICYCLE_HEADING]
            headings[:, agent] = np.column_stack([np.cos(angle), np.sin(angle)])
    return headings


def frame_the_map(result: RunData, axes: Axes) -> None:
    places = places_of(result).reshape(-1, 2)
    low, high = np.nanmin(places, axis=0), np.nanmax(places, axis=0)
    longer = (high - low).max() or 1.0
    half = np.maximum(high - low, FLATTEST * longer) / 2 + MARGIN * longer
    (left, bottom), (right, top) = (low + high) / 2 - half, (low + high) / 2 + half
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")


def link_segments(result: RunData, sample: int) -> Any:
    return places_of(result)[sample][result.link_ends.T[result.links_present(sample)]]


def draw_network(result: RunData, sample: int, axes: Axes) -> None:
    axes.add_collection(
        LineCollection(
            link_segments(result, sample),
            colors=FAINT,
            linewidths=0.6,
            rasterized=len(result.summary["links"]) > MOST_VECTOR_LINES,
        )
    )
    axes.scatter(
        places_of(result)[sample][:, 0],
        places_of(result)[sample][:, 1],
        s=min(30, 1500 / len(result.agents) + 1),
        c=colours(len(result.agents)),
        zorder=3,
    )
    frame_the_map(result, axes)


def _paths(result: RunData, axes: Axes) -> None:
    places = places_of(result)
    headings = headings_of(result)
    own_colours = colours(len(result.agents))
    axes.set_prop_cycle(color=own_colours)
    axes.plot(places[..., 0], places[..., 1], linewidth=1)
    axes.scatter(places[0][:, 0], places[0][:, 1], s=30, facecolors="white", edgecolors=own_colours, zorder=3)
    axes.scatter(places[-1][:, 0], places[-1][:, 1], s=20, c=own_colours, zorder=4)
    for sample in evenly(last_moving_sample(result), HEADINGS + 2)[1:-1]:
        axes.quiver(
            *places[sample].T,
            *headings[sample].T,
            color=own_colours,
            pivot="mid",
            scale=28,
            width=0.004,
            headwidth=5,
            zorder=2,
        )
    can_be_named = len(np.unique(places[0], axis=0)) == len(result.agents) <= MOST_NAMED
    for name, place in zip(result.agents, places[0], strict=True) if can_be_named else ():
        axes.annotate(short(name), place, xytext=(0, 5), textcoords="offset points", ha="center", fontsize="small")
    entries = _closest_approach(result, axes)
    if result.context.get("bodies") and result.y.shape == places.shape and np.isfinite(result.optimum).all():
        axes.plot(*result.optimum, "*", color=INK, markersize=8, zorder=5)
        entries.append((Line2D([], [], marker="*", color=INK, linestyle=""), "optimum"))
    frame_the_map(result, axes)
    axes.set(xlabel="x", ylabel="y")
    legend(axes, entries)


def _closest_approach(result: RunData, axes: Axes) -> Entries:
    if not (places := cast(PlacesContext, result.context).get("closest_places")):
        return []
    summary = cast(PlacesSummary, result.summary)
    (mark,) = axes.plot(
        *on_a_map(np.array(places)).T, "x-", color=PALETTE[4], markersize=7, markeredgewidth=1.8, zorder=6
    )
    return [(mark, f"closest: {summary['least_separation']:.3g} at t = {summary['least_separation_time']:g}")]


def _moments(result: RunData, axes: Axes) -> None:
    axes.set_axis_off()
    end = result.times[last_moving_sample(result)]
    for corner, share in zip(PANEL_CORNERS, MOMENTS, strict=True):
        sample = int(np.searchsorted(result.times, share * end))
        panel = axes.inset_axes((*corner, *PANEL_SIZE))
        draw_network(result, sample, panel)
        panel.set(xticks=[], yticks=[])
        panel.spines[:].set(visible=True, color="#DDDDDD")
        panel.set_title(f"t = {result.times[sample]:.3g} s", fontsize="small", pad=3)


def _link_count(result: RunData, axes: Axes) -> None:
    counts = [result.links_present(sample).sum() for sample in range(len(result.times))]
    axes.plot(result.times, counts, color=INK, drawstyle="steps-post")
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_locator(MaxNLocator(MOST_TICKS, integer=True))
    time_axis(axes, result, "links")
