"""report.html: one file that needs no network and runs no script."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from consensim.reports.rendering import FigureOptions, render_all
from consensim.reports.style import Chart
from consensim.reports.wording import Line, ShownTable
from consensim.results.documents import Diagnosis, StoredEvent
from scenarios.export import SCENARIO_FILE

MAIN_CHARTS = 2
MOST_UNFOLDED_ROWS = 12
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
    """It opens on the verdict, the `lines` and the first charts. All the rest is folded away."""

    about: str
    charts: list[Chart]  # the most telling first
    setup: list[list[str]]  # the costs and the changed settings, each as a name and a text
    lines: list[Line] = field(default_factory=list)
    further_lines: list[Line] = field(default_factory=list)
    main_tables: list[ShownTable] = field(default_factory=list)  # unless they are long, these are not folded either
    tables: list[ShownTable] = field(default_factory=list)
    opening_table: ShownTable | None = None  # where that is the result, it comes before the charts
    notes: list[str] = field(default_factory=list)  # on that table
    sections: list[tuple[str, str]] = field(default_factory=list)  # each a title and a paragraph
    events: list[StoredEvent] = field(default_factory=list)
    diagnosis: Diagnosis | None = None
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
        main_figures=figures[:MAIN_CHARTS],
        further_figures=figures[MAIN_CHARTS:],
        most_unfolded_rows=MOST_UNFOLDED_ROWS,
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
