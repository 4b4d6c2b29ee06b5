"""The command that repeats a run with some keys changed, as a user would type it."""

import json
import re
import shlex
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from agent.costs import function_names
from consensim.engines.shipping import UnreachableCode, code_for
from scenarios.keys import parse_value
from scenarios.loading import WrittenScenario
from scenarios.setup import RunSetup

OPTIONS = {
    "algorithm.name": "--algorithm",
    "links.delay": "--delay",
    "links.loss": "--loss",
    "run.step": "--step",
    "run.duration": "--duration",
    "seed": "--seed",
}
BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")


@dataclass(frozen=True)
class Invocation:
    """How a command names a scenario: by its path or name, its plugins, and the keys that are set on top."""

    scenario: str
    plugins: tuple[str, ...]
    settings: Mapping[str, Any]

    @classmethod
    def of(cls, written: WrittenScenario, setups: list[RunSetup], folder: Path | None) -> Self | None:
        """Names it as the user did. One that Python built goes by its copy in the folder, and else has no name."""
        if function_names(agent.cost for setup in setups for agent in setup.agents):
            return None
        try:
            metrics = dict.fromkeys(name for setup in setups for name in setup.metrics)
            plugins = [Path(origin.path) for origin in code_for((setup.brief for setup in setups), metrics)]
        except UnreachableCode:
            return None
        if written.is_on_disk and not _holds_none(written.changed):
            return cls(written.label, tuple(map(shortest, plugins)), written.changed)
        return cls.of_folder(folder) if folder else None

    @classmethod
    def of_folder(cls, folder: Path) -> Self:
        """Names the copies in a results folder."""
        return cls(shortest(folder), tuple(map(shortest, sorted((folder / "plugins").glob("*.py")))), {})

    def command(self, verb: str, settings: Mapping[str, Any]) -> str:
        """A `run` is on the batch engine."""
        words = ["consensim", verb, self.scenario, *(["--engine", "batch"] if verb == "run" else [])]
        words += [word for plugin in self.plugins for word in ("--plugin", plugin)]
        # A later key overrides an earlier one that holds it, so the order matters.
        standing = {key: value for key, value in self.settings.items() if key not in settings}
        if "run.duration" in settings:
            standing.pop("run.steps", None)
        for key, value in {**standing, **settings}.items():
            text = value if isinstance(value, str) and parse_value(value) == value else as_toml(value)
            is_an_option = key in OPTIONS and not isinstance(value, dict)
            words += [OPTIONS[key], text] if is_an_option else ["--set", f"{key}={text}"]
        return shlex.join(words)


def as_toml(value: Any) -> str:
    """Gives it on one line, which tomli-w does not."""
    if isinstance(value, dict):
        keys = (key if BARE_KEY.fullmatch(key) else json.dumps(key, ensure_ascii=False) for key in value)
        pairs = (f"{key}={as_toml(item)}" for key, item in zip(keys, value.values(), strict=True) if item is not None)
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_toml, value))}]"
    return json.dumps(value, ensure_ascii=False).removesuffix(".0")


def _holds_none(settings: Mapping[str, Any]) -> bool:
    """TOML has no way to unset a key."""
    return any(value is None for value in settings.values())


def shortest(path: Path) -> str:
    with suppress(ValueError):
        return str(path.relative_to(Path.cwd()))
    return str(path)
