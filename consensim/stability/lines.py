"""An analysis as text, the same on the terminal and in a report."""

from collections.abc import Sequence

from agent.errors import counted
from consensim.reports.wording import Line, columns, number, paragraph
from consensim.stability.documents import AnalysisSummary, Rates, Surveyed

FIGURE = ".6g"
MEASURED_FIGURE = ".3g"
NO_SWING = 1e-6  # of the rate. A smaller frequency is rounding.


def analysis_in_words(summary: AnalysisSummary) -> str:
    """Gives what the command prints."""
    return f"{paragraph(f'{verdict_of(summary)}: ' + summary['message'])}\n\n{columns(main_lines(summary))}"


def verdict_of(summary: AnalysisSummary) -> str:
    return "stable" if summary["stable"] else "not stable"


def finding_in_words(rates: Rates, *, is_iterative: bool) -> str:
    rate, factor = rates["rate"], rates["factor"]
    if rate is None or factor is None:
        return f"No rate could be measured, because {rates['reason']}."
    change = "dies away" if rate > 0 else "grows"
    speed = f"by the factor {factor:.6g} a step" if is_iterative else f"at the rate {abs(rate):.3g} a second"
    if factor == 1:
        change, speed = "neither grows", "nor dies away"
    if rates["reason"]:
        return f"A small kick {change} {speed}. That is measured, and not predicted, because {rates['reason']}."
    return f"Near the rest point a disturbance {change} {speed}, and a small kick bears that out."


def survey_in_words(surveyed: Surveyed, carried: Sequence[Sequence[float]]) -> str:
    """`carried` has the stable values at which the run itself came to no rest."""
    keys = " and ".join(surveyed["vary"])
    best, limit = surveyed["best"], surveyed["limit"]
    if best is None:
        return f"No value of {keys} that was tried is stable."
    if isinstance(best, dict):
        sentences = [f"On the chart's grid it is fastest at {_point_in_words(best)}."]
    elif limit is None:
        sentences = [f"The whole range of {keys} is stable, and {best:.4g} is fastest."]
    else:
        sentences = [
            f"It is stable {'up' if limit >= best else 'down'} to {keys} = {limit:.4g}, and fastest at {best:.4g}."
        ]
    if carried:
        first = _point_in_words(dict(zip(surveyed["vary"], carried[0], strict=True)))
        sentences.append(f"At some stable values, such as {first}, the run does not get to rest from its own start.")
    return " ".join(sentences)


def main_lines(summary: AnalysisSummary) -> list[Line]:
    style = FIGURE if summary["kind"] == "linearised" else MEASURED_FIGURE
    lines = [
        Line(
            "rate",
            f"{number(summary['rate'], style)} a second, or the factor {number(summary['factor'], FIGURE)} a step",
        )
    ]
    if summary["kind"] == "linearised":
        lines += _predicted_lines(summary)
    if continuous := summary["continuous"]:
        how = "the flow" if continuous["method"] == "flow" else "with a refined step, the run"
        text = f"{how} ends {continuous['status']}"
        if continuous["status"] != continuous["status_at_the_step"]:
            text += f", and at the step of {summary['step']:g} s the run ends {continuous['status_at_the_step']}"
        lines.append(Line("in continuous time", text))
        if continuous["step_error"] is not None:
            lines.append(Line("Euler's error at the end", number(continuous["step_error"])))
    if summary["limit"] is not None:
        lines.append(Line(f"limit of {next(iter(summary['vary']))}", number(summary["limit"], style)))
    if (best := summary["best"]) is not None:
        where = _point_in_words(best) if isinstance(best, dict) else number(best, style)
        lines.append(Line("fastest at", f"{where}, with the rate {number(summary['best_rate'], style)} a second"))
    return [*lines, Line("λ₂ of the Laplacian", number(summary["graph"]["lambda2"], FIGURE))]


def _predicted_lines(summary: AnalysisSummary) -> list[Line]:
    lines = [Line("measured after a kick", f"{number(summary['measured_rate'], MEASURED_FIGURE)} a second")]
    if (summary["frequency"] or 0) > NO_SWING * abs(summary["rate"] or 0):
        lines.append(Line("frequency", f"{number(summary['frequency'], FIGURE)} radians a second"))
    margin = summary["delay_margin"]
    if margin is None:
        delay = f"no delay up to {summary['delay_searched']:g} s is unstable"
    else:
        delay = f"{margin:g} s, or {counted(round(margin / summary['step']), 'step')}"
    lines.append(Line("delay margin", f"{delay}, near this rest point"))
    if not summary["is_iterative"]:
        limit = summary["step_limit"]
        lines.append(Line("longest stable step", "none was found" if limit is None else f"{limit:{FIGURE}} s"))
    modes = summary["neutral_modes"]
    moving = f"{modes} that move{'s' * (modes == 1)} x, so a fault can shift where the agents end"
    return [*lines, Line("neutral modes", moving if modes else "none that moves x")]


def _point_in_words(point: dict[str, float]) -> str:
    return ", ".join(f"{key} = {value:.4g}" for key, value in point.items())
