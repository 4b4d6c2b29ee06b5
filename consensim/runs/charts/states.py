"""The figures that show a run's distances and its states against time."""

import re
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from agent.stages.counting import NUMBERS_BROADCAST
from agent.stages.trigger import BROADCASTS
from consensim.analysis.verdicts.feature import features_in, subject_of
from consensim.reports.agent_lines import AgentLines, recorded_chart
from consensim.reports.geometry import FAINT, FLOOR, INK, PALETTE, evenly
from consensim.reports.style import (
    AXIS_LETTERS,
    DASHED,
    Chart,
    colours,
    legend,
    log_scale,
    short,
    tolerance_line,
)
from consensim.reports.time_axis import along, shown_until, time_axis
from consensim.results.run_data import RunData
from consensim.runs.charts.network import age_charts, network_charts
from consensim.runs.charts.paths import close_up_charts, path_charts
from scenarios.goals import Agreement, Minimiser, Targets, goal_in

MOST_PANELS = 3  # coordinates that each get one in the report
MOST_COORDINATES = 12  # and that can be asked for by name
CAPTIONS_OF_DISTANCES = {
    Minimiser: "The farthest agent from the optimum, and from the agents' mean.",
    Targets: "The farthest that any agent is from its own target.",
    Agreement: "The farthest agent from the agents' mean.",
}
COUNTS = (BROADCASTS, NUMBERS_BROADCAST)  # recorded parts that only count the traffic
SIGMA = "how hard each agent pulls toward its neighbours. It grows while they disagree"
STARTING_TOGETHER = 1e-6  # of the next sample's distance
MARK_HEIGHT = 0.02  # of the plot, at which a change of the optimum is marked
MOST_NAMES = 24
MOST_LINES = 200
WIDE_RANGE = 100  # sizes that differ by more than this factor get a logarithmic axis
MARK_POINTS = 5
CROWDED_MARK_POINTS = 2
NAMED_OF_MANY = 3  # lines in the legend


def run_charts(in_time: RunData, x_axis: str) -> list[Chart]:
    """Gives all the figures of a run, the most telling first."""
    result = along(in_time, x_axis)
    lines = AgentLines(result)
    features = features_in(result)
    shown_elsewhere = {name for feature in features for name in feature.stands_in_for(result)}
    caption = CAPTIONS_OF_DISTANCES[goal_in(result.summary)]
    if any(feature.subject for feature in features):
        caption += f" It is measured at the {subject_of(features)}."
    if result.context.get("optimum_changes"):
        caption += " The optimum is that of the agents that are present, and changes at each ▲."
    drawn = [
        Chart("distances", "Distances", caption, partial(_distances, result)),
        *(chart for feature in features for chart in feature.charts(in_time, x_axis)),
        *path_charts(in_time, AgentLines(in_time)),
        *_coordinate_charts(result, lines),
        *close_up_charts(in_time, AgentLines(in_time)),
        *([] if "graph" in shown_elsewhere else network_charts(result)),
    ]
    fields = [field for field in result.states if field not in ("x", *COUNTS, *shown_elsewhere)]
    taken = {"weights", *(chart.name for chart in drawn)}
    return [*drawn, *(_chart_of_a_part(result, lines, field, taken) for field in fields), *age_charts(in_time)]


def _coordinate_charts(result: RunData, lines: AgentLines) -> list[Chart]:
    has_panels = result.x.shape[-1] <= MOST_PANELS
    drawn = [] if has_panels else coefficient_charts(result)
    for axis, name in enumerate(result.coordinates[:MOST_COORDINATES]):
        caption = f"Coordinate {axis + 1} of each agent's estimate.{lines.remark}"
        drawn.append(Chart(f"x{axis + 1}", name, caption, partial(_coordinate, result, lines, axis), has_panels))
    return drawn


def _chart_of_a_part(result: RunData, lines: AgentLines, field: str, taken: set[str]) -> Chart:
    """The `taken` names are those of other charts."""
    if field == "sigma":
        return recorded_chart(result, field, name=field, title="Coupling gain σ", meaning=SIGMA)
    if field == "own_weight":
        caption = f"Each agent's estimate of its own weight. The true values are dashed.{lines.remark}"
        return Chart("weights", "Estimates of ξ", caption, partial(_weights, result, lines))
    meaning = result.context.get("meanings", {}).get(field, "what each agent recorded under this name")
    is_safe = re.fullmatch(r"[a-z0-9_]{1,40}", field) and field not in taken  # as the name of a file
    name = field if is_safe else f"recorded-{list(result.states).index(field)}"
    return recorded_chart(result, field, name=name, title=field, meaning=meaning)


def _distances(result: RunData, axes: Axes) -> None:
    both = np.maximum([result.optimality_errors, result.consensus_errors], FLOOR)
    entries = []
    goal = goal_in(result.summary)
    if goal is Agreement:
        both, names = both[1:], ["between agents"]
    elif goal is Targets:
        both, names = both[:1], ["to their targets"]
    else:
        names = ["to the optimum", "between agents"]
    for values, name, colour in zip(both, names, (INK, FAINT), strict=False):
        if len(values) > 1 and values[0] < STARTING_TOGETHER * values[1]:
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
        entries.append((axes.plot(changes, [MARK_HEIGHT] * len(changes), "^", **on_the_axis)[0], "optimum changes"))
    time_axis(axes, result, "distance")
    legend(axes, entries)


def _coordinate(result: RunData, lines: AgentLines, axis: int, axes: Axes) -> None:
    entries = lines.against_time(axes, result.x[..., axis])
    if result.context.get("targets"):
        entries.append((axes.plot(result.times, result.targets[:, lines.shown, axis], **DASHED)[0], "targets"))
    elif not np.isnan(best := result.optima[:, axis]).all():
        entries.append((axes.plot(result.times, best, **DASHED)[0], "optimum"))
    time_axis(axes, result, short(result.coordinates[axis], AXIS_LETTERS))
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


def coefficient_charts(result: RunData) -> list[Chart]:
    """All the coordinates in two charts, where a panel for each would be too many."""
    caption = "The agents' mean at the end, in each coordinate."
    charts = [Chart("coefficients", "The coordinates", caption, partial(_coefficients, result))]
    if np.isfinite(result.targets).any():
        caption = "In each coordinate, how far off the farthest agent is."
        charts.append(Chart("coordinate-errors", "Their errors", caption, partial(_errors, result)))
    return charts


def _coefficients(result: RunData, axes: Axes) -> None:
    rows = np.arange(len(result.coordinates))
    size = MARK_POINTS if len(rows) <= MOST_NAMES else CROWDED_MARK_POINTS
    axes.axvline(0, color=FAINT, linewidth=0.6)
    axes.hlines(rows, 0, result.estimate, color=PALETTE[0], linewidth=1)
    entries = [(axes.plot(result.estimate, rows, "o", color=PALETTE[0], markersize=size)[0], "estimate")]
    if np.isfinite(result.optimum).all():
        entries.append((axes.plot(result.optimum, rows, "|", color=INK, markersize=2 * size)[0], "optimum"))
    sizes = np.abs(result.estimate)
    if len(notable := sizes[sizes > result.summary["tolerance"]]) and notable.max() > WIDE_RANGE * notable.min():
        axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(notable.min())))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.get_major_locator().set_params(numticks=6)  # type: ignore[call-arg]
    ticks = evenly(len(rows), MOST_NAMES).tolist()
    axes.set_yticks(ticks, [short(result.coordinates[tick]) for tick in ticks], fontsize="small")
    axes.set(xlabel="value", ylabel="coordinate", ylim=(len(rows) - 0.5, -0.5))
    legend(axes, entries)


def _errors(result: RunData, axes: Axes) -> None:
    shown = evenly(len(result.coordinates), MOST_LINES)
    errors = np.fmax.reduce(np.abs(result.offsets[..., shown]), axis=1)
    errors = np.where(errors > FLOOR, errors, np.nan)  # no error at all has no place on a logarithmic axis
    axes.set_prop_cycle(color=colours(len(shown)))
    lines = axes.plot(result.times, errors, linewidth=0.9)
    named = evenly(len(shown), len(PALETTE) if len(shown) <= len(PALETTE) else NAMED_OF_MANY)
    entries = [(lines[line], short(result.coordinates[shown[line]])) for line in named]
    entries.append((axes.axhline(result.summary["tolerance"], **DASHED), "tolerance"))
    log_scale(axes)
    time_axis(axes, result, "error")
    legend(axes, entries)
