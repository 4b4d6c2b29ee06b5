"""How far a run with an external program was from the batch engine's."""

from functools import partial
from typing import cast

import numpy as np
from matplotlib.axes import Axes

from agent.arrays import Array
from agent.errors import name_agents
from consensim.features.devices.results import DevicesContext, first_difference
from consensim.reports.geometry import FLOOR, INK
from consensim.reports.style import (
    DASHED,
    Chart,
    legend,
    log_scale,
)
from consensim.results.run_data import RunData


def charts(result: RunData, x_axis: str) -> list[Chart]:
    if not (differences := cast(DevicesContext, result.context).get("differences")):
        return []
    caption = (
        f"The largest difference of any recorded number from the batch engine's, with {name_agents(result.external)} "
        "computed by an external program."
    )
    return [
        Chart(
            "difference",
            "Difference from the batch engine",
            caption,
            partial(_difference, result, np.array(differences, dtype=float)),
        )
    ]


def _difference(result: RunData, differences: Array, axes: Axes) -> None:
    differences = np.maximum(differences, FLOOR)
    entries = [(axes.plot(result.times, differences, color=INK)[0], "difference")]
    if first := first_difference(result):
        time = min(result.times[-1], first["step"] * result.times[-1] / max(1, result.summary["steps"]))
        entries.append((axes.axvline(time, **DASHED), "first beyond single precision"))
    log_scale(axes)
    axes.set(xlabel="time (s)", ylabel="difference")
    legend(axes, entries)
