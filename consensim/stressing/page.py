"""A stress test's report: the digraph with its weak points, and the errors of the counterexamples."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from agent.errors import counted
from consensim.reports.geometry import (
    BEND,
    CROWDED_SIZE,
    FAINT,
    FEW_NODES,
    FLOOR,
    INK,
    LABEL_OFFSET,
    NODE_AREA,
    PALETTE,
    layout,
)
from consensim.reports.pages import Page
from consensim.reports.style import DASHED, NODE_LETTERS, Chart, Entries, colours, legend, log_scale, short
from consensim.results.status import Status
from consensim.stressing.documents import StressCheck, StressSubject, StressSummary
from consensim.stressing.lines import check_table, checks_of, counterexample_table, name_of, outcome_table
from scenarios.graphs.link_table import name_link

MOST_SUBJECTS = 8
MOST_LAID_OUT = 150  # laying out more takes too long, and shows nothing
HEADROOM = 1e4  # above the start, beyond which a run that diverges leaves by the top
# From the worst. A part has the first that one of its faults led to.
COLOURS = {"failed": PALETTE[4], "slow": PALETTE[1], "survived": PALETTE[0], "not tried": "#CCCCCC"}
NAME_POINTS = 9
CROWDED_NAME_POINTS = 4.5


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
    return Page(about, _charts(summary), setup, main_tables=answers, tables=checks, heading=heading)


def _charts(summary: StressSummary) -> list[Chart]:
    drawn = []
    tested = [subject for subject in summary["subjects"] if checks_of(summary, subject)]
    for position, subject in enumerate(tested[:MOST_SUBJECTS], start=1):
        suffix = f"-{position}" if position > 1 else ""
        if len(subject["agents"]) <= MOST_LAID_OUT:
            caption = (
                "The colour is the worst outcome of a single fault there. Dashed links and square agents are critical: "
                "without one, the network falls apart. The weakest link and agent are drawn larger."
            )
            draw = partial(_weak_points, subject, checks_of(summary, subject))
            drawn.append(Chart(f"weak-points{suffix}", f"Weak points of {name_of(subject)}", caption, draw))
        if any(each["settings"] == subject["settings"] for each in summary["counterexamples"]):
            caption = "The farthest agent from its goal. The numbers are those of the table. × marks a divergence."
            draw = partial(_errors, summary, subject)
            drawn.append(Chart(f"counterexamples{suffix}", f"Counterexamples for {name_of(subject)}", caption, draw))
    return drawn


def _worst(checks: list[StressCheck], key: str) -> dict[Any, str]:
    """Gives the worst outcome that counts, by link or by agent."""
    counting = [(check.get(key), check["outcome"]) for check in checks if check["counts"]]
    return dict(sorted(counting, key=lambda pair: -list(COLOURS).index(pair[1])))


def _weak_points(subject: StressSubject, checks: list[StressCheck], axes: Axes) -> None:
    ids = subject["agents"]
    pairs = [(source, target) for source, target in subject["links"]]
    places = layout(ids, pairs, subject["positions"], stretch=1.5)
    size = 1.0 if len(ids) <= FEW_NODES else CROWDED_SIZE
    of_links, of_agents = _worst(checks, "link"), _worst(checks, "agent")
    weakest_link, weakest_agent = (
        point and point["name"] for point in (subject["weakest_link"], subject["weakest_agent"])
    )
    for pair in pairs:
        name = name_link(pair)
        arrow = FancyArrowPatch(
            *(tuple(places[end]) for end in pair),
            arrowstyle="-|>",
            connectionstyle=f"arc3,rad={BEND * (pair[::-1] in pairs)}",
            color=COLOURS[of_links.get(name, "not tried")],
            linestyle="--" if name in subject["critical_links"] else "-",
            linewidth=3 * size**0.5 if name == weakest_link else 1.1 * size * (1 + (size < 1 and name in of_links)),
            mutation_scale=13 * size,
            shrinkA=12 * size,
            shrinkB=12 * size,
            zorder=1 + (name in of_links),
        )
        axes.add_patch(arrow)
    for name, (x, y) in places.items():
        area = NODE_AREA * size**2 * (2 if name == weakest_agent else 1)
        marker = "s" if name in subject["critical_agents"] else "o"
        axes.scatter(x, y, s=area, marker=marker, color=COLOURS[of_agents.get(name, "not tried")], zorder=3)
        is_inside = len(name) <= 2
        text: dict[str, Any] = {
            "ha": "center",
            "va": "center",
            "fontsize": NAME_POINTS if size == 1 else CROWDED_NAME_POINTS,
            "zorder": 4,
        }
        ink = "white" if is_inside and name in of_agents else INK
        axes.text(x, y + (0 if is_inside else LABEL_OFFSET * size), short(name, NODE_LETTERS), color=ink, **text)
    shown = {
        *(of_links.get(name_link(pair), "not tried") for pair in pairs),
        *(of_agents.get(name, "not tried") for name in ids),
    }
    axes.set(xlim=(-1.75, 1.75), ylim=(-1.25, 1.3))
    axes.set_aspect("equal" if subject["positions"] else "auto")
    axes.set_axis_off()
    legend(axes, [(Line2D([], [], color=colour, lw=3), word) for word, colour in COLOURS.items() if word in shown])


def _errors(summary: StressSummary, subject: StressSubject, axes: Axes) -> None:
    baseline = subject["baseline"] or {}
    times, errors = np.array(baseline["curve"], dtype=float).T
    entries: Entries = [(axes.plot(times, np.maximum(errors, FLOOR), color=FAINT)[0], "no added fault")]
    ceiling = HEADROOM * max(np.nanmax(errors), baseline["tolerance"])
    numbered = enumerate(summary["counterexamples"], start=1)
    own = [(position, each) for position, each in numbered if each["settings"] == subject["settings"] and each["curve"]]
    for (position, example), colour in zip(own, colours(len(own)), strict=True):
        times, errors = np.array(example["curve"], dtype=float).T
        errors = np.clip(errors, FLOOR, ceiling)
        entries.append((axes.plot(times, errors, color=colour)[0], f"{position}: {example['status']}"))
        if example["status"] == "diverged":
            axes.plot(times[-1], errors[-1], "x", color=colour)
    entries.append((axes.axhline(baseline["tolerance"], **DASHED), "tolerance"))
    log_scale(axes)
    axes.set(xlabel="time (s)", ylabel="distance")
    legend(axes, entries)
