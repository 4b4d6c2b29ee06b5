"""The result of a study."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from agent.errors import InputError, counted, suggest
from consensim.reports.rendering import Layout
from consensim.reports.reportable import Reportable
from consensim.reports.wording import first_rows, paragraph
from consensim.results.folder import Folder
from consensim.studies import tables
from consensim.studies.documents import CellSummary, StudyContext, StudySummary

if TYPE_CHECKING:
    from consensim.reports.pages import Page


@dataclass(frozen=True, repr=False, eq=False)
class StudyResult(Reportable):
    """What `study` returns: a cell for each method under each condition."""

    summary: StudySummary
    """What summary.json holds."""
    _context: StudyContext
    folder: Path | None = None
    """The results folder, if there is one."""

    _formats = ("pdf",)

    @property
    def cells(self) -> list[CellSummary]:
        """All of them, condition by condition. A study that was interrupted has none."""
        return list(self.summary["cells"])

    def cell(self, method: str, condition: str | None = None) -> CellSummary:
        """Gives one cell, with its `tuned` settings, how many runs `converged`, and its `measures`.

        Args:
            method: The method's name.
            condition: The condition's name. By default it is the first.

        Raises:
            InputError: There is no such method or condition, or the study did not finish.
        """
        condition = self.summary["conditions"][0] if condition is None else condition
        for name, known in ((method, self.summary["methods"]), (condition, self.summary["conditions"])):
            if name not in known:
                raise InputError(f"the study has no '{name}'. {suggest(name, known)}")
        for cell in self.cells:
            if (cell["method"], cell["condition"]) == (method, condition):
                return cell
        raise InputError(self.message)

    def _in_words(self) -> str:
        summary = self.summary
        parts = [paragraph(self.message)]
        if summary["cells"]:
            parts.append(first_rows(tables.shown_table(summary), str.ljust))
            parts.append("\n".join(map(paragraph, tables.notes_on(summary, tables.PLAIN))))
        parts.append(f"It made {counted(summary['runs_made'], 'run')}, and reused {summary['runs_reused']:,}.")
        return "\n\n".join(filter(None, parts))

    def _page(self, layout: Layout) -> "Page":
        from consensim.studies.page import study_page  # loads Matplotlib

        return study_page(self.summary, self._context)

    def __repr__(self) -> str:
        return f"<StudyResult: {self.message}>"


def load_study(folder: Folder) -> StudyResult:
    summary = folder.read_checked("summary.json", StudySummary)
    return StudyResult(summary, folder.read_checked("context.json", StudyContext), folder.path)
