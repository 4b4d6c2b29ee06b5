"""How old the frames were that the agents worked with."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from consensim.reports.geometry import FAINT, INK
from consensim.reports.style import Chart, legend, log_scale
from consensim.reports.time_axis import time_axis
from consensim.results.documents import Ages
from consensim.results.run_data import RunData


def age_charts(result: RunData) -> list[Chart]:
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
