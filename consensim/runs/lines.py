"""A run as text, the same on the terminal and in a report: its verdict, the figures that bear on it, and the answer."""

from collections.abc import Mapping
from typing import Any

from consensim.analysis.verdicts.feature import features_in, subject_of
from consensim.diagnosis.lines import diagnosis_in_words
from consensim.reports.wording import (
    Line,
    ShownTable,
    columns,
    coordinate,
    first_rows,
    number,
    optimum_in_words,
    paragraph,
    traffic_tables,
    vector,
)
from consensim.results.run_data import RunData
from scenarios.goals import Minimiser, Targets, goal_in

DECIMALS = 8
FAR_ABOVE = 3  # times the error at the start, from which a peak is printed


def run_in_words(result: RunData) -> str:
    """Gives what the command prints."""
    summary = result.summary
    parts = [
        paragraph(f"{summary['status']}{caveat_of(result)}: {summary['message']}"),
        *([diagnosis_in_words(diagnosis)] if (diagnosis := summary.get("diagnosis")) else []),
        columns(main_lines(result)),
        *map(first_rows, answer_tables(result)),
    ]
    return "\n\n".join(parts)


def caveat_of(result: RunData) -> str:
    return "".join(feature.caveat(result) for feature in features_in(result))


def main_lines(result: RunData) -> list[Line]:
    """Gives the figures that bear on the verdict."""
    summary = result.summary
    goal = goal_in(summary)
    features = features_in(result)
    subject = subject_of(features)
    lines = []
    if goal.is_a_place:
        whose = f" ({subject})" if any(feature.subject for feature in features) else ""
        lines.append(Line(f"distance to {goal.name}{whose}", number(summary["optimality_error"])))
    if goal is not Targets:
        lines.append(Line(f"distance between {subject}", number(summary["consensus_error"])))
    if goal is Minimiser and not _is_plain(summary):
        lines.append(Line("the optimum's kind", optimum_in_words(summary)))
    if "noise_floor" in summary:
        lines.append(Line("noise floor", number(summary["noise_floor"])))
    return [*lines, *_peak(summary), *(line for feature in features for line in feature.lines(result))]


def further_lines(result: RunData) -> list[Line]:
    """Gives the figures that a report folds away."""
    summary = result.summary
    settled = "never" if result.settling_time is None else f"t = {result.settling_time:g} s"
    lines = [Line(f"within {summary['tolerance']:g} from", settled)]
    if summary.get("cost_gap"):
        lines.append(Line("cost above its minimum", number(summary["cost_gap"])))
    if "bytes_sent" in summary:
        busiest = max(agent["bytes_sent"] for agent in summary["agents"].values())
        lines.append(Line("bytes sent", f"{summary['bytes_sent']:,}, and at most {busiest:,} by one agent"))
    return [*lines, Line("steps", f"{summary['steps']:,} at {summary['steps_per_second']:,.0f} a second")]


def answer_tables(result: RunData) -> list[ShownTable]:
    summary = result.summary
    agents = summary["agents"]
    tables = []
    if goal_in(summary) is Targets:
        rows = [[name, vector(agent["x"]), vector(agent["optimum"])] for name, agent in agents.items()]
        tables.append(ShownTable("The answer", "summary.json", ["agent", "at the end", "target"], rows))
    elif summary["estimate"]:
        tables.append(_coordinates(summary))
    tables += [table for feature in features_in(result) for table in feature.tables(result) if table.rows]
    if any("airtime" in agent for agent in agents.values()):  # a bandwidth limits them
        tables += [table for table in traffic_tables(summary) if table not in tables]
    return tables


def _is_plain(summary: Mapping[str, Any]) -> bool:
    """Whether the optimum needs no remark: it is global, and not known to be one of several."""
    return summary.get("optimum_kind", "global") == "global" and summary.get("optimum_unique") is not False


def _coordinates(summary: Mapping[str, Any]) -> ShownTable:
    names = summary.get("coordinates") or [f"x{axis + 1}" for axis in range(len(summary["estimate"]))]
    columns = {key: dict(zip(names, summary[key], strict=True)) for key in ("estimate", "optimum") if summary[key]}
    for title, key in (("estimate in the data's units", "coefficients"), ("optimum in those", "optimal_coefficients")):
        if summary.get(key):
            columns[title] = summary[key]
    # The data's units may add an intercept.
    every_name = dict.fromkeys(name for column in columns.values() for name in column)
    rows = []
    for name in every_name:
        values = [column.get(name) for column in columns.values()]
        if columns.get("optimum", {}).get(name) == 0:  # so that the zeros of a sparse fit stand out
            values = [None if value is None else round(value, DECIMALS) for value in values]
        rows.append([name, *("–" if value is None else coordinate(value) for value in values)])
    return ShownTable("The answer", "summary.json", ["coordinate", *columns], rows)


def _peak(summary: Mapping[str, Any]) -> list[Line]:
    """A row for an error that rose far above the start's on the way, which the final figures would hide."""
    peak = summary.get("peak_error") or 0.0
    start = summary.get("start_error") or 0.0
    if peak <= FAR_ABOVE * max(start, summary["tolerance"]):
        return []
    return [Line("peak error on the way", f"{peak:.3g} at t = {summary['peak_time']:g}, from {start:.3g} at the start")]
