"""What a run's report shows."""

from agent.links.effects import OPTION_SETTINGS
from agent.links.effects.bandwidth import UNLIMITED
from consensim.diagnosis.lines import trial_table
from consensim.reports.pages import Page
from consensim.reports.rendering import USUAL_LAYOUT, Layout
from consensim.reports.wording import ShownTable, key_in_words, label, number, traffic_tables
from consensim.results.run_data import RunData
from consensim.runs.charts.network import link_rows
from consensim.runs.charts.states import run_charts
from consensim.runs.lines import answer_tables, caveat_of, further_lines, main_lines
from scenarios.tables.ids import natural_key


def run_page(result: RunData, layout: Layout = USUAL_LAYOUT) -> Page:
    summary = result.summary
    caveat = caveat_of(result)
    answers = answer_tables(result)
    diagnosis = summary.get("diagnosis")
    trials = [trial_table(diagnosis)] if diagnosis and diagnosis["trials"] else []
    return Page(
        about=f"{len(result.agents):,} agents run {summary['algorithm']} for {summary['time']:g} s, "
        f"on the {summary['engine']} engine under the {summary['clock']} clock, with seed {summary['seed']}.",
        charts=run_charts(result, layout.x_axis),
        setup=result.context.get("setup", []),
        lines=main_lines(result),
        further_lines=further_lines(result),
        diagnosis=diagnosis,
        tables=[
            *trials,
            *answers,
            *(table for table in traffic_tables(summary) if table not in answers),
            _link_table(result),
        ],
        events=result.context["events"],
        heading=(summary["status"].capitalize() + caveat, "failed") if caveat else None,
    )


def _link_table(result: RunData) -> ShownTable:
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
    return ShownTable("Links", "summary.json", header, rows)


def _setting(key: str, value: float | str | bool) -> str:
    if key == "bandwidth":
        return "unlimited" if value == UNLIMITED else f"{value:,.6g}"
    if key == "self_delay":
        return "yes" if value else "no"
    return value if isinstance(value, str) else number(value)
