"""report.html: one file that needs no network and runs no script."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from agent.errors import counted, name_agents
from agent.links.effects import OPTION_SETTINGS
from agent.links.effects.bandwidth import UNLIMITED
from consensim.analysis.status import Status
from consensim.reports.answer import ShownTable, answer_tables, traffic_table
from consensim.reports.charts import run as run_charts
from consensim.reports.charts import stress as stress_charts
from consensim.reports.charts import sweep as sweep_charts
from consensim.reports.charts.network import link_rows
from consensim.reports.rendering import USUAL_LAYOUT, FigureOptions, Layout, render_all
from consensim.reports.stress_tables import check_table, counterexample_table, outcome_table
from consensim.reports.style import Chart
from consensim.reports.wording import (
    caveat_of,
    headline_figures,
    key_in_words,
    number,
    owner_in_words,
    sweep_table,
)
from consensim.results.documents import StoredEvent, StressSummary
from consensim.results.run_data import RunData
from consensim.results.sweep.data import SweepData, label
from scenarios.export import SCENARIO_FILE
from scenarios.tables.ids import natural_key

MOST_ROWS = 500
MOST_CHARACTERS = 50_000

_TEMPLATES = Environment(
    loader=PackageLoader("consensim.reports"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


@dataclass(frozen=True)
class Page:
    about: str
    charts: list[Chart]  # the most telling one first
    tables: list[ShownTable]
    setup: list[list[str]]  # the costs and the changed settings, each as a name and a text
    numbers: list[tuple[str, str]] = field(default_factory=list)
    events: list[StoredEvent] = field(default_factory=list)
    answers: list[ShownTable] = field(default_factory=list)  # these come before the figures
    # The verdict's heading, and the status whose colour it has. By default both are the status.
    heading: tuple[str, str] | None = None


def render_report(
    page: Page, summary: Mapping[str, Any], scenario: str, figure_options: FigureOptions
) -> tuple[bytes, dict[str, bytes]]:
    """report.html, and the figures by path."""
    files: dict[str, bytes] = {}
    figures = []
    charts = [chart for chart in page.charts if chart.in_report]
    for chart, rendered in zip(charts, render_all(charts, figure_options), strict=True):
        files |= {f"figures/{chart.name}.{kind}": content for kind, content in rendered.items()}
        figures.append((chart, _address(files[f"figures/{chart.name}.svg"])))
    if len(scenario) > MOST_CHARACTERS:
        scenario = f"{scenario[:MOST_CHARACTERS]}\n… and more, in {SCENARIO_FILE}"
    text = _TEMPLATES.get_template("report.html").render(
        summary=summary,
        caveat=caveat_of(summary),
        figures=figures,
        scenario=scenario,
        most_rows=MOST_ROWS,
        formats=figure_options.formats,
        **vars(page),
    )
    return text.encode(errors="replace"), files


def notebook_card(message: str, charts: list[Chart]) -> str:
    figures = [(chart, _address(chart.figure(final=True).render("svg"))) for chart in charts]
    return _TEMPLATES.get_template("card.html").render(message=message, figures=figures)


def _address(svg: bytes) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"


def run_page(result: RunData, layout: Layout = USUAL_LAYOUT) -> Page:
    summary = result.summary
    links = link_rows(result)
    used = [
        key
        for key, setting in OPTION_SETTINGS.items()
        if any(link.get(key, setting.default) != setting.default for link in links)
    ]
    of_plugins = [key for key in result.context["links"][0] if key not in ("weight", *OPTION_SETTINGS)]
    header = ["link", "weight", *map(key_in_words, used), *of_plugins, "sent", "lost", "mean age (s)"]
    rows = [
        [
            f"{link['source']} → {link['target']}",
            *(_setting(key, link[key]) for key in ("weight", *used)),
            *(label(link.get(key, "")) for key in of_plugins),
            *(f"{link[key]:,}" for key in ("sent", "lost")),
            number(link["mean_age"]),
        ]
        for link in sorted(links, key=lambda link: natural_key(link["source"]))
    ]
    settled = "never" if result.settling_time is None else f"t = {result.settling_time:g} s"
    external = f" An external program computed {name_agents(result.external)}." if result.external else ""
    return Page(
        f"{len(result.agents):,} agents run {summary['algorithm']} for {summary['time']:g} s, "
        f"on the {summary['engine']} engine under the {summary['clock']} clock, with seed {summary['seed']}.{external}",
        run_charts.charts(result, layout.x_axis),
        [*filter(None, [traffic_table(summary)]), ShownTable("Links", "summary.json", header, rows)],
        result.context.get("setup", []),
        [*headline_figures(summary), (f"within {summary['tolerance']:g} from", settled)],
        result.context["events"],
        [*answer_tables(summary), *_binding_tables(result)],
    )


def _setting(key: str, value: float | str | bool) -> str:
    if key == "bandwidth":
        return "unlimited" if value == UNLIMITED else f"{value:,.6g}"
    if key == "self_delay":
        return "yes" if value else "no"
    return value if isinstance(value, str) else number(value)


def _binding_tables(result: RunData) -> list[ShownTable]:
    tables = []
    if "constraint_violation" in result.summary and result.summary["optimum"]:
        binding = result.summary["binding_constraints"]
        rows = [[owner_in_words(each["agent"]), each["constraint"]] for each in binding]
        none = [["–", "None binds: the optimum lies inside them all."]]
        tables.append(
            ShownTable("Constraints that bind at the optimum", "summary.json", ["whose", "constraint"], rows or none)
        )
    return tables


def sweep_page(result: SweepData, layout: Layout) -> Page:
    header, *rows = sweep_table(result)
    seeds = "one seed" if result.summary["seeds"] == 1 else f"{result.summary['seeds']:,} seeds"
    about = f"A sweep over {' and '.join(result.vary) or 'seeds alone'}, with {seeds}."
    outcomes = ShownTable("Outcomes", "sweep.csv", header, rows)
    setup = result.summary.get("setup", [])
    return Page(about, sweep_charts.charts(result, layout), [outcomes], setup, events=result.summary.get("events", []))


def stress_page(summary: StressSummary) -> Page:
    budget = summary["subjects"][0]["budget"]
    about = (
        f"A stress test of {summary['total_runs']:,} runs. One run may have delays of up to {budget['delay']:g} s, "
        f"losses of up to {100 * budget['loss']:g}%, {counted(budget['outages'], 'outage')} and "
        f"{budget['crashes']} crash{'' if budget['crashes'] == 1 else 'es'}. Those last up to {budget['outage']:g} s, "
        f"and begin before t = {budget['within']:g}."
    )
    answers = [table for table in (outcome_table(summary), counterexample_table(summary)) if table.rows]
    checks = [check_table(summary)] if summary["checks"] else []
    repeat = [["repeat the smallest", each["command"]] for each in summary["counterexamples"][:1] if each["command"]]
    heading = None
    if summary["status"] == Status.FINISHED:
        heading = ("Survived", "converged") if summary["survived"] else ("Not survived", "failed")
    setup = [*summary["setup"], *repeat]
    return Page(about, stress_charts.charts(summary), checks, setup, answers=answers, heading=heading)
