"""Each requirement's margin against time, with its breaches shaded."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from consensim.reports.geometry import FAINT, INK, PALETTE
from consensim.reports.style import DASHED, Chart, Entries, legend
from consensim.reports.time_axis import along, time_axis
from consensim.reports.wording import requirement_in_words
from consensim.results.documents import JudgedRequirement, MarginCurve
from consensim.results.run_data import RunData

BREACH = PALETTE[4]
SHADE = 0.25
ROOM = 0.15  # of the range of the margins that count, above and below it


def charts(in_time: RunData, x_axis: str) -> list[Chart]:
    """Those that were not met come first."""
    caption = (
        "The margin is negative where it does not hold. Each point is the least of all steps since the one before. "
        "A dip below zero that is not shaded was over within the grace."
    )
    both = zip(in_time.summary["requirements"], in_time.context.get("margins", ()), strict=False)
    numbered = sorted(enumerate(both, start=1), key=lambda each: each[1][0]["met"])
    return [
        Chart(
            f"requirement-{number}",
            requirement_in_words(judged),
            caption,
            partial(_margin, in_time, x_axis, judged, curve),
        )
        for number, (judged, curve) in numbered
        if curve["times"]
    ]


def _margin(in_time: RunData, x_axis: str, judged: JudgedRequirement, curve: MarginCurve, axes: Axes) -> None:
    result = along(in_time, x_axis)

    def place(times: Any) -> Any:
        return np.interp(times, in_time.times, result.times)

    times = np.array(curve["times"])
    margins = np.array(curve["least"], dtype=float)
    first, last = curve["window"]
    counts = (np.append(0, times[:-1]) >= first) & (times <= last)  # all the steps behind that point do

    entries: Entries = [(axes.plot(place(times), np.where(counts, margins, np.nan), color=INK, zorder=3)[0], "margin")]
    axes.axhline(0, **DASHED)
    if not counts.all():
        entries.append((axes.plot(place(times), margins, color=FAINT, linewidth=0.8)[0], "not required"))
        if len(shown := margins[counts & np.isfinite(margins)]):  # what goes before must not squeeze them
            low, high = min(shown.min(), 0), max(shown.max(), 0)
            axes.set_ylim(low - ROOM * (high - low or 1), high + ROOM * (high - low or 1))
    shades = [axes.axvspan(*place(span), color=BREACH, alpha=SHADE, linewidth=0.8) for span in curve["breaches"]]
    entries += [(shade, "breach") for shade in shades[:1]]
    if judged["margin"] is not None and judged["at"] is not None:
        colour = PALETTE[0] if judged["met"] else BREACH
        entries.append((axes.plot(place(judged["at"]), judged["margin"], "o", color=colour, zorder=4)[0], "worst"))
    time_axis(axes, result, "margin")
    legend(axes, entries)
