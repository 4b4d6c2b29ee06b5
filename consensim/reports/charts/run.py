"""The figures of a run, and those of them that show its states against time."""

import re
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from agent.errors import name_agents
from consensim.reports.charts.ages import age_charts
from consensim.reports.charts.coefficients import coefficient_charts
from consensim.reports.charts.dispatch import dispatch_charts
from consensim.reports.charts.lines import AgentLines
from consensim.reports.charts.maps import map_charts
from consensim.reports.charts.network import network_charts
from consensim.reports.charts.paths import path_charts
from consensim.reports.charts.sending import COUNTS, sending_charts
from consensim.reports.charts.time_axis import along, shown_until, time_axis
from consensim.reports.geometry import FAINT, FLOOR, INK
from consensim.reports.style import (
    DASHED,
    Chart,
    legend,
    log_scale,
    name_for_metric,
    scale_to_fit,
    short,
    tolerance_line,
)
from consensim.reports.wording import goal_of
from consensim.results.run_data import RunData

MOST_PANELS = 3  # coordinates that each get one in the report
MOST_COORDINATES = 12  # and that can be asked for by name
COORDINATE_DASHES: Any = ("-", "--", "-.", ":")
MOST_PARTS = len(COORDINATE_DASHES)  # of a recorded vector
SMALLEST_VIOLATION = 1e-13  # of 1 + the optimum's length: less is rounding
TITLES_OF_BODIES = {"y": "Outputs y", "u": "Inputs u"}
CAPTIONS_OF_DISTANCES = {
    "optimum": "The farthest agent from the optimum, and from the agents' mean.",
    "targets": "The farthest that any agent is from its own target.",
    "agreement": "The farthest agent from the agents' mean.",
}


def charts(in_time: RunData, x_axis: str) -> list[Chart]:
    result = along(in_time, x_axis)
    lines = AgentLines(result)
    dimension = result.x.shape[-1]
    caption = CAPTIONS_OF_DISTANCES[goal_of(result.summary)]
    if result.context.get("bodies"):
        caption += " It is measured at the bodies."
    if result.context.get("optimum_changes"):
        caption += " The optimum is that of the agents that are present, and changes at each ▲."
    drawn = [
        Chart("distances", "Distances", caption, partial(_distances, result)),
        *(
            Chart(
                name_for_metric(name, position),
                name,
                "The metric at each sample.",
                partial(_metric, result, name),
                metric=name,
            )
            for position, name in enumerate(result.metrics, start=1)
        ),
        *_difference_charts(in_time),
        *map_charts(in_time),
        *network_charts(result),
        *path_charts(in_time, AgentLines(in_time)),
        *dispatch_charts(result),
        *sending_charts(in_time),
    ]
    if result.context.get("violations"):
        caption = "The farthest that any agent is outside any agent's constraint. At the bottom, all are inside."
        drawn.append(Chart("violation", "Largest violation", caption, partial(_violation, result)))
    has_panels = dimension <= MOST_PANELS
    drawn += [] if has_panels else coefficient_charts(result)
    for axis, name in enumerate(result.coordinates[:MOST_COORDINATES]):
        caption = f"Coordinate {axis + 1} of each agent's estimate.{lines.remark}"
        drawn.append(Chart(f"x{axis + 1}", name, caption, partial(_coordinate, result, lines, axis), has_panels))
    return [*drawn, *_recorded_charts(result, lines, taken={chart.name for chart in drawn}), *age_charts(in_time)]


def _recorded_charts(result: RunData, lines: AgentLines, taken: set[str]) -> list[Chart]:
    """Gives one for each further part that was recorded. The `taken` names are those of other charts."""
    has_bodies = bool(result.context.get("bodies"))
    shown_elsewhere = {"x", *COUNTS}
    if has_bodies:
        shown_elsewhere.add("body")
    if result.context.get("positions_in") == "position":
        shown_elsewhere.add("position")

    drawn = []
    for number, (field, values) in enumerate(result.states.items()):
        draw = partial(_recorded, result, lines, field)
        if field == "sigma":
            caption = f"How hard each agent pulls toward its neighbours. It grows while they disagree.{lines.remark}"
            drawn.append(Chart(field, "Coupling gain σ", caption, draw))
        elif field == "own_weight":
            caption = f"Each agent's estimate of its own weight. The true values are dashed.{lines.remark}"
            drawn.append(Chart("weights", "Estimates of ξ", caption, partial(_weights, result, lines)))
        elif field not in shown_elsewhere:
            parts = min(values.shape[-1], MOST_PARTS)
            shown = "coordinate" if parts == values.shape[-1] else f"of its first {parts} coordinates"
            which = f" Each agent has a line for each {shown}." if parts > 1 else ""
            meaning = result.context.get("meanings", {}).get(field, "what each agent recorded under this name")
            safe = re.fullmatch(r"[a-z0-9_]{1,40}", field) and field not in taken
            name = field if safe and field != "weights" else f"recorded-{number}"
            title = TITLES_OF_BODIES.get(field, field) if has_bodies else field
            drawn.append(Chart(name, title, f"This is {meaning}.{which}{lines.remark}", draw))
    return drawn


def _distances(result: RunData, axes: Axes) -> None:
    both = np.maximum([result.optimality_errors, result.consensus_errors], FLOOR)
    entries = []
    match goal_of(result.summary):
        case "agreement":
            both, names = both[1:], ["between agents"]
        case "targets":
            both, names = both[:1], ["to their targets"]
        case _:
            names = ["to the optimum", "between agents"]
    for values, name, colour in zip(both, names, (INK, FAINT), strict=False):
        if len(values) > 1 and values[0] < 1e-6 * values[1]:
            values[0] = np.nan  # agents that start together would flatten the rest of the plot
        entries.append((axes.plot(result.times, values, color=colour, zorder=2 + (colour == INK))[0], name))
    log_scale(axes)
    if "judge" not in result.summary:
        entries += tolerance_line(axes, result.summary["tolerance"])
    if (end := shown_until(result)) < result.times[-1]:  # what comes later would only leave the bottom empty
        lowest = np.fmin.reduce(both[:, result.times <= end], axis=None)
        axes.set_ylim(bottom=lowest / 3)
    if changes := result.context.get("optimum_changes"):
        on_the_axis: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "color": INK, "markersize": 5}
        entries.append((axes.plot(changes, [0.02] * len(changes), "^", **on_the_axis)[0], "optimum changes"))
    time_axis(axes, result, "distance")
    legend(axes, entries)


def _metric(result: RunData, name: str, axes: Axes) -> None:
    values = result.metrics[name]
    axes.plot(result.times, values, color=INK)
    if values[0] != 0:  # what adds up from zero reads best on a plain scale
        scale_to_fit(axes, values)
    entries = tolerance_line(axes, result.summary["tolerance"]) if result.summary.get("judge") == name else []
    time_axis(axes, result, short(name, 30))
    legend(axes, entries)


def _difference_charts(result: RunData) -> list[Chart]:
    if not result.context.get("differences"):
        return []
    caption = (
        f"The largest difference of any recorded number from the batch engine's, with {name_agents(result.external)} "
        "computed by an external program."
    )
    return [Chart("difference", "Difference from the batch engine", caption, partial(_difference, result))]


def _difference(result: RunData, axes: Axes) -> None:
    differences = np.maximum(np.array(result.context.get("differences"), dtype=float), FLOOR)
    entries = [(axes.plot(result.times, differences, color=INK)[0], "difference")]
    if first := result.summary["comparison"]["first_difference"]:
        time = min(result.times[-1], first["step"] * result.times[-1] / max(1, result.summary["steps"]))
        entries.append((axes.axvline(time, **DASHED), "first beyond single precision"))
    log_scale(axes)
    axes.set(xlabel="time (s)", ylabel="difference")
    legend(axes, entries)


def _violation(result: RunData, axes: Axes) -> None:
    rounding = SMALLEST_VIOLATION * (1 + np.linalg.norm(np.nan_to_num(result.optimum)))
    outside = np.maximum(np.array(result.context.get("violations"), dtype=float), rounding)
    line = axes.plot(result.times, outside, color=INK)[0]
    if not (outside > rounding).any():
        axes.text(0.5, 0.5, "No agent was ever outside.", transform=axes.transAxes, ha="center")
    log_scale(axes)
    entries = [(line, "violation"), *tolerance_line(axes, result.summary["tolerance"])]
    time_axis(axes, result, "distance outside")
    legend(axes, entries)


def _coordinate(result: RunData, lines: AgentLines, axis: int, axes: Axes) -> None:
    entries = lines.against_time(axes, result.x[..., axis])
    if result.context.get("targets"):
        entries.append((axes.plot(result.times, result.targets[:, lines.shown, axis], **DASHED)[0], "targets"))
    elif not np.isnan(best := result.optima[:, axis]).all():
        entries.append((axes.plot(result.times, best, **DASHED)[0], "optimum"))
    time_axis(axes, result, short(result.coordinates[axis], 24))
    legend(axes, entries)


def _recorded(result: RunData, lines: AgentLines, field: str, axes: Axes) -> None:
    values = result.states[field][..., :MOST_PARTS]
    count = values.shape[-1]
    for axis, dashes in enumerate(COORDINATE_DASHES[:count]):
        entries = lines.against_time(axes, values[..., axis], dashes if count > 1 else None)
    for axis, dashes in enumerate(COORDINATE_DASHES[: count if count > 1 else 0], start=1):
        entries.append((Line2D([], [], color=INK, linestyle=dashes), f"{short(field, 10)}{axis}"))
    time_axis(axes, result, "σ" if field == "sigma" else short(field, 24))
    legend(axes, entries)


def _weights(result: RunData, lines: AgentLines, axes: Axes) -> None:
    values = result.states["own_weight"][..., 0]
    entries = lines.against_time(axes, values)
    true = np.array(result.context["left_eigenvector"])[lines.shown]
    axes.hlines(true, 0, result.times[-1], lines.colours, "--", linewidth=0.7 * lines.width)
    if not lines.few:
        log_scale(axes)
    time_axis(axes, result, "estimate of own ξ")
    legend(axes, [*entries, (Line2D([], [], **DASHED), "true ξ")])
