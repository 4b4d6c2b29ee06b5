"""The page's heading, and the status bar under it."""

import html
import time

from consensim.diagnosis.lines import commands_of
from consensim.engines.mqtt.link_requests import as_written
from consensim.live.recording import Recording, ShownSample
from consensim.live.situation import Outlook, Situation
from consensim.reports.wording import margin_in_words, number, requirement_in_words
from consensim.results.commands import Invocation
from consensim.results.status import FAILURES, Status
from scenarios.goals import Agreement, Targets, goal_in

QUIET_SECONDS = 30  # without a sample, after which the run may have been killed
COLOURS = {Outlook.OPEN: "#8A8A8A", Outlook.GOOD: "#0072B2", Outlook.DOUBTFUL: "#E69F00", Outlook.BAD: "#D55E00"}
TINT = "1A"  # the opacity of the bar's background, in hexadecimal
OUTLOOKS = {
    Status.CONVERGED: Outlook.GOOD,
    Status.TRACKING: Outlook.GOOD,
    Status.DIVERGED: Outlook.BAD,
    Status.VIOLATED: Outlook.BAD,
    Status.FAILED: Outlook.BAD,
}


def heading(recording: Recording, now: ShownSample | None, happening: Situation | None, remarks: list[str]) -> str:
    """Gives it as HTML. The `remarks` follow the sentence on how things stand."""
    summary = recording.summary
    outlook, words = _standing(recording, happening)
    about = f"{len(recording.agents):,} agents run {summary['algorithm']}"
    status = summary.get("status", "running" if now else "starting")
    lateness = "" if recording.finished else recording.lateness
    figures = _figures(recording, now) if now else ""
    return status_bar(summary["name"], about, outlook, status, figures, " ".join([words, *remarks]), lateness)


def status_bar(name: str, about: str, outlook: Outlook, status: str, figures: str, words: str, note: str = "") -> str:
    """Gives those texts as HTML."""
    name, about, status, figures, words, note = map(html.escape, (name, about, status, figures, words, note))
    colour = COLOURS[outlook]
    return (
        f'<span style="font-size:20px;font-weight:600">{name}</span> &ensp;{about}'
        f'<div class="bar {outlook.name.lower()}" style="border-left:6px solid {colour};background:{colour}{TINT};'
        'padding:2px 8px;font-size:15px;min-height:4.3em">'  # room for three lines, so that the buttons keep still
        f'<b class="status">{status}</b> &ensp;<span class="figures">{figures}</span>'
        f'<br>{words}<div style="font-size:12px;color:#555">{note}</div></div>'
    )


def _standing(recording: Recording, happening: Situation | None) -> Situation:
    summary = recording.summary
    if recording.finished:
        diagnosis = summary.get("diagnosis")
        found = [diagnosis["message"], *commands_of(diagnosis)[:1]] if diagnosis else []
        if not diagnosis and summary["status"] in FAILURES:
            found = [how_to_diagnose(recording)]
        return Situation(OUTLOOKS.get(summary["status"], Outlook.DOUBTFUL), " ".join([summary["message"], *found]))
    if time.monotonic() - recording.grew_at > QUIET_SECONDS:
        words = f"No sample has come for over {QUIET_SECONDS} s. The run is slow, or was killed."
        return Situation(Outlook.DOUBTFUL, words)
    if breached := [each for each in summary.get("requirements", ()) if each.get("first_breach") is not None]:
        words = f"The requirement {requirement_in_words(breached[0])} was {margin_in_words(breached[0])}."
        return Situation(Outlook.BAD, f"{words} {happening.words if happening else ''}")
    if summary["clock"] != "realtime":
        return Situation(Outlook.OPEN, "Links can be changed only under --clock realtime.")
    if happening is None:
        return Situation(Outlook.OPEN, "The agents' processes are starting.")
    if happening.outlook in (Outlook.DOUBTFUL, Outlook.BAD):
        return happening._replace(words=f"{happening.words} {how_to_diagnose(recording)}")
    return happening


def how_to_diagnose(recording: Recording) -> str:
    """What has been set by hand becomes events at t = 0, since the folder's scenario does not hold it."""
    by_hand = [event for event in recording.events if event["until"] == event["at"] and event.get("links")]
    every_link = len(recording.summary["links"])
    events = [
        {"link": link, "at": 0, **as_written(event["settings"])}
        for event in by_hand
        for link in (["*"] if len(event["links"]) == every_link else map(" -> ".join, event["links"]))
    ]
    settings = {"events": [*recording.written_events, *events]} if events else {}
    return f"To find the cause: {Invocation.of_folder(recording.folder).command('run', settings)}"


def _figures(recording: Recording, now: ShownSample) -> str:
    goal = goal_in(recording.summary)
    parts = [f"t = {now.time:.1f} of {recording.summary['time']:g} s"]
    if goal is not Agreement:
        parts.append(f"{number(now.optimality_error, '.1e')} from {goal.name}")
    if goal is not Targets:
        parts.append(f"{number(now.consensus_error, '.1e')} apart")
    return " · ".join(parts)
