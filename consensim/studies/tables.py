"""A study's table as CSV, Markdown and LaTeX, and the lists of its trials and its runs. Names stay text in all."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from consensim.reports.wording import ShownTable, key_in_words
from consensim.results.cells import as_text, byte_order_mark
from consensim.results.status import Status
from consensim.studies.documents import CellSummary, Estimate, StudySummary
from consensim.studies.measures import COLUMNS, heading_of
from consensim.studies.statistics import CONFIDENCE
from consensim.sweeps.data import Row, measure_of

RUNS = "runs.csv"
FILES = ("table.csv", "table.md", "table.tex", "trials.csv", RUNS)
NO_VALUE = "–"
AT_EDGE = "†"
CANNOT_RUN = "cannot run"
WRITTEN_OUT = (1e-3, 1e5)  # the sizes that get no power of ten
MARKDOWN_MARKS = re.compile(r"[\\`*_\[\]<>|&~$]")


class ListedRun(NamedTuple):
    method: str
    condition: str
    purpose: str  # table or tuning
    tuned: Mapping[str, float]
    row: Row
    command: str | None


class Markup(NamedTuple):
    """How one format writes text, a number, and the mark of the best."""

    text: Callable[[str], str]
    number: Callable[[str], str]
    best: Callable[[str], str]
    best_in_words: str


def table_files(summary: StudySummary) -> dict[str, bytes]:
    return {
        "table.csv": _as_csv(_records(summary)),
        "table.md": _as_markdown(summary).encode(),
        "table.tex": _as_latex(summary).encode(),
        "trials.csv": _as_csv(_trial_records(summary)),
    }


def shown_table(summary: StudySummary) -> ShownTable:
    """For the terminal and the report."""
    header, *rows = _lines(summary, PLAIN)
    return ShownTable("The table", "table.csv", header, rows)


def notes_on(summary: StudySummary, markup: Markup) -> list[str]:
    """Gives what a reader needs to know of the table, as plain text."""
    cells = summary["cells"]
    estimates = [estimate for cell in cells if cell["runs"] for estimate in cell["measures"].values()]
    seeds = len(summary["seeds"])
    notes = []
    if summary["confidence"] >= CONFIDENCE:
        notes.append(f"Medians over {seeds:,} seeds, with {CONFIDENCE:.0%} intervals.")
    elif seeds > 1:
        notes.append(
            f"Medians over {seeds} seeds, with their whole ranges, which are {summary['confidence']:.0%} intervals."
        )
    if any(None in (each["low"], each["high"]) for each in estimates):
        notes.append("A dash is a run with no value, which counts as the worst.")
    if any(each["best"] for each in estimates):
        notes.append(f"{markup.best_in_words} beats every other method, by a sign test on the paired seeds.")
    if any(cell["at_edge"] for cell in cells):
        notes.append(f"{AT_EDGE} marks a tuned value at the end of its range.")
    refused = (cell for cell in cells if cell["refusal"])
    refusals = [f"{cell['method']} cannot run under {cell['condition']}: {cell['refusal']}" for cell in refused]
    return [" ".join(notes), *refusals] if notes else refusals


def tuned_in_words(cell: CellSummary, markup: Markup) -> str:
    parts = []
    for key, value in cell["tuned"].items():
        mark = markup.text(AT_EDGE) if key in cell["keys_at_edge"] else ""
        parts.append(f"{markup.text(key_in_words(key))} = {markup.number(f'{value:.12g}')}{mark}")
    return ", ".join(parts)


def _lines(summary: StudySummary, markup: Markup) -> list[list[str]]:
    """Gives the header, and then a line for each cell. A condition is named on its first line alone."""
    is_tuned = summary["tuning"] is not None
    header = ["condition", "method", "converged", *map(heading_of, summary["measures"]), *["tuned"] * is_tuned]
    lines = [list(map(markup.text, header))]
    for cell in summary["cells"]:
        is_first = cell["method"] == summary["methods"][0]
        names = [markup.text(cell["condition"]) if is_first else "", markup.text(cell["method"])]
        if cell["refusal"]:
            lines.append([*names, CANNOT_RUN, *[""] * (len(header) - 3)])
            continue
        estimates = [_estimate_in_words(each, markup) for each in cell["measures"].values()]
        lines.append([*names, _converged(cell, markup), *estimates, *[tuned_in_words(cell, markup)] * is_tuned])
    return [line[1:] for line in lines] if len(summary["conditions"]) == 1 else lines


def _converged(cell: CellSummary, markup: Markup) -> str:
    """A paper's table has no room for how the others failed."""
    told = [Status.TRACKING] if markup is LATEX else [status for status in Status if status != Status.CONVERGED]
    others = [f"{count:,} {status}" for status, count in cell["statuses"].items() if status in told]
    return ", ".join([f"{cell['converged']}/{cell['runs']}", *others])


def _estimate_in_words(estimate: Estimate, markup: Markup) -> str:
    median, low, high = (
        markup.text(NO_VALUE) if value is None else markup.number(_three_digits(value))
        for value in (estimate["median"], estimate["low"], estimate["high"])
    )
    interval = "" if low == high else f" ({low}, {high})"
    return (markup.best(median) if estimate["best"] else median) + interval


def _three_digits(value: float) -> str:
    if value and not WRITTEN_OUT[0] <= abs(value) < WRITTEN_OUT[1]:
        return f"{value:.2e}"
    return f"{float(f'{value:.3g}'):g}"


def _as_markdown(summary: StudySummary) -> str:
    header, *rows = _lines(summary, MARKDOWN)
    lines = [f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *rows)]
    return "\n\n".join(["\n".join(lines), *map(_markdown_paragraph, notes_on(summary, MARKDOWN))]) + "\n"


def _markdown_text(text: str) -> str:
    return MARKDOWN_MARKS.sub(r"\\\g<0>", " ".join(text.split()))


def _markdown_paragraph(text: str) -> str:
    """At the start of a line, more signs have a meaning: those of headings and of lists."""
    return re.sub(r"^(\d*)([#+\-.)])", r"\1\\\2", _markdown_text(text))


def _as_latex(summary: StudySummary) -> str:
    """The tuned values get a table of their own, since a page is too narrow for all."""
    header, *rows = _lines(summary, LATEX)
    names = 1 + (len(summary["conditions"]) > 1)
    figures = 1 + len(summary["measures"])
    methods = len(summary["methods"])
    lines = [r"% It needs \usepackage{booktabs}."]
    groups = [
        [row[: names + figures] for row in rows[first : first + methods]] for first in range(0, len(rows), methods)
    ]
    lines += _tabular("l" * names + "r" * figures, header[: names + figures], groups)
    tuned = [
        [*map(_latex_text, (cell["condition"], cell["method"])[-names:]), tuned_in_words(cell, LATEX)]
        for cell in summary["cells"]
        if cell["tuned"]
    ]
    if tuned:
        lines += [r"\par\medskip", *_tabular("l" * (names + 1), [*header[:names], "tuned"], [tuned])]
    lines += [rf"\par\smallskip{{\footnotesize {_latex_text(note)}\par}}" for note in notes_on(summary, LATEX)]
    return "\n".join(lines) + "\n"


def _tabular(alignment: str, header: list[str], groups: list[list[list[str]]]) -> list[str]:
    def line(cells: list[str]) -> str:
        """A rule or a line break before it would take a leading [ or * as its own."""
        return " & ".join(f"{{{cell}}}" if cell.startswith(("[", "*")) else cell for cell in cells) + r" \\"

    body = [text for rows in groups for text in (r"\midrule", *map(line, rows))]
    return [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", line(header), *body, r"\bottomrule", r"\end{tabular}"]


def _latex_text(text: str) -> str:
    from pylatexenc.latexencode import unicode_to_latex

    escaped = unicode_to_latex(
        " ".join(text.split()), replacement_latex_protection="braces-all", unknown_char_warning=False
    )
    unjoined = re.sub(r"([-!?`',])(?=[-`',])", r"\1{}", escaped)  # TeX would make -- a dash
    return unjoined.replace("|", r"\textbar{}").replace(r"\textdagger}", r"$\dagger$}")  # which needs no bitmap font


def _latex_number(text: str) -> str:
    digits, _, exponent = text.partition("e")
    return rf"${digits} \times 10^{{{int(exponent)}}}$" if exponent else f"${digits}$"


PLAIN = Markup(str, str, lambda text: f"{text}*", "A median with a *")
MARKDOWN = Markup(_markdown_text, str, lambda text: f"**{text}**", "A median in bold")
LATEX = Markup(_latex_text, _latex_number, lambda text: rf"{{\boldmath{text}}}", "A median in bold")


def _records(summary: StudySummary) -> Iterator[list[Any]]:
    keys = _tuned_keys(summary)
    parts = ("median", "low", "high", "best")
    headings = [f"{name}_{part}" for name in summary["measures"] for part in parts]
    yield ["condition", "method", "runs", "converged", *headings, *keys, "at_edge", "refusal", "command"]
    for cell in summary["cells"]:
        figures = [dict(estimate)[part] for estimate in cell["measures"].values() for part in parts]
        tuned = [cell["tuned"].get(key) for key in keys]
        opening = [cell["condition"], cell["method"], cell["runs"], cell["converged"]]
        yield [*opening, *figures, *tuned, cell["at_edge"], cell["refusal"], cell["command"]]


def _trial_records(summary: StudySummary) -> Iterator[list[Any]]:
    keys = _tuned_keys(summary)
    measure = summary["tuning"]["measure"] if summary["tuning"] else "value"
    yield ["condition", "method", "trial", *keys, measure, "runs_with_no_value", "final_error", "best"]
    for tuning in summary["tunings"]:
        for number, trial in enumerate(tuning["trials"], start=1):
            settings = [trial["settings"].get(key) for key in keys]
            found = [trial["value"], trial["lacking"], trial["error"], trial["settings"] == tuning["best"]]
            yield [tuning["condition"], tuning["method"], number, *settings, *found]


def runs_table(runs: Iterable[ListedRun], summary: StudySummary) -> bytes:
    keys = _tuned_keys(summary)
    tuned_by = [summary["tuning"]["measure"]] if summary["tuning"] else []
    columns = list(dict.fromkeys(["seed", "status", *summary["measures"], *tuned_by, *COLUMNS, "message"]))

    def records() -> Iterator[list[Any]]:
        yield ["condition", "method", "purpose", *keys, *columns, "command"]
        for run in runs:
            figures = [measure_of(run.row, name) for name in columns]
            yield [run.condition, run.method, run.purpose, *map(run.tuned.get, keys), *figures, run.command]

    return _as_csv(records())


def _tuned_keys(summary: StudySummary) -> list[str]:
    return list(dict.fromkeys(key for tuning in summary["tunings"] for key in tuning["ranges"]))


def _as_csv(records: Iterable[list[Any]]) -> bytes:
    file = io.StringIO()
    cells = ([as_text(value) if isinstance(value, str) else value for value in record] for record in records)
    csv.writer(file, lineterminator="\n").writerows(cells)
    text = file.getvalue()
    return (byte_order_mark([text]) + text).encode()
