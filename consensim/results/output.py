"""Where results go, and what is shown on the way."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from consensim.results.folder import fresh_path


@dataclass(frozen=True)
class Output:
    folder: Path | None = None
    under: Path | None = None  # without a `folder`, a new one is made here
    force: bool = False
    progress: bool = False
    on_start: Callable[[Path], None] | None = None  # gets a run's folder, once it can be watched

    def path_for(self, name: str) -> Path | None:
        """Without a `folder`, each call makes a new one."""
        return self.folder or (fresh_path(name, self.under) if self.under else None)
