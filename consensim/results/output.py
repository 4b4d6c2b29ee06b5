"""Where results go, and what is shown on the way."""

import contextlib
import itertools
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from agent.errors import InputError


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


def fresh_path(name: str, parent: Path) -> Path:
    """A new, empty folder, named after the scenario and the time."""
    stem = re.sub(r"[^\w-]+", "-", name)[:40].strip("-") or "run"
    stem += time.strftime("-%Y%m%d-%H%M%S")
    for count in itertools.count(1):
        path = parent / (stem if count == 1 else f"{stem}-{count}")
        try:
            parent.mkdir(parents=True, exist_ok=True)
            with contextlib.suppress(FileExistsError):
                path.mkdir()
                break
        except OSError as error:
            raise InputError(f"{parent}: results cannot be written there ({error.strerror}). Give --out.") from None
    return path
