"""What the agents found, as tables: the same on the terminal and in a report."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from consensim.reports.wording import coordinate, goal_of, output_in_words, vector

DECIMALS = 8


class ShownTable(NamedTuple):
    title: str
    source: str  # the file that holds it whole
    header: list[str]
    rows: list[list[str]]


def answer_tables(summary: Mapping[str, Any]) -> list[ShownTable]:
    agents = summary["agents"]
    if goal_of(summary) == "targets":
        rows = [[name, vector(agent["x"]), vector(agent["optimum"])] for name, agent in agents.items()]
        return [ShownTable("The answer", "summary.json", ["agent", "at the end", "target"], rows)]
    tables = [_coordinates(summary)] if summary["estimate"] else []
    outputs = [
        [name, output_in_words(agent["output"]), output_in_words(agent["optimal_output"])]
        for name, agent in agents.items()
        if "optimal_output" in agent
    ]
    if outputs:
        tables.append(ShownTable("Outputs", "summary.json", ["agent", "output at the end", "at the optimum"], outputs))
    return tables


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


def traffic_table(summary: Mapping[str, Any]) -> ShownTable | None:
    """None for the results of a release that did not count it."""
    agents = summary["agents"]
    if not all("frames_sent" in agent for agent in agents.values()):
        return None
    has_airtime = any("airtime" in agent for agent in agents.values())
    rows = []
    for name, agent in agents.items():
        counts = (agent[key] for key in ("frames_sent", "bytes_sent", "bytes_to_settle"))
        airtime = [f"{agent['airtime']:.1%}" if "airtime" in agent else "–"] * has_airtime
        rows.append([name, *("–" if count is None else f"{count:,}" for count in counts), *airtime])
    header = ["agent", "frames sent", "bytes sent", "bytes until settled", *["airtime"] * has_airtime]
    return ShownTable("Traffic", "summary.json", header, rows)
