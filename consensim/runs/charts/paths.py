"""Where the agents went: over the cost's contours, and close up at the end."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Circle

from agent.arrays import Array
from consensim.reports.agent_lines import AgentLines
from consensim.reports.geometry import COMMON_SET, INK, contour_levels, set_outlines
from consensim.reports.style import AXIS_LETTERS, DASHED, Chart, Entries, colours, legend, short
from consensim.reports.time_axis import time_axis
from consensim.results.documents import Contours
from consensim.results.run_data import RunData
from scenarios.goals import Minimiser, goal_in

REACH = 2.5  # of a close-up, in final distances or tolerances
SHADING = 0.3  # the opacity where all the sets overlap
DARKEST_SET = 0.1  # and the most that one set has
NEAR = 3  # times that reach
LIKE_UNITS = 100  # axes whose spans differ by more are in different units, and one scale would show nothing
CLOSE_UP_SHAPE = 1.5  # its width over its height
TOLERANCE_SHOWS = 100  # in a close-up that reaches no more than this many tolerances


def path_charts(result: RunData, lines: AgentLines) -> list[Chart]:
    charts = []
    title = "Paths of the estimates"
    if grid := result.context["contours"]:
        sets_differ = any(each["agent"] is not None for each in grid.get("outlines", ()))
        sets = " Each agent's own set has its colour." if sets_differ else ""
        when = " at the end" if result.context.get("optimum_path") else ""
        has_cost = goal_in(result.summary) is Minimiser
        over = f"Over the contours of the summed cost{when}. " if has_cost else ""
        caption = f"{over}Circles are starts.{sets}{lines.remark}"
        charts.append(Chart("paths", title, caption, partial(_paths, result, lines, grid)))
    elif result.x.shape[-1] == 2 and goal_in(result.summary) is not Minimiser:
        charts.append(Chart("paths", title, f"Circles are starts.{lines.remark}", partial(_paths, result, lines, None)))
    return charts


def close_up_charts(result: RunData, lines: AgentLines) -> list[Chart]:
    charts = []
    if np.isfinite(result.optimality_error) and result.summary["status"] != "diverged":
        plane = result.x.shape[-1] == 2
        what = "Dots are where the agents ended" if plane else "The coordinate that ends farthest off"
        caption = f"{what}, measured from {goal_in(result.summary).name}.{lines.remark}"
        draw = partial(_end_in_the_plane if plane else _end_against_time, result, lines)
        charts.append(Chart("close-up", "The end, close up", caption, draw))
    return charts


def _paths(result: RunData, lines: AgentLines, grid: Contours | None, axes: Axes) -> None:
    entries = lines.entries()
    if grid:
        values, levels = contour_levels(grid)
        if len(levels) and goal_in(result.summary) is Minimiser:
            axes.contour(grid["x1"], grid["x2"], values, levels, colors="#C8C8C8", linewidths=0.6, linestyles="-")
        entries += _sets(result, grid, axes)
        axes.set(xlim=(grid["x1"][0], grid["x1"][-1]), ylim=(grid["x2"][0], grid["x2"][-1]))
    if result.context.get("targets"):
        stars = axes.plot(*result.targets[-1, lines.shown].T, "*", color=INK, markersize=11, zorder=4)
        entries.append((stars[0], "targets"))
    x = result.x[lines.kept][:, lines.shown]
    axes.scatter(x[0, :, 0], x[0, :, 1], s=22 * lines.width, facecolors="white", edgecolors=lines.colours, zorder=3)
    if result.context.get("optimum_path"):
        axes.plot(*result.optima.T, **DASHED, zorder=3)
    entries += _trails(axes, lines, x, result.optimum)
    axes.autoscale_view()
    left, right = axes.get_xlim()
    low, high = axes.get_ylim()
    names = [short(name, AXIS_LETTERS) for name in result.coordinates]
    axes.set(xlabel=names[0], ylabel=names[1])
    legend(axes, entries)
    if 1 / LIKE_UNITS < (right - left) / (high - low) < LIKE_UNITS:
        axes.set_aspect("equal", anchor="E")


def _sets(result: RunData, grid: Contours, axes: Axes) -> Entries:
    outlines = set_outlines(grid, result.context.get("constraint"))
    by_agent = dict(zip(result.agents, colours(len(result.agents)), strict=True))
    entries: Entries = []
    for agent, corners in outlines.items():
        colour = COMMON_SET if agent is None else by_agent[agent]
        shade = (colour, min(DARKEST_SET, SHADING / len(outlines)))
        (region,) = axes.fill(*corners.T, facecolor=shade, edgecolor=colour, linewidth=0.9, linestyle="--")
        if agent is None:
            entries.append((region, "the set" if len(outlines) == 1 else "common set"))
    return entries


def _end_in_the_plane(result: RunData, lines: AgentLines, axes: Axes) -> None:
    offsets = result.offsets[lines.kept][:, lines.shown]
    tolerance = result.summary["tolerance"]
    reach = REACH * max(np.fmax.reduce(np.linalg.norm(offsets[-1], axis=-1)), tolerance) / CLOSE_UP_SHAPE
    entries = [
        *lines.entries(),
        *_trails(axes, lines, _last_approach(offsets, reach), np.zeros(2), goal_in(result.summary).place),
    ]
    entries.append((axes.add_patch(Circle((0, 0), tolerance, fill=False, **DASHED)), "tolerance"))
    names = [f"{short(name)} − {goal_in(result.summary).place}" for name in result.coordinates]
    axes.set(
        xlabel=names[0], ylabel=names[1], xlim=(-CLOSE_UP_SHAPE * reach, CLOSE_UP_SHAPE * reach), ylim=(-reach, reach)
    )
    axes.locator_params(nbins=4)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
    legend(axes, entries if reach < TOLERANCE_SHOWS * tolerance else entries[:-1])
    axes.set_aspect("equal", anchor="E")


def _end_against_time(result: RunData, lines: AgentLines, axes: Axes) -> None:
    offsets = result.offsets
    tolerance = result.summary["tolerance"]
    last = np.fmax.reduce(np.abs(offsets[-1]), axis=0)
    worst = int(last.argmax())
    reach = REACH * max(last[worst], tolerance)
    entries = lines.against_time(axes, _last_approach(offsets[..., worst], reach))
    entries.append((axes.axhline(0, **DASHED), goal_in(result.summary).place))
    if reach < TOLERANCE_SHOWS * tolerance:
        entries.append((axes.axhspan(-tolerance, tolerance, color="#EEEEEE", zorder=0), "tolerance"))
    axes.set_ylim(-reach, reach)
    axes.yaxis.set_major_formatter("{x:g}")
    time_axis(axes, result, f"{short(result.coordinates[worst])} − {goal_in(result.summary).place}")
    legend(axes, entries)


def _last_approach(offsets: Array, reach: float) -> Array:
    """Each agent's is blank until it is near for good, since earlier swings would only streak across the frame."""
    far = (np.abs(offsets) > NEAR * reach).reshape(*offsets.shape[:2], -1).any(axis=-1)
    samples = np.arange(len(offsets))[:, None]
    near = offsets.copy()
    near[samples < (samples * far).max(axis=0)] = np.nan
    return near


def _trails(axes: Axes, lines: AgentLines, x: Array, optimum: Array, name: str = "optimum") -> Entries:
    trails = LineCollection(
        list(x.swapaxes(0, 1)), colors=lines.colours, linewidths=lines.width, linestyles=lines.styles
    )
    axes.add_collection(trails)
    axes.scatter(x[-1, :, 0], x[-1, :, 1], s=22, c=lines.colours, edgecolors=INK, linewidths=0.5, zorder=5)
    star = axes.plot(*optimum, "*", color=INK, markersize=13, markeredgecolor="white", markeredgewidth=0.5, zorder=4)
    return [] if np.isnan(optimum).any() else [(star[0], name)]
