"""What must work from the first moment, and so loads before all else."""

import importlib.util
import os
import signal
import sys
from pathlib import Path

# Exit statuses.
FAILURE = 1
BAD_INPUT = 2
NOT_AS_EXPECTED = 3
INTERRUPTED = 130


def ending_signals() -> list[signal.Signals]:
    hang_up = getattr(signal, "SIGHUP", None)
    heeded = [hang_up] if hang_up and signal.getsignal(hang_up) != signal.SIG_IGN else []  # not under nohup
    return [signal.SIGINT, signal.SIGTERM, *heeded]


def exit_on_signals() -> None:
    """At once: an import or a drawing library may swallow KeyboardInterrupt. A run has handlers of its own."""
    for number in ending_signals():
        signal.signal(number, lambda *_: os._exit(INTERRUPTED))


def refuse_shadowing() -> None:
    """Three of our packages have everyday names, so a user's own file can hide one."""
    home = Path(__file__).resolve().parent.parent
    for name in ("agent", "broker", "scenarios"):
        loaded = sys.modules.get(name)
        spec = loaded.__spec__ if loaded else importlib.util.find_spec(name)
        origin = getattr(loaded, "__file__", None) or (spec and spec.origin)
        if origin and Path(origin).resolve().parent != home / name:
            raise ImportError(
                f"{origin} hides the package '{name}', which is part of consensim. Rename it, or start "
                "Python with -P so that its folder is not searched. The `consensim` command is not affected."
            )
