"""report.html: one file that needs no network and runs no script."""

import base64
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from consensim.reports.network_charts import link_rows
from consensim.reports.style import Chart
from consensim.results.drawable import Drawable
from consensim.results.folder import Folder
from consensim.results.result import Result
from consensim.results.sweep_result import SweepResult
from consensim.wording import headline_figures, number, sweep_table
from scenarios.export import SCENARIO_FILE
from scenarios.ids import natural_key

MOST_ROWS, MOST_CHARACTERS = 500, 50_000

_TEMPLATES = Environment(
    loader=PackageLoader("consensim.reports"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def write_report(result: Drawable, folder: Folder) -> None:
    figures = []
    for chart in result._charts():
        picture = chart.figure()
        # Not PDF: embedding its fonts takes longer than all the rest.
        drawn = {f"figures/{chart.name}.{kind}": picture.render(kind) for kind in ("svg", "png")}
        for name, content in drawn.items():
            if not folder.is_foreign(name):
                folder.write(name, content)
        figures.append((chart, _address(drawn[f"figures/{chart.name}.svg"])))
    scenario = (folder.path / SCENARIO_FILE).read_text("utf-8", errors="replace")
    if len(scenario) > MOST_CHARACTERS:
        scenario = f"{scenario[:MOST_CHARACTERS]}\n… and more, in {SCENARIO_FILE}"
    assert isinstance(result, Result | SweepResult)
    parts = _run_parts(result) if isinstance(result, Result) else _sweep_parts(result)
    page = _TEMPLATES.get_template("report.html").render(
        summary=result.summary, figures=figures, scenario=scenario, most_rows=MOST_ROWS, **parts
    )
    folder.write("report.html", page.encode(errors="replace"))


def notebook_card(message: str, charts: list[Chart]) -> str:
    figures = [(chart, _address(chart.figure().render("svg"))) for chart in charts]
    return _TEMPLATES.get_template("card.html").render(message=message, figures=figures)


def _address(svg: bytes) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"


def _run_parts(result: Result) -> dict[str, Any]:
    summary = result.summary
    header = ["link", "weight", "delay (s)", "jitter (s)", "loss", "sent", "lost", "mean age (s)"]
    rows = [
        [
            f"{link['source']} → {link['target']}",
            *(number(link[key]) for key in ("weight", "delay", "jitter", "loss")),
            *(f"{link[key]:,}" for key in ("sent", "lost")),
            number(link["mean_age"]),
        ]
        for link in sorted(link_rows(result), key=lambda link: natural_key(link["source"]))
    ]
    settled = "never" if result.settling_time is None else f"t = {result.settling_time:g} s"
    return {
        "about": f"{len(result.agents):,} agents run {summary['algorithm']} for {summary['time']:g} s, "
        f"on the {summary['engine']} engine under the {summary['clock']} clock, with seed {summary['seed']}.",
        "numbers": [*headline_figures(summary), (f"within {summary['tolerance']:g} from", settled)],
        "events": result.context["events"],
        "table": ("Links", "summary.json", header, rows),
    }


def _sweep_parts(result: SweepResult) -> dict[str, Any]:
    header, *rows = sweep_table(result)
    seeds = result.summary["seeds"]
    return {
        "about": f"A sweep over {' and '.join(result.vary) or 'seeds alone'}, with {seeds:,} seed{'s' * (seeds > 1)}.",
        "numbers": [],
        "events": [],
        "table": ("Outcomes", "sweep.csv", header, rows),
    }
