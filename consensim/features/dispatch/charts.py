"""Economic dispatch: what each generator makes, and whether that meets the demand."""

from functools import partial
from typing import cast

import numpy as np
from matplotlib.axes import Axes

from agent.arrays import Array
from agent.costs.dispatch import Dispatch
from consensim.analysis.physical import EASED
from consensim.features.dispatch.results import DispatchContext
from consensim.reports.geometry import evenly
from consensim.reports.style import DASHED, TICK_LETTERS, Chart, colours, legend, short
from consensim.reports.time_axis import along, time_axis
from consensim.results.run_data import RunData

LETTERS_ACROSS = 36  # that fit under the axis side by side
MOST_NAMES = 10
BAR_WIDTH = 0.7


def charts(in_time: RunData, x_axis: str) -> list[Chart]:
    result = along(in_time, x_axis)
    context = cast(DispatchContext, result.context)
    if not (stored := context.get("generators")):
        return []
    names = []
    limits = []
    last_outputs = []
    supply = np.zeros(len(result.times))
    is_eased = result.summary["algorithm"] == "newton" and EASED in result.states
    for position, agent in enumerate(result.agents):
        if rows := stored["by_agent"].get(agent):
            own = Dispatch(np.pad(rows, ((0, 0), (1, 0))))
            names += [agent if len(rows) == 1 else f"{agent} #{number + 1}" for number in range(len(rows))]
            limits.append(np.column_stack([own.low, own.high]))
            power = result.states[EASED][:, position] if is_eased else own.power(result.x[:, position])
            last_outputs.append(own.power_for(power[-1].item()) if is_eased else power[-1])
            supply += np.nansum(power, axis=1)
    if not last_outputs:
        return []
    at_the_end = partial(_outputs, names, np.vstack(limits), np.concatenate(last_outputs))
    # Releases before 0.5 stored neither, and had no readings, so their generators at the end tell both.
    demand = np.broadcast_to(context.get("demand", stored["demand"]), supply.shape)
    over_time = partial(_supply, result, np.array(context.get("supply", supply), dtype=float), demand)
    return [
        Chart("supply", "Supply and demand", "Summed over all the agents.", over_time),
        Chart("outputs", "Generators", "What each makes at the end.", at_the_end),
    ]


def _outputs(names: list[str], limits: Array, power: Array, axes: Axes) -> None:
    places = np.arange(len(names))
    ticks = evenly(len(names), MOST_NAMES)
    ranges = axes.bar(places, np.ptp(limits, axis=1), BAR_WIDTH, bottom=limits[:, 0], color="#DDDDDD")
    marks = axes.hlines(
        power, places - BAR_WIDTH / 2, places + BAR_WIDTH / 2, colors=colours(1), linewidth=2.5, zorder=3
    )
    labels = [short(names[tick], TICK_LETTERS) for tick in ticks]
    axes.set_xticks(ticks, labels, rotation=90 if sum(map(len, labels)) > LETTERS_ACROSS else 0)
    axes.set(xlabel="generator, by agent", ylabel="output")
    axes.use_sticky_edges = False
    legend(axes, [(marks, "output"), (ranges, "from min to max")])


def _supply(result: RunData, supply: Array, demand: Array, axes: Axes) -> None:
    entries = [(axes.plot(result.times, supply)[0], "supply"), (axes.plot(result.times, demand, **DASHED)[0], "demand")]
    time_axis(axes, result, "power")
    legend(axes, entries)
