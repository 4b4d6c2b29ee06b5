"""The agents' estimates, whole and close up."""

from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, PrintfTickFormatter, Range1d
from contourpy import contour_generator

from consensim.live.panels import agent_colours, new_plot, panel
from consensim.live.recording import Recording, ShownSample
from consensim.reports.geometry import (
    COMMON_SET,
    INK,
    contour_levels,
    evenly,
    set_outlines,
)
from consensim.results.documents import Contours
from scenarios.goals import Minimiser, Targets, goal_in

MOST_POINTS = 6000  # on all the agents' lines together
RECENT = 30  # moments, in a close-up


class EstimatesView:
    """In the plane for two coordinates, and otherwise the first against time."""

    def __init__(self, recording: Recording, *, close: bool) -> None:
        self._plane = recording.dimension == 2
        self._close = close
        self._tolerance = recording.summary["tolerance"]
        self._colours = agent_colours(len(recording.shown))
        self._trails = ColumnDataSource()
        self._dots = ColumnDataSource()
        self._best = ColumnDataSource()
        goal = goal_in(recording.summary)
        self._starred = slice(None if goal is Targets else 1)  # the agents whose targets differ
        names = [
            f"{name} − {goal.place}" if close else name for name in recording.summary.get("coordinates", ["x1", "x2"])
        ]
        grid = recording.context["contours"] if self._plane and not close else None
        plot = new_plot(*(names if self._plane else ["time (s)", names[0]]), match_aspect=self._plane and not grid)
        if grid:
            plot.x_range, plot.y_range = (Range1d(grid[axis][0], grid[axis][-1]) for axis in ("x1", "x2"))
            if goal is Minimiser and not recording.context.get("optimum_path"):  # they would hold for one moment only
                _draw_cost(plot, grid)
            by_agent = dict(zip((recording.agents[shown] for shown in recording.shown), self._colours, strict=True))
            _draw_sets(plot, grid, recording.context.get("constraint"), by_agent)
        few = len(self._colours) <= 8
        plot.multi_line("x", "y", source=self._trails, color="colour", line_width=1.8 if few else 0.8, alpha=0.8)
        plot.multi_line("x", "y", source=self._best, color=INK, line_dash="dashed")
        self._star = plot.scatter([], [], marker="star", size=20, color=INK).data_source
        plot.scatter("x", "y", source=self._dots, size=10 if few else 6, fill_color="colour", line_color="white")
        self._frame = plot.scatter([], [], alpha=0).data_source  # keeps the optimum in the middle of a close-up
        plot.axis.ticker.desired_num_ticks = 4
        plot.axis.formatter = PrintfTickFormatter(format="%.8g")
        some = f", for {len(recording.shown)} of the agents" if len(recording.shown) < len(recording.agents) else ""
        self.panel = panel(
            ("Close up: the latest moves" if close else f"Estimates, and the {goal.place} ★") + some, plot
        )

    def show(self, moments: list[ShownSample]) -> None:
        moments = moments[-RECENT:] if self._close else moments
        moments = [moments[index] for index in evenly(len(moments), MOST_POINTS // len(self._colours))]
        x = np.array([moment.x for moment in moments])
        best = np.array([moment.targets for moment in moments])
        if self._close:
            x = x - best
            best = 0 * best
        if not self._plane:
            times = np.array([[moment.time] for moment in moments])
            x, best = (np.stack([np.broadcast_to(times, x.shape[:2]), each[..., 0]], -1) for each in (x, best))
        best = best[:, self._starred]
        self._trails.data = {"x": list(x[..., 0].T.copy()), "y": list(x[..., 1].T.copy()), "colour": self._colours}
        self._dots.data = {"x": x[-1, :, 0].copy(), "y": x[-1, :, 1].copy(), "colour": self._colours}
        self._best.data = {"x": list(best[..., 0].T.copy()), "y": list(best[..., 1].T.copy())}
        self._star.data = {"x": best[-1, :, 0].copy(), "y": best[-1, :, 1].copy()}
        if self._close:
            reach = np.fmax.reduce(np.abs(x if self._plane else x[..., 1]), axis=None, initial=self._tolerance)
            reach = 2.0 ** np.ceil(np.log2(reach))  # in jumps, so that the agents are seen to move, and not the axes
            self._frame.data = {"x": [-reach, reach] if self._plane else [x[-1, 0, 0]] * 2, "y": [-reach, reach]}


def _draw_cost(plot: Any, grid: Contours) -> None:
    values, levels = contour_levels(grid)
    tracer = contour_generator(grid["x1"], grid["x2"], values, line_type="Separate")
    lines: list[Any] = [line for level in levels for line in tracer.lines(level)]
    plot.multi_line([line[:, 0].copy() for line in lines], [line[:, 1].copy() for line in lines], color="#CCCCCC")
    plot.grid.visible = False


def _draw_sets(plot: Any, grid: Contours, constraint: dict[str, Any] | None, colours: dict[str, Any]) -> None:
    outlines = set_outlines(grid, constraint)
    for agent, corners in outlines.items():
        if agent is None or agent in colours:
            colour = COMMON_SET if agent is None else colours[agent]
            plot.patch(*corners.T.copy(), color=colour, fill_alpha=0.08 / len(outlines) ** 0.5, line_dash="dashed")
