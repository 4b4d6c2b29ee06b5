"""When each agent sent, where they send on events."""

from functools import partial
from typing import cast

import numpy as np
from matplotlib.axes import Axes

from consensim.features.triggers.results import SendingSummary
from consensim.reports.geometry import evenly
from consensim.reports.style import TICK_LETTERS, Chart, short
from consensim.reports.time_axis import time_axis
from consensim.results.run_data import RunData

MOST_NAMES = 10


def charts(result: RunData, x_axis: str) -> list[Chart]:
    if len(result.times) < 2:
        return []
    summary = cast(SendingSummary, result.summary)
    caption = (
        f"They sent {summary['broadcasts']:,} frames, which saves {summary['share_saved']:.1%}. "
        "A mark stands for the steps between two samples, and is the darker the more of them had a frame."
    )
    return [Chart("sending", "When each agent sent", caption, partial(_sending, result))]


def _sending(result: RunData, axes: Axes) -> None:
    step_size = result.summary["time"] / result.summary["steps"]
    shares = np.diff(result.states["broadcasts"][..., 0], axis=0).T * step_size / np.diff(result.times)
    agents = len(result.agents)
    rows = np.arange(agents + 1) - 0.5
    sent = np.ma.masked_where(~(shares > 0), shares)
    axes.pcolormesh(result.times, rows, sent, cmap="Greys", vmin=-0.5, vmax=1, rasterized=True)
    if agents <= MOST_NAMES:
        axes.hlines(rows, 0, result.times[-1], color="white", linewidth=4)
    ticks = evenly(agents, MOST_NAMES).tolist()
    axes.set_ylim(agents - 0.5, -0.5)
    axes.set_yticks(ticks, [short(result.agents[tick], TICK_LETTERS) for tick in ticks])
    time_axis(axes, result, "agent")
