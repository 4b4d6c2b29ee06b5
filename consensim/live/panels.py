"""The look that the page's panels share."""

from typing import Any

from bokeh.layouts import column, row
from bokeh.models import Div, PlainText
from bokeh.palettes import Viridis256
from bokeh.plotting import figure

from consensim.reports.geometry import PALETTE

PLOT_PIXELS = 290
LIGHTEST_SHADE = 215  # of 256: the yellows beyond are hard to see on white


def agent_colours(count: int) -> list[str]:
    if count <= len(PALETTE):
        return list(PALETTE[:count])
    return [Viridis256[rank * LIGHTEST_SHADE // count] for rank in range(count, 0, -1)]


def new_plot(x_label: str = "", y_label: str = "", **options: Any) -> Any:
    plot: Any = figure(height=PLOT_PIXELS, sizing_mode="stretch_width", tools="", toolbar_location=None, **options)
    plot.xaxis.axis_label = PlainText(x_label[:40])  # a plain string would be read as TeX
    plot.yaxis.axis_label = PlainText(y_label[:30])
    plot.axis.axis_label_text_font_style = "normal"
    plot.axis.minor_tick_line_color = None
    plot.grid.grid_line_color = "#F0F0F0"
    plot.outline_line_color = None
    return plot


def panel(title: str, *parts: Any) -> Any:
    heading = Div(text=title, styles={"font-weight": "600", "font-size": "14px"})
    return column(heading, *parts, sizing_mode="stretch_width", styles={"flex": "1 1 440px", "min-width": "0"})


def wrapping(*parts: Any, align: str = "start") -> Any:
    """A row that becomes a column on a narrow screen."""
    return row(
        *parts, sizing_mode="stretch_width", styles={"flex-wrap": "wrap", "gap": "4px 16px", "align-items": align}
    )
