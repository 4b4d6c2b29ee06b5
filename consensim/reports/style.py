"""The look that all figures share. Whatever the user has set in rcParams stands."""

import io
import math
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from agent.arrays import Array
from consensim.reports.geometry import FAINT, INK, PALETTE

Entries: TypeAlias = list[tuple[Any, str]]  # of a legend
DASHED: dict[str, Any] = {"color": INK, "linestyle": "--", "linewidth": 0.9}
FAINT_DASHES: dict[str, Any] = DASHED | {"color": FAINT}
TOLERANCE_REACH = 10  # times the curves' least or greatest value
WORTH_A_LOG_SCALE = 100
COLUMN_INCHES = 4.0  # narrower figures get smaller type

_PREFERRED: Any = {
    "figure.figsize": (4.8, 3.3),
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 5),
    "axes.xmargin": 0.02,
    "axes.prop_cycle": cycler(color=PALETTE),
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "legend.fontsize": "small",
    "legend.handlelength": 1.4,
    "legend.handletextpad": 0.4,
    "legend.columnspacing": 1.0,
    "legend.labelspacing": 0.2,
    "svg.hashsalt": "consensim",
    "pdf.fonttype": 42,  # publishers refuse Type 3
}
_PLAIN_TEXT: Any = {"text.parse_math": False, "text.usetex": False}  # users' text stays text
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# The most characters that a figure shows of the user's text.
MATRIX_LETTERS = 7
TICK_LETTERS = 10
NAME_LETTERS = 14
NODE_LETTERS = 18
AXIS_LETTERS = 24
LABEL_LETTERS = 30
TITLE_LETTERS = 40
MOST_TICKS = 6
NARROW_FONT_POINTS = 8
POINTS_AN_INCH = 72
PDF_DOTS_AN_INCH = 300  # for what is drawn as pixels
LEAST_PNG_DOTS_AN_INCH = 200
LEAST_PNG_WIDTH = 1050
PALEST = 0.85  # on the scale of colours, beyond which lines would not show on white
LETTER_EMS = 0.52  # the mean width of a letter of a legend
HANDLE_EMS = 2.8  # and of its line, with the gaps
FEW_DECADES = 30  # a logarithmic axis that spans a smaller factor gets ticks at 1, 2 and 5
TOLERANCE_ROOM = 0.25  # of the axis, by which the tolerance may lie beyond it


def _is_default(key: Any) -> bool:
    return bool(matplotlib.rcParams[key] == matplotlib.rcParamsDefault[key])


@contextmanager
def styled(*, narrow: bool = False) -> Iterator[None]:
    preferred = _PREFERRED | ({"font.size": NARROW_FONT_POINTS} if narrow else {})
    settings = {key: value for key, value in preferred.items() if _is_default(key)} | _PLAIN_TEXT
    with matplotlib.rc_context(settings), warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        yield


class Picture(Figure):
    """Keeps its look when saved, and shows itself in a notebook without pyplot."""

    narrow = False

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with styled(narrow=self.narrow):
            super().savefig(*args, **kwargs)

    def render(self, kind: str) -> bytes:
        content = io.BytesIO()
        options: Any = {
            "svg": {"metadata": {"Date": None}},
            "pdf": {"metadata": {"CreationDate": None}, "dpi": PDF_DOTS_AN_INCH},
            "png": {
                "dpi": max(LEAST_PNG_DOTS_AN_INCH, LEAST_PNG_WIDTH / self.get_figwidth()),
                "pil_kwargs": {"compress_level": 1},
            },
        }
        self.savefig(content, format=kind, **options[kind])
        return content.getvalue()

    def _repr_svg_(self) -> str:
        return self.render("svg").decode()


@dataclass(frozen=True)
class Chart:
    name: str
    title: str
    caption: str
    draw: Callable[[Axes], None]
    in_report: bool = True  # otherwise it is drawn only when it is asked for by name
    metric: str | None = None  # that it shows

    def figure(self, size: tuple[float, float] | None = None, *, final: bool = False) -> Picture:
        """A `final` figure is laid out once, which is quicker than at each saving."""
        narrow = size is not None and size[0] < COLUMN_INCHES
        with styled(narrow=narrow):
            figure = Picture(figsize=size)
            figure.narrow = narrow
            self.draw(axes := figure.add_subplot())
            ticks = axes.get_yticks()
            figure.tight_layout(pad=0.4)
            if not np.array_equal(ticks, axes.get_yticks()):  # a taller plot gets finer ticks, with wider labels
                figure.tight_layout(pad=0.4)
            figure.set_layout_engine(None if final else "tight", **({} if final else {"pad": 0.4}))
        return figure

    def draw_on(self, axes: Axes) -> None:
        with matplotlib.rc_context(_PLAIN_TEXT), warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            self.draw(axes)


def colours(count: int) -> list[Any]:
    cycle = matplotlib.rcParams["axes.prop_cycle"].by_key().get("color", PALETTE)
    return list(
        cycle[:count] if count <= len(cycle) else matplotlib.colormaps["viridis"](np.linspace(PALEST, 0, count))
    )


def algorithm_colour(position: int) -> Any:
    """The same in every figure of a sweep. It goes by the algorithm's position among those that are varied."""
    return colours(len(PALETTE))[position % len(PALETTE)]


def short(text: str, most: int = NAME_LETTERS) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"


def size_in_points(axes: Axes) -> tuple[float, float]:
    box = axes.get_window_extent()
    return box.width * POINTS_AN_INCH / axes.figure.dpi, box.height * POINTS_AN_INCH / axes.figure.dpi


def font_points(size: Any = "small") -> float:
    return float(FontProperties(size=size).get_size_in_points())


def legend(axes: Axes, entries: Entries, lift: float = 0.0) -> None:
    """Above the plot, where it hides nothing, in as few rows as fit."""
    if not entries:
        return
    axes.yaxis.get_offset_text().set(x=-0.02, horizontalalignment="right")  # a factor such as 1e6 makes way
    handles, labels = zip(*entries, strict=True)
    room = size_in_points(axes)[0] / font_points(matplotlib.rcParams["legend.fontsize"])
    widths = np.array([LETTER_EMS * len(label) + HANDLE_EMS for label in labels])
    across = next(
        (count for count in range(len(labels), 1, -1) if sum(map(max, np.array_split(widths, count))) <= room + 2), 1
    )
    across = math.ceil(len(labels) / math.ceil(len(labels) / across))
    axes.legend(handles, labels, loc="lower right", bbox_to_anchor=(1, 1 + lift), ncols=across, borderaxespad=0.1)


def log_scale(axes: Axes, which: str = "y", most_ticks: int = 7) -> None:
    (axes.set_yscale if which == "y" else axes.set_xscale)("log")
    axis: Axis = axes.yaxis if which == "y" else axes.xaxis
    low, high = axis.get_data_interval()
    narrow = 0 < low <= high < FEW_DECADES * low
    raised = _is_default("font.family")  # other fonts may lack raised digits
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if narrow else (1,), numticks=most_ticks))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(
        FuncFormatter(lambda value, _: power_of_ten(math.log10(value)) if raised and not narrow else f"{value:g}")
    )


def tolerance_line(axes: Axes, tolerance: float, look: dict[str, Any] = DASHED) -> Entries:
    """Draws it if it lies within the curves' own range, or just beyond. Farther off, it would squeeze them."""
    low, high = axes.get_ylim()
    room = min(TOLERANCE_REACH, (high / low) ** TOLERANCE_ROOM) if low > 0 else 1
    return [(axes.axhline(tolerance, **look), "tolerance")] if low / room <= tolerance <= high * room else []


def scale_to_fit(axes: Axes, values: Array) -> None:
    """Takes a logarithmic scale for positive values that span several powers of ten."""
    known = values[np.isfinite(values) & (values != 0)]
    if len(known) and 0 < WORTH_A_LOG_SCALE * known.min() < known.max():
        log_scale(axes)


def name_for_metric(metric: str, position: int) -> str:
    """Gives a figure's name that is safe as that of a file."""
    return f"metric-{metric if re.fullmatch(r'[a-z][a-z0-9_]{0,39}', metric) else position}"


def power_of_ten(exponent: float) -> str:
    return "10" + str(round(exponent)).translate(_RAISED)
