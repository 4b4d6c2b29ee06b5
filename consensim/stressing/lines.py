"""A stress test as text, the same on the terminal and in a report."""

from collections import Counter
from typing import Any

from consensim.diagnosis.lines import diagnosis_in_words
from consensim.reports.wording import ShownTable, first_rows, number, paragraph, settings_in_words
from consensim.results.documents import Diagnosis
from consensim.stressing.documents import Counterexample, StressCheck, StressSubject, StressSummary

SINGLE_FAULTS = ("delay on one", "late link", "outage", "crash", "link lost", "agent lost")


def stress_in_words(summary: StressSummary) -> str:
    """Gives what the command prints."""
    parts = [paragraph(text) for text in summary["message"].split("\n\n")]
    if (table := outcome_table(summary)).rows:
        parts.append(first_rows(table, str.ljust))
    if commands := [each["command"] for each in summary["counterexamples"] if each["command"]]:
        parts.append(f"Repeat the smallest with:\n  {commands[0]}")
    if diagnosis := smallest_diagnosis(summary):
        parts.append(diagnosis_in_words(diagnosis))
    return "\n\n".join(parts)


def smallest_diagnosis(summary: StressSummary) -> Diagnosis | None:
    return next((each.get("diagnosis") for each in summary["counterexamples"]), None)


def name_of(subject: StressSubject) -> str:
    return settings_in_words(subject["settings"]) or subject["algorithm"]


def checks_of(summary: StressSummary, subject: StressSubject) -> list[StressCheck]:
    return [check for check in summary["checks"] if check["settings"] == subject["settings"]]


def outcome_table(summary: StressSummary) -> ShownTable:
    """It has a row for each subject whose baseline succeeded, if any did."""
    header = ["survived by", "delay", "loss", *SINGLE_FAULTS, "combined"]
    rows = []
    for subject in summary["subjects"]:
        checks = checks_of(summary, subject)
        delay, loss, search = subject["largest_delay"], subject["largest_loss"], subject["search"]
        singles = (Counter(check["outcome"] for check in checks if check["kind"] == kind) for kind in SINGLE_FAULTS)
        sizes = ["–" if delay is None else f"{delay:g} s", "–" if loss is None else f"{100 * loss:g}%"]
        rows.append([name_of(subject), *sizes, *map(_share, singles), _share(search)])
    return ShownTable("What was survived", "summary.json", header, rows if summary["checks"] else [])


def _share(outcomes: Any) -> str:
    possible = outcomes["survived"] + outcomes["slow"] + outcomes["failed"]
    slow = f", {outcomes['slow']} slow" if outcomes["slow"] else ""
    return f"{outcomes['survived']}/{possible}{slow}" if possible else "–"


def counterexample_table(summary: StressSummary) -> ShownTable:
    rows = [
        [str(position), *_whose(summary, each["settings"]), each["fault"], _ending(each), _cause(each)]
        for position, each in enumerate(summary["counterexamples"], start=1)
    ]
    header = ["in counterexamples/", *(["of"] if summary["vary"] else []), "added faults", "ends", "cause"]
    return ShownTable("Counterexamples", "summary.json", header, rows)


def check_table(summary: StressSummary) -> ShownTable:
    has_margins = any(check.get("least_margin") is not None for check in summary["checks"])
    rows = [
        [
            check["fault"],
            *_whose(summary, check["settings"]),
            check["outcome"] + ("" if check["counts"] or check["outcome"] != "failed" else ", which does not count"),
            check["status"] or "–",
            number(check["consensus_error"] if check["optimality_error"] is None else check["optimality_error"]),
            number(check["settling_time"], ".4g"),
            *[number(check.get("least_margin"))] * has_margins,
        ]
        for check in summary["checks"]
    ]
    header = ["fault", *(["of"] if summary["vary"] else []), "outcome", "status", "error", "settling time"]
    header += ["least margin"] * has_margins
    return ShownTable("One fault at a time", "summary.json", header, rows)


def _whose(summary: StressSummary, settings: dict[str, Any]) -> list[str]:
    return [settings_in_words(settings)] if summary["vary"] else []


def _cause(example: Counterexample) -> str:
    diagnosis = example.get("diagnosis")
    return diagnosis["cause"] if diagnosis else "–"


def _ending(example: Counterexample) -> str:
    breached = example.get("breached")
    return f"{example['status']}: {'; '.join(breached)}" if breached else example["status"]
