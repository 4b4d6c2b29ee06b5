"""Economic dispatch: what each generator makes, and whether that meets the demand."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from agent.arrays import Array
from agent.costs.dispatch import Dispatch
from consensim.reports.charts.time_axis import last_change, time_axis
from consensim.reports.geometry import evenly
from consensim.reports.style import DASHED, Chart, colours, legend, short
from consensim.results.run_data import RunData

LETTERS_ACROSS = 36  # that fit under the axis side by side


def dispatch_charts(result: RunData) -> list[Chart]:
    if not (stored := result.context.get("generators")):
        return []
    names = []
    limits = []
    outputs = []
    for position, agent in enumerate(result.agents):
        if rows := stored["by_agent"].get(agent):
            own = Dispatch(np.pad(rows, ((0, 0), (1, 0))))
            names += [agent if len(rows) == 1 else f"{agent} #{number + 1}" for number in range(len(rows))]
            limits.append(np.column_stack([own.low, own.high]))
            outputs.append(own.power(result.x[:, position]))
    if not outputs:
        return []
    power = np.hstack(outputs)
    at_the_end = partial(_outputs, names, np.vstack(limits), power[-1])
    over_time = partial(_supply, result, np.nansum(power, axis=1), stored["demand"])
    return [
        Chart("outputs", "Generators", "What each makes at its own agent's last price.", at_the_end),
        Chart("supply", "Supply and demand", "Summed over all the agents.", over_time),
    ]


def _outputs(names: list[str], limits: Array, power: Array, axes: Axes) -> None:
    places = np.arange(len(names))
    ticks = evenly(len(names), 10)
    ranges = axes.bar(places, np.ptp(limits, axis=1), 0.7, bottom=limits[:, 0], color="#DDDDDD")
    marks = axes.hlines(power, places - 0.35, places + 0.35, colors=colours(1), linewidth=2.5, zorder=3)
    labels = [short(names[tick], 10) for tick in ticks]
    axes.set_xticks(ticks, labels, rotation=90 if sum(map(len, labels)) > LETTERS_ACROSS else 0)
    axes.set(xlabel="generator, by agent", ylabel="output")
    axes.use_sticky_edges = False
    legend(axes, [(marks, "output"), (ranges, "from min to max")])


def _supply(result: RunData, supply: Array, demand: float, axes: Axes) -> None:
    entries = [(axes.plot(result.times, supply)[0], "supply"), (axes.axhline(demand, **DASHED), "demand")]
    time_axis(axes, result, "power", last_change(result.times, supply))
    legend(axes, entries)
