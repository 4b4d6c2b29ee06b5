"""An analysis's report: the stability chart, the eigenvalues, and the decay of a kick."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm

from consensim.reports.geometry import FAINT, INK, PALETTE
from consensim.reports.pages import Page
from consensim.reports.style import DASHED, FAINT_DASHES, Chart, Entries, legend, log_scale
from consensim.reports.wording import key_in_words
from consensim.stability.documents import AnalysisContext, AnalysisSummary
from consensim.stability.lines import main_lines, verdict_of

STABLE, UNSTABLE = PALETTE[0], PALETTE[4]
DOT_POINTS = 4
CIRCLE_POINTS = 361
# In the plane of rates, fast eigenvalues would squeeze the slow ones:
FASTEST_SHOWN = 15  # times the rate
FEWEST_SHOWN = 4
UNSTABLE_DEPTH = 1.0  # times the best rate. Charts cut lower rates off there, or they would hide the stable part.
PALE = 0.01  # of the best rate. Colours go by the logarithm from there on, so that slow parts still show.
ROOM = 1.15
RATE = "rate (1/s)"


def analysis_page(summary: AnalysisSummary, context: AnalysisContext) -> Page:
    about = (
        f"An analysis of {summary['algorithm']} on {context['agents']:,} agents, at a step of {summary['step']:g} s."
    )
    heading = verdict_of(summary).capitalize(), "converged" if summary["stable"] else "failed"
    return Page(about, _charts(summary, context), context["setup"], lines=main_lines(summary), heading=heading)


def _charts(summary: AnalysisSummary, context: AnalysisContext) -> list[Chart]:
    charts = []
    if len(summary["vary"]) == 1:
        caption = "It is stable where the rate is above zero."
        charts.append(Chart("rate", "The rate over the range", caption, partial(_rate_curve, summary, context)))
    if len(summary["vary"]) == 2:
        caption = "Blue is stable and red is not. The line is the edge of stability, and the star is the fastest point."
        charts.append(Chart("stability", "Stability chart", caption, partial(_stability_chart, summary, context)))
    if context["eigenvalues"]:
        which = "All eigenvalues" if context["are_all_eigenvalues"] else "The leading eigenvalues"
        caption = (
            f"{which}, without the neutral ones. The step is stable if they lie inside the circle."
            if summary["is_iterative"]
            else "The slowest that are not neutral, each as ln(λ) / h. The step is stable if they lie left of the line."
        )
        charts.append(Chart("eigenvalues", "Eigenvalues of the step", caption, partial(_eigenvalues, summary, context)))
    if np.count_nonzero(context["kick_sizes"]) > 1:
        caption = "How fast a copy that had a small kick still moves, against one that had none."
        charts.append(Chart("kick", "The decay of a kick", caption, partial(_kick, summary, context)))
    caption = "λ₂ is the least real part among those that are not zero."
    return [*charts, Chart("laplacian", "Eigenvalues of the Laplacian", caption, partial(_laplacian, summary))]


def _eigenvalues(summary: AnalysisSummary, context: AnalysisContext, axes: Axes) -> None:
    eigenvalues = np.array(context["eigenvalues"]) @ [1, 1j]
    is_stable = np.abs(eigenvalues) < 1
    if summary["is_iterative"]:
        points = eigenvalues
        circle = np.exp(2j * np.pi * np.linspace(0, 1, CIRCLE_POINTS))
        axes.plot(circle.real, circle.imag, **FAINT_DASHES)
        axes.set(xlabel="real part", ylabel="imaginary part")
        axes.set_aspect("equal", "datalim")
    else:
        points = np.log(eigenvalues[eigenvalues != 0]) / summary["step"]
        slow_ones = int((points.real > -FASTEST_SHOWN * abs(summary["rate"] or 0)).sum())
        points = points[: max(FEWEST_SHOWN, slow_ones)]
        points = np.append(points, points.conj())  # a cut may have parted a pair
        is_stable = points.real < 0
        axes.axvline(0, **FAINT_DASHES)
        axes.set(xlabel="growth (1/s)", ylabel="frequency (rad/s)")
    for chosen, colour in ((is_stable, STABLE), (~is_stable, UNSTABLE)):
        axes.plot(points.real[chosen], points.imag[chosen], "o", color=colour, markersize=DOT_POINTS)
    ring = axes.plot(points.real[:1], np.abs(points.imag[:1]), "o", color=INK, fillstyle="none", ms=2.5 * DOT_POINTS)
    legend(axes, [(ring[0], "sets the rate")])


def _kick(summary: AnalysisSummary, context: AnalysisContext, axes: Axes) -> None:
    times, sizes = np.array(context["kick_times"]), np.array(context["kick_sizes"])
    sizes[sizes == 0] = np.nan
    entries: Entries = [(axes.plot(times, sizes, color=STABLE)[0], "measured")]
    if (rate := summary["rate"]) is not None:
        late = slice(context["kick_fitted_from"], None)
        height = np.nanmedian(np.log(sizes[late]) + rate * times[late])  # only the slope is predicted
        name = "predicted" if summary["kind"] == "linearised" else "fitted"
        entries.append(
            (
                axes.plot(times, np.exp(np.maximum(height - rate * times, np.log(np.nanmin(sizes)))), **DASHED)[0],
                f"{name} rate",
            )
        )
    log_scale(axes)
    axes.set(xlabel="time since the kick (s)", ylabel="relative move")
    legend(axes, entries)


def _laplacian(summary: AnalysisSummary, axes: Axes) -> None:
    real, imaginary = np.array(summary["graph"]["eigenvalues"]).T
    axes.plot(real, imaginary, "o", color=STABLE, markersize=DOT_POINTS)
    axes.set(xlabel="real part", ylabel="imaginary part")
    if (lambda2 := summary["graph"]["lambda2"]) is not None:
        legend(axes, [(axes.axvline(lambda2, **FAINT_DASHES), "λ₂")])


def _rate_curve(summary: AnalysisSummary, context: AnalysisContext, axes: Axes) -> None:
    (key,), (values,) = summary["vary"], context["grid"]
    rates = np.array(context["rates"], dtype=float)
    axes.plot(values, rates, ".-", color=STABLE)
    axes.axhline(0, color=FAINT, linewidth=0.8)
    entries: Entries = []
    if (best_rate := summary["best_rate"]) is not None and not isinstance(best := summary["best"], dict | None):
        entries.append((axes.plot([best], [best_rate], "*", color=INK, markersize=10)[0], "fastest"))
        axes.set_ylim(max(ROOM * min(0, np.nanmin(rates)), -UNSTABLE_DEPTH * best_rate), ROOM * best_rate)
    if summary["limit"] is not None:
        entries.append((axes.axvline(summary["limit"], **DASHED), "limit"))
    axes.set(xlabel=key_in_words(key), ylabel=RATE)
    legend(axes, entries)


def _stability_chart(summary: AnalysisSummary, context: AnalysisContext, axes: Axes) -> None:
    across, up = context["grid"]
    rates = np.array(context["rates"], dtype=float).reshape(len(across), len(up)).T
    top = summary["best_rate"] or 1.0
    bottom = -UNSTABLE_DEPTH * top
    rates = np.nan_to_num(rates, nan=bottom)
    norm = SymLogNorm(PALE * top, vmin=bottom, vmax=top)
    mesh = axes.pcolormesh(across, up, rates, cmap="RdBu", norm=norm, shading="nearest", rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label=RATE, extend="min", format="%g")
    if rates.min() < 0 < rates.max():
        axes.contour(across, up, rates, levels=[0], colors=INK, linewidths=1.3)
    if isinstance(best := summary["best"], dict):
        axes.plot(*best.values(), "*", color="white", markeredgecolor=INK, markersize=11, clip_on=False)
    names = [key_in_words(key) for key in summary["vary"]]
    axes.set(xlabel=names[0], ylabel=names[1], xlim=(across[0], across[-1]), ylim=(up[0], up[-1]))
