"""Three of our packages have everyday names, so a user's own file can hide one."""

import importlib.util
import sys
from pathlib import Path


def refuse_shadowing() -> None:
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
