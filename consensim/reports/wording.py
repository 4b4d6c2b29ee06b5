"""Results as text, the same on the terminal and in a report."""

import json
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from agent.errors import join_some, name_agents
from consensim.solver.optimum import KIND_IN_WORDS
from scenarios.keys import split_key, units_of
from scenarios.tables.quantities import BITS, SECONDS

OUTPUT_DECIMALS = 9  # which hides the rounding in an output of zero
MOST_IN_A_LINE = 3  # coordinates
KEY_NAMES = {
    "algorithm.name": "algorithm",
    "algorithm.alpha": "α",
    "algorithm.beta": "β",
    "algorithm.rho": "ρ",
    "algorithm.sigma0": "initial σ",
    "graph.range": "range",
    "graph.size": "agents",
    "graph.degree": "links per agent",
    "links.loss": "packet loss",
    "links.burst": "burst length",
    "problem.l1": "L1 weight λ",
    "run.step": "Euler step",
}
ALGORITHM = "algorithm.name"
MOST_PRINTED_ROWS = 40
LINE_WIDTH = 100
Align = Callable[[str, int], str]
AS_LIKELY_ROUNDING = 1e-15
WRITTEN_OUT = (1e-4, 1e6)  # the sizes that get no power of ten
MOST_IN_A_VECTOR = 6


class Line(NamedTuple):
    """One figure, with its unit."""

    name: str
    text: str


class ShownTable(NamedTuple):
    title: str
    source: str  # the file that holds it whole
    header: list[str]
    rows: list[list[str]]


def vector(values: list[float] | None) -> str:
    if values is None:
        return "none"
    return f"[{join_some([coordinate(value) for value in values], MOST_IN_A_LINE)}]"


def coordinate(value: float) -> str:
    if abs(value) < AS_LIKELY_ROUNDING:
        value = 0.0
    return f"{value:.8f}" if WRITTEN_OUT[0] <= abs(value) < WRITTEN_OUT[1] or value == 0 else f"{value:.6e}"


def key_in_words(key: str) -> str:
    if not key:
        return ""
    parts = split_key(key)
    whose = f" of {parts[0][:-1]} {parts[1]}" if parts[0] in ("agents", "events") and len(parts) > 2 else ""
    name = KEY_NAMES.get(key, parts[-1].replace("_", " "))
    unit = " (s)" if units_of(key) is SECONDS else " (bit/s)" if units_of(key) is BITS else ""
    return f"{name}{whose}{unit}"


def setting_in_words(key: str, value: Any) -> str:
    name = key_in_words(key)
    if unit := re.search(r" \((s|bit/s)\)$", name):
        return f"{name[: unit.start()]} {label(value)}{'' if isinstance(value, str) else ' ' + unit[1]}"
    return f"{name} {label(value)}"


def settings_in_words(settings: Mapping[str, Any]) -> str:
    """An algorithm goes by its name alone."""
    return ", ".join(
        label(value) if key == ALGORITHM else setting_in_words(key, value) for key, value in settings.items()
    )


def number(value: float | None, style: str = ".3g") -> str:
    return "–" if value is None or np.isnan(value) else format(value, style)


def optimum_in_words(summary: Mapping[str, Any]) -> str:
    return KIND_IN_WORDS[summary["optimum_kind"]] + ("; not unique" if summary["optimum_unique"] is False else "")


def output_in_words(output: float | list[float] | None) -> str:
    """The output of a dispatch is a number, and that of an allocation is a vector."""
    if isinstance(output, list):
        return f"[{join_some([number(each, '.6g') for each in output], MOST_IN_A_VECTOR)}]"
    return number(None if output is None else round(output, OUTPUT_DECIMALS) + 0.0, ".6g")


def label(value: Any) -> str:
    """A varied value as text."""
    if isinstance(value, float):
        return f"{value:.10g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def requirement_in_words(requirement: Mapping[str, Any]) -> str:
    return f"{requirement['name']} ({requirement['holds']})" if requirement["name"] else str(requirement["holds"])


def margin_in_words(requirement: Mapping[str, Any]) -> str:
    """Such as "breached from t = 2, with the margin -0.3 at t = 2.5, by agents 1, 4"."""
    if requirement["at"] is None:
        return "never judged"
    outcome = "met" if requirement["met"] else f"breached from t = {requirement['first_breach']:g}"
    margin = "no finite margin" if requirement["margin"] is None else f"the margin {requirement['margin']:.3g}"
    agents = f", by {name_agents(requirement['agents'])}" if requirement["agents"] else ""
    return f"{outcome}, with {margin} at t = {requirement['at']:g}{agents}"


def traffic_tables(summary: Mapping[str, Any]) -> list[ShownTable]:
    """There is none for the results of a release that did not count it."""
    agents = summary["agents"]
    if not all("frames_sent" in agent for agent in agents.values()):
        return []
    has_airtime = any("airtime" in agent for agent in agents.values())
    rows = []
    for name, agent in agents.items():
        counts = (agent[key] for key in ("frames_sent", "bytes_sent", "bytes_to_settle"))
        airtime = [f"{agent['airtime']:.1%}" if "airtime" in agent else "–"] * has_airtime
        rows.append([name, *("–" if count is None else f"{count:,}" for count in counts), *airtime])
    header = ["agent", "frames sent", "bytes sent", "bytes until settled", *["airtime"] * has_airtime]
    return [ShownTable("Traffic", "summary.json", header, rows)]


def columns(rows: Sequence[Sequence[str]], align: Align = str.ljust) -> str:
    """`align` is for all columns but the first."""
    first_width, *widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(["", first.ljust(first_width), *map(align, others, widths)]) for first, *others in rows)
    return "\n".join(line.rstrip() for line in lines)


def paragraph(text: str) -> str:
    return "\n".join(
        textwrap.fill(line, LINE_WIDTH, break_on_hyphens=False, break_long_words=False) for line in text.split("\n")
    )


def first_rows(table: ShownTable, align: Align = str.rjust) -> str:
    """Gives as much of a table as the terminal shows."""
    text = columns([table.header, *table.rows[:MOST_PRINTED_ROWS]], align)
    left_out = len(table.rows) - MOST_PRINTED_ROWS
    return f"{text}\n  ... and {left_out:,} more in {table.source}" if left_out > 0 else text


def listed(items: list[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"
