"""A diagnosis as text, the same on the terminal and in a report."""

from consensim.reports.wording import ShownTable, label, paragraph
from consensim.results.documents import Diagnosis


def diagnosis_in_words(diagnosis: Diagnosis) -> str:
    """Gives what a command prints of it."""
    return "\n".join([paragraph(diagnosis["message"]), *(f"  {command}" for command in commands_of(diagnosis))])


def commands_of(diagnosis: Diagnosis) -> list[str]:
    return list(filter(None, [diagnosis["command"], diagnosis["remedy_command"]]))


def trial_table(diagnosis: Diagnosis) -> ShownTable:
    rows = [
        [
            trial["key"],
            "left out" if trial["value"] is None else label(trial["value"]),
            trial["status"],
            "yes" if trial["cures"] else "no",
        ]
        for trial in diagnosis["trials"]
    ]
    return ShownTable("What the diagnosis tried", "summary.json", ["key", "value", "the run ends", "cures"], rows)
