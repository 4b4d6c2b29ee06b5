"""What the figures and the live page draw alike. It needs no plotting library."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agent.arrays import Array
from agent.constraints.spec import ConstraintSpec
from agent.links.timing import Window
from consensim.results.documents import Contours, StoredEvent
from consensim.results.outlines import corners_of
from consensim.results.run_data import RunData

# Okabe and Ito's colours, which colour-blind readers can tell apart.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#6B6B6B", "#B8A900")
INK = "#1A1A1A"
FAINT = "#8A8A8A"
EVENT = "#8F7A00"
COMMON_SET = "#555555"
FLOOR = 1e-16  # a distance of zero is drawn here
MOST_REPEATS = 80  # of an event, that are drawn one by one
MOST_NODES = 40
MOST_ARROWS = 150
FEW_NODES = 12
BEND = 0.18  # of two opposite arrows
CROWDED_SIZE = 0.45  # of nodes and arrows, where there are more than a few nodes
NODE_AREA = 300  # in square points
LABEL_OFFSET = 0.2  # from a node to its name, where the digraph reaches to ±1
DENSE = 0.5  # the share of all pairs that are linked, from which a digraph has no shape to show
CONTOUR_QUANTILES = np.linspace(0.1, 0.97, 11) ** 2  # closer together near the minimum


def evenly(count: int, most: int) -> Array:
    """Up to `most` of `count` positions, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def on_a_map(positions: Array) -> Array:
    """Gives two coordinates for each of (..., k): a line lies level, and a space is seen from above."""
    return np.concatenate([positions, 0 * positions], axis=-1)[..., :2]


def layout(
    ids: list[str],
    pairs: list[tuple[str, str]],
    positions: Mapping[str, Sequence[float]] | None = None,
    stretch: float = 1.0,
) -> dict[str, Array]:
    """Gives a place for each agent, within ±`stretch` across and ±1 up.

    True `positions` keep their proportions. Without them, or where most agents share a place, as bodies that all
    start at zero do, distances follow those in the graph, and the longer side lies level.
    """
    if not positions or len({tuple(place) for place in positions.values()}) <= len(ids) / 2:
        return {name: place * [stretch, 1] for name, place in _from_the_links(ids, pairs).items()}
    points = on_a_map(np.array([positions[name] for name in ids]))
    points -= (points.min(axis=0) + points.max(axis=0)) / 2
    return dict(zip(ids, points / max((np.abs(points) / [stretch, 1]).max(), FLOOR), strict=True))


def _from_the_links(ids: list[str], pairs: list[tuple[str, str]]) -> dict[str, Array]:
    angles = np.pi / 2 - 2 * np.pi * np.arange(len(ids)) / len(ids)
    circle = dict(zip(ids, np.column_stack([np.cos(angles), np.sin(angles)]), strict=True))
    neighbours = {frozenset(pair) for pair in pairs}
    is_dense = len(neighbours) > DENSE * math.comb(len(ids), 2)
    if is_dense and len(neighbours) >= len(ids):
        return circle
    import networkx  # slow to import

    graph = networkx.Graph(pairs)
    starts = [start for start in (circle, networkx.spectral_layout(graph)) if _are_apart(start)]
    candidates = [networkx.kamada_kawai_layout(graph, pos=start) for start in starts]
    places = min(
        (np.array([each[name] for name in ids]) for each in candidates), key=lambda each: _strain(each, ids, pairs)
    )
    places = places @ np.linalg.svd(places, full_matrices=False)[2].T
    return dict(zip(ids, places / np.abs(places).max(), strict=True))


def _are_apart(places: dict[str, Array]) -> bool:
    """Whether no two agents share a place. Kamada and Kawai's method finds no direction in which to part those."""
    return len({tuple(place) for place in places.values()}) == len(places)


def _strain(places: Array, ids: list[str], pairs: list[tuple[str, str]]) -> float:
    """The mean length of a link, over the least distance between two agents. A tangle has more."""
    distances = np.linalg.norm(places[:, None] - places, axis=-1)
    position = {name: index for index, name in enumerate(ids)}
    lengths = [distances[position[source], position[target]] for source, target in pairs]
    return float(np.mean(lengths) / max(distances[np.triu_indices(len(ids), 1)].min(), FLOOR))


def contour_levels(grid: Contours) -> tuple[Array, Array]:
    """The stored values as a matrix, and the levels to draw."""
    values = np.array(grid["values"], dtype=float).reshape(len(grid["x2"]), len(grid["x1"]))
    known = values[np.isfinite(values)]
    return values, np.unique(np.quantile(known, CONTOUR_QUANTILES)) if len(known) else known


def set_outlines(grid: Contours, constraint: dict[str, Any] | None) -> dict[str | None, Array]:
    """The corners of each set that reaches into the figure, by its agent. The common set's is None.

    Folders of earlier releases hold no outlines, and only the one `constraint`.
    """
    outlines = {each["agent"]: np.array(each["corners"]) for each in grid.get("outlines", ())}
    if constraint and not outlines:
        arguments = {key: value for key, value in constraint.items() if key != "kind"}
        outlines[None] = corners_of([ConstraintSpec(constraint["kind"], arguments)], grid)
    return {agent: corners for agent, corners in outlines.items() if len(corners)}


def window_of(event: StoredEvent) -> Window:
    """Gives the window in seconds."""
    return Window(event["at"], math.inf if event["until"] is None else event["until"], event.get("every") or 0)


def event_spans(event: StoredEvent, end: float) -> list[tuple[float, float]]:
    """From when to when it is in force, up to the `end` of the run. Too many repeats count as one stretch."""
    window = window_of(event)
    repeats = math.ceil((end - window.first) / window.every) if window.every else 1
    if repeats > MOST_REPEATS:
        return [(window.first, end)]
    return [(start, min(stop, end)) for start, stop in window.spans(window.first, repeats)]


def is_crowded(result: RunData) -> bool:
    """Whether the digraph is too large to be drawn as arrows."""
    return len(result.agents) > MOST_NODES or len(result.summary["links"]) > MOST_ARROWS
