"""Where results go, and what is shown on the way."""

from dataclasses import dataclass
from pathlib import Path

from consensim.results.drawable import Drawable
from consensim.results.folder import Folder, fresh_path


@dataclass(frozen=True)
class Output:
    folder: Path | None = None
    under: Path | None = None  # without a `folder`, a new one is made here
    force: bool = False
    report: bool = True
    progress: bool = False

    def path_for(self, name: str) -> Path | None:
        return self.folder or (fresh_path(name, self.under) if self.under else None)

    def draw(self, result: Drawable, folder: Folder) -> None:
        if self.report:
            from consensim.reports.pages import write_report  # loads Matplotlib

            write_report(result, folder)
