"""The look that all figures share."""

import io
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

# Okabe and Ito's colours, which colour-blind readers can tell apart.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#6B6B6B", "#B8A900")
INK, FAINT = "#1A1A1A", "#8A8A8A"
FLOOR = 1e-16  # a distance of zero is drawn here

_SETTINGS: Any = {
    "font.size": 9.5,
    "text.parse_math": False,  # users' text stays text
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 5),
    "axes.xmargin": 0.02,
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "legend.handlelength": 1.4,
    "legend.handletextpad": 0.4,
    "legend.columnspacing": 1.0,
    "svg.hashsalt": "consensim",
    "pdf.fonttype": 42,  # publishers refuse Type 3
}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        yield


class Picture(Figure):
    """Keeps its look when saved, and shows itself in a notebook without pyplot."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with _styled():
            super().savefig(*args, **kwargs)

    def render(self, kind: str) -> bytes:
        content = io.BytesIO()
        options: Any = (
            {"metadata": {"Date": None}} if kind == "svg" else {"dpi": 250, "pil_kwargs": {"compress_level": 2}}
        )
        self.savefig(content, format=kind, **options)
        return content.getvalue()

    def _repr_svg_(self) -> str:
        return self.render("svg").decode()


@dataclass(frozen=True)
class Chart:
    name: str
    title: str
    caption: str
    draw: Callable[[Axes], None]

    def figure(self) -> Picture:
        with _styled():
            figure = Picture(figsize=(4.8, 3.3))
            self.draw(figure.add_axes((0.155, 0.14, 0.815, 0.73)))  # fixed: a layout pass would double the time
        return figure


def colours(count: int) -> list[Any]:
    return list(
        PALETTE[:count] if count <= len(PALETTE) else matplotlib.colormaps["viridis"](np.linspace(0.85, 0, count))
    )


def short(text: str, most: int = 14) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"


def legend(axes: Axes, entries: list[tuple[Any, str]]) -> None:
    """Above the plot, where it hides nothing."""
    handles, labels = zip(*entries, strict=True)
    across = max(1, min(len(labels), 68 // (max(map(len, labels)) + 5)))
    if sum(len(label) + 5 for label in labels) <= 68:
        across = len(labels)
    rows = math.ceil(len(labels) / across)
    box = axes.get_position()
    axes.set_position((box.x0, box.y0, box.width, box.height - 0.055 * max(0, rows - 2)))
    axes.legend(handles, labels, loc="lower center", bbox_to_anchor=(0.45, 1.0), ncols=across, borderaxespad=0.1)


def log_scale(axes: Axes, which: str = "y") -> None:
    (axes.set_yscale if which == "y" else axes.set_xscale)("log")
    axis: Axis = axes.yaxis if which == "y" else axes.xaxis
    low, high = axis.get_data_interval()
    narrow = 0 < low <= high < 30 * low
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if narrow else (1,), numticks=8))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(
        FuncFormatter(lambda value, _: f"{value:g}" if narrow else power_of_ten(math.log10(value)))
    )


def power_of_ten(exponent: float) -> str:
    return "10" + str(round(exponent)).translate(_RAISED)
