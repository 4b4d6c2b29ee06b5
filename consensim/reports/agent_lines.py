"""A line for each agent, or for an even selection of many."""

from functools import partial
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from agent.arrays import Array
from consensim.reports.geometry import INK, PALETTE, evenly
from consensim.reports.style import (
    AXIS_LETTERS,
    TICK_LETTERS,
    Chart,
    Entries,
    colours,
    legend,
    short,
)
from consensim.reports.time_axis import time_axis
from consensim.results.run_data import RunData

MOST_LINES = 60
MOST_POINTS = 30_000
COORDINATE_DASHES: Any = ("-", "--", "-.", ":")
MOST_PARTS = len(COORDINATE_DASHES)  # of a recorded vector
BLOWING_UP = 3  # the last samples of a run that diverged, which would flatten all that came before


class AgentLines:
    def __init__(self, result: RunData) -> None:
        self._result = result
        count = len(result.agents)
        self.shown = evenly(count, MOST_LINES)
        self.few = count <= len(PALETTE)
        self.kept = evenly(len(result.times), MOST_POINTS // len(self.shown))
        self.remark = f" Lines show {len(self.shown)} of the {count:,} agents." if len(self.shown) < count else ""
        attackers = set(result.attackers)
        self.remark += " An attacker's line is dotted, and shows its true state." if attackers else ""
        self.styles: list[Any] = [":" if result.agents[position] in attackers else "-" for position in self.shown]

    @property
    def colours(self) -> list[Any]:
        every = colours(len(self._result.agents))
        return [every[position] for position in self.shown]

    @property
    def width(self) -> float:
        return float(matplotlib.rcParams["lines.linewidth"]) / (1 if self.few else 2)

    def against_time(self, axes: Axes, values: Array, dashes: str | None = None) -> Entries:
        """`values` is (samples, agents). The `dashes` take the place of the agents' own."""
        times = self._result.times[self.kept]
        values = np.where(np.isfinite(values), values, np.nan)[self.kept]
        entries = self.entries()
        if len(self.shown) < values.shape[1]:
            low = np.fmin.reduce(values, axis=1)
            high = np.fmax.reduce(values, axis=1)
            entries.append((axes.fill_between(times, low, high, color="#DDDDDD", linewidth=0), "range of all"))
        axes.set_prop_cycle(color=self.colours, linestyle=[dashes or style for style in self.styles])
        axes.plot(times, values[:, self.shown], linewidth=self.width, marker="." if len(times) == 1 else "")
        if self._result.summary["status"] == "diverged":
            low, high = np.nanquantile(values[: max(1, len(values) - BLOWING_UP)], [0, 1])
            if high > low:
                least, most = axes.get_ylim()
                room = (high - low) / 2
                axes.set_ylim(max(least, np.nanmin(values), low - room), min(most, high + room))
        return entries

    def entries(self) -> Entries:
        names = self._result.agents
        own = self.colours
        listed = range(len(names)) if self.few else (0, len(self.shown) // 2, -1)
        entries = [
            (
                Line2D([], [], color=own[line], linestyle=self.styles[line]),
                short(names[self.shown[line]]) + " (attacker)" * (self.styles[line] == ":"),
            )
            for line in listed
        ]
        return [(entries[0][0], f"{'agent' if self.few else 'agents, from'} {entries[0][1]}"), *entries[1:]]


def recorded_chart(result: RunData, field: str, *, name: str, title: str, meaning: str) -> Chart:
    """Gives the chart of a recorded part against time. Its `meaning` completes "This is …"."""
    lines = AgentLines(result)
    width = result.states[field].shape[-1]
    shown = "coordinate" if width <= MOST_PARTS else f"of its first {MOST_PARTS} coordinates"
    which = f" Each agent has a line for each {shown}." if width > 1 else ""
    return Chart(name, title, f"This is {meaning}.{which}{lines.remark}", partial(_recorded, result, lines, field))


def _recorded(result: RunData, lines: AgentLines, field: str, axes: Axes) -> None:
    values = result.states[field][..., :MOST_PARTS]
    count = values.shape[-1]
    for axis, dashes in enumerate(COORDINATE_DASHES[:count]):
        entries = lines.against_time(axes, values[..., axis], dashes if count > 1 else None)
    for axis, dashes in enumerate(COORDINATE_DASHES[: count if count > 1 else 0], start=1):
        entries.append((Line2D([], [], color=INK, linestyle=dashes), f"{short(field, TICK_LETTERS)}{axis}"))
    time_axis(axes, result, "σ" if field == "sigma" else short(field, AXIS_LETTERS))
    legend(axes, entries)
