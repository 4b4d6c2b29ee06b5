"""The network: the digraph, as arrows or as a matrix, and how old the frames on its links were."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from agent.errors import name_agents
from consensim.reports.geometry import (
    BEND,
    CROWDED_SIZE,
    FAINT,
    FEW_NODES,
    INK,
    LABEL_OFFSET,
    NODE_AREA,
    evenly,
    is_crowded,
    layout,
)
from consensim.reports.style import (
    LABEL_LETTERS,
    MATRIX_LETTERS,
    MOST_TICKS,
    NODE_LETTERS,
    Chart,
    colours,
    legend,
    log_scale,
    short,
    size_in_points,
)
from consensim.reports.time_axis import time_axis
from consensim.results.documents import Ages
from consensim.results.run_data import RunData

MOST_LABELLED = 16  # arrows
SETTINGS = {"weight": "weight", "delay": "delay (s)", "loss": "share of frames lost"}
ARROW: dict[str, Any] = {"arrowstyle": "-|>", "color": "#555555"}
ARROW_POINTS = {"mutation_scale": 13, "shrinkA": 11, "shrinkB": 11, "linewidth": 1}  # at full size
CROSSING = 0.1  # arrows whose middles are nearer than this cross there
OFF_A_CROSSING = 0.27  # how far along such an arrow its label stands
LEAST_DOT_AREA = 0.6  # in square points
DOT_SHARE = 0.8  # of its cell of the matrix


def link_rows(result: RunData) -> list[dict[str, Any]]:
    """Each link's settings beside what was counted on it."""
    pairs = zip(result.context["links"], result.summary["links"], strict=True)
    return [{**settings, **counts} for settings, counts in pairs]


def network_charts(result: RunData) -> list[Chart]:
    links = link_rows(result)
    varying = [key for key in SETTINGS if len({link[key] for link in links}) > 1]
    same = ", ".join(_word(key, links[0][key]) for key in SETTINGS if key not in varying)
    same = same and f" Every link has {same}."
    same += f" False values come from {name_agents(result.attackers)}." if result.attackers else ""
    keys = [key for key in varying if _are_numbers(links, key)]
    if not is_crowded(result):
        is_labelled = len(links) <= MOST_LABELLED
        draw = partial(_arrows, result, links, varying if is_labelled else [])
        matrices = [
            Chart(
                f"graph-{key}",
                f"The digraph, by {key}",
                "A dot for each link.",
                partial(_matrix, result.agents, links, key),
            )
            for key in keys
            if not is_labelled
        ]
        return [Chart("graph", "The digraph", f"An arrow points to the agent that hears.{same}", draw), *matrices]
    return [
        Chart(
            f"graph-{key}" if index > 0 else "graph",
            f"The digraph, by {key}" if key else "The digraph",
            f"A dot for each of the {len(links):,} links.{same}",
            partial(_matrix, result.agents, links, key),
        )
        for index, key in enumerate(keys or [""])
    ]


def _are_numbers(links: list[dict[str, Any]], key: str) -> bool:
    return not any(isinstance(link[key], str) for link in links)


def _word(key: str, value: float | str) -> str:
    if isinstance(value, str):
        return f"{key} {short(value, LABEL_LETTERS)}"
    return {
        "weight": f"weight {value:g}",
        "delay": f"delay {value:g}\N{NO-BREAK SPACE}s",
        "loss": f"loss {100 * value:.3g}%",
    }[key]


def _arrows(result: RunData, links: list[dict[str, Any]], varying: list[str], axes: Axes) -> None:
    ids, attackers, positions = result.agents, result.attackers, result.context.get("positions")
    pairs = [(link["source"], link["target"]) for link in links]
    places = layout(ids, pairs, positions, stretch=1.6 if len(ids) > FEW_NODES else 1.35)
    size = 1.0 if len(ids) <= FEW_NODES else CROWDED_SIZE
    arrow = {**ARROW, **{key: points * size for key, points in ARROW_POINTS.items()}}
    middles = np.array([(places[source] + places[target]) / 2 for source, target in pairs])
    for link in links:
        start = places[link["source"]]
        end = places[link["target"]]
        bend = BEND * ((link["target"], link["source"]) in pairs)
        axes.add_patch(FancyArrowPatch(tuple(start), tuple(end), connectionstyle=f"arc3,rad={bend}", **arrow))
        if varying:
            across = np.array([end[1] - start[1], start[0] - end[0]])
            crossed = (np.linalg.norm(middles - (start + end) / 2, axis=1) < CROSSING).sum() > 1 + bool(bend)
            along = OFF_A_CROSSING if crossed else 0.5
            x, y = start + along * (end - start) + 2 * along * (1 - along) * bend * across
            text = "\n".join(_word(key, link[key]) for key in varying)
            box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            axes.text(x, y, text, fontsize="x-small", ha="center", va="center", bbox=box)
    nodes = np.array(list(places.values()))
    axes.scatter(nodes[:, 0], nodes[:, 1], s=NODE_AREA * size**2, c=colours(len(ids)), zorder=3)
    for name, (x, y) in places.items():
        label = short(name, NODE_LETTERS) + " (attacker)" * (name in attackers)
        height = y + size * LABEL_OFFSET * (1 if round(y, 1) >= 0 else -1)
        axes.text(x, height, label, ha="center", va="center", color=INK, fontsize=None if size == 1 else "xx-small")
        if name in attackers:
            axes.scatter(x, y, s=130 * size**2, marker="x", color=INK, zorder=4)
    axes.set(xlim=(-1.9, 1.9), ylim=(-1.35, 1.35))
    axes.set_aspect("equal" if positions else "auto")
    axes.set_axis_off()


def _matrix(ids: list[str], links: list[dict[str, Any]], key: str, axes: Axes) -> None:
    position = {name: index for index, name in enumerate(ids)}
    sources, targets = ([position[link[end]] for link in links] for end in ("source", "target"))
    colour: dict[str, Any] = {"c": [link[key] for link in links], "cmap": "cividis"} if key else {"color": INK}
    size = max(LEAST_DOT_AREA, (DOT_SHARE * size_in_points(axes)[1] / len(ids)) ** 2)
    dots = axes.scatter(sources, targets, s=size, marker="s", linewidths=0, rasterized=len(links) > 1000, **colour)
    ticks = evenly(len(ids), MOST_TICKS).tolist()
    names = [short(ids[tick], MATRIX_LETTERS) for tick in ticks]
    axes.set_xticks(ticks, names)
    axes.set_yticks(ticks, names)
    axes.set(xlabel="source", ylabel="target, which hears it", xlim=(-1, len(ids)), ylim=(len(ids), -1))
    if key:
        axes.figure.colorbar(dots, ax=axes, label=SETTINGS[key])


def age_charts(result: RunData) -> list[Chart]:
    """How old the frames were that the agents worked with."""
    if not (ages := result.context.get("ages")):
        return []
    over_time = "The time since the held frames were sent, over all links. Delay, loss and bandwidth all add to it."
    shares = "Over all links and steps: the share of the held frames that were at least this old."
    return [
        Chart("ages", "Age of the held frames", over_time, partial(_against_time, result, ages)),
        Chart("age-distribution", "Distribution of the ages", shares, partial(_distribution, ages)),
    ]


def _against_time(result: RunData, ages: Ages, axes: Axes) -> None:
    band = axes.fill_between(ages["times"], ages["least"], ages["greatest"], color=FAINT, alpha=0.35, linewidth=0)
    mean = axes.plot(ages["times"], ages["mean"], color=INK)[0]
    axes.set_ylim(bottom=0)
    time_axis(axes, result, "age (s)")
    legend(axes, [(mean, "mean"), (band, "least to greatest")])


def _distribution(ages: Ages, axes: Axes) -> None:
    """On a logarithmic scale, which shows the tail."""
    at_least = np.cumsum(ages["readings"][::-1])[::-1] / sum(ages["readings"])
    axes.step([0, *ages["values"]], [1, *at_least], where="pre", color=INK)
    axes.vlines(ages["values"][-1], at_least[-1] / 2, at_least[-1], color=INK)
    log_scale(axes)
    axes.locator_params(axis="x", nbins=5)  # ages may have many digits
    axes.set(xlabel="age (s)", ylabel="share at least this old", xlim=(0, None))
