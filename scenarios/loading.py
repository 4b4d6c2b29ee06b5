"""A scenario as written: its keys, and the files that it names."""

import base64
import copy
import json
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from agent.errors import InputError, located, suggest
from agent.files import FOR_ANYONE, mode_for_copies
from scenarios import limits
from scenarios.keys import assign, is_quadratic
from scenarios.tables.table import TableUse
from scenarios.tables.text import decode, guess_note, read_bytes

BUNDLED = Path(__file__).parent / "bundled"
DEEPEST_TABLE = 100


@dataclass(frozen=True)
class WrittenScenario:
    """`files` fills up as files are read, so a scenario that has been resolved once can travel to another machine."""

    document: dict[str, Any]  # as TOML gives it, with its keys in lower case
    label: str  # what messages call it
    folder: Path  # that its files' paths start from
    files: dict[str, bytes] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    changed: dict[str, Any] = field(default_factory=dict)  # the keys that were set since it was read
    # The files that one `resolve` has read. Each has what was used of it, if it was read as a table.
    uses: dict[str, list[TableUse]] = field(default_factory=dict)
    sources: list[Path] = field(default_factory=list)  # where on this machine it and its files were read from
    mode: int = FOR_ANYONE  # the widest that a copy may have, by its sources on the machine that it came from

    @property
    def is_on_disk(self) -> bool:
        """Whether it and all its files were read from this machine's disk, so that a command can name it."""
        return len(self.sources) > len(self.files)

    def read(self, name: str, most_bytes: int = limits.DATA_BYTES) -> bytes:
        if name not in self.files:
            path = self.folder / name
            if "\\" in name and not path.exists():  # written on Windows
                path = self.folder / name.replace("\\", "/")
            if not path.exists() and name in self.changed.values() and Path(name).exists():
                path = Path(name)  # as an option names it, from the present folder
            self.files[name] = read_bytes(path, most_bytes)
            self.sources.append(path.absolute())
        self.uses.setdefault(name, [])
        return self.files[name]

    def note_use(self, name: str, use: TableUse | None) -> None:
        """Notes which part of a file was used. None is for a file that is no table."""
        if use is not None and use not in self.uses[name]:
            self.uses[name].append(use)

    def mode_for_copies(self, destination: Path) -> int:
        """Gives the widest mode that keeps it and its files as private at the destination as they are now."""
        own = (source for source in self.sources if not source.is_relative_to(BUNDLED))
        return self.mode & mode_for_copies(own, destination)

    def with_settings(self, settings: Mapping[str, Any]) -> Self:
        """Keys are dotted, as in links.delay, agents."a.b".x0 or events[1].until."""
        if not settings:
            return self
        document = copy.deepcopy(self.document)
        for key, value in settings.items():
            with located(f"{self.label}: {key}"):
                assign(document, key, value)
        return replace(self, document=fold_case(document), changed={**self.changed, **settings})

    def to_json(self) -> str:
        files = {name: base64.b64encode(content).decode() for name, content in self.files.items()}
        fields = {"document": self.document, "label": self.label, "files": files, "changed": self.changed}
        return json.dumps(fields | {"mode": self.mode_for_copies(Path(self.folder.anchor))})

    @classmethod
    def from_json(cls, text: str) -> Self:
        fields = json.loads(text)
        files = {name: base64.b64decode(content) for name, content in fields["files"].items()}
        return cls(fields["document"], fields["label"], Path(), files, changed=fields["changed"], mode=fields["mode"])


def bundled_names() -> list[str]:
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))


def locate(scenario: str | Path) -> Path:
    """A file wins over a bundled scenario of the same name. A results folder stands for its scenario."""
    path = Path(scenario)
    try:
        if path.is_file():
            return path
        if str(scenario).lower() in bundled_names():
            return BUNDLED / f"{str(scenario).lower()}.toml"
        if (path / "scenario.toml").is_file():
            return path / "scenario.toml"
    except OSError as error:
        raise InputError(f"{scenario}: {error.strerror}. Check the path.") from None
    fix = "Check the path." if path.suffix else suggest(str(scenario), bundled_names())
    raise InputError(f"{scenario}: there is no such scenario file, and no bundled scenario of that name. {fix}")


def load_written(scenario: str | Path) -> WrittenScenario:
    path = locate(scenario)
    label = str(scenario)
    with located(label):
        table, guess = read_toml(path)
        document = fold_case(table)
    document.setdefault("name", path.stem)
    return WrittenScenario(
        document, label, path.parent.absolute(), notes=guess_note(label, guess), sources=[path.absolute()]
    )


def read_toml(path: Path) -> tuple[dict[str, Any], str | None]:
    """Gives its table, and its encoding if that had to be guessed."""
    text, guess = decode(read_bytes(path, limits.SCENARIO_BYTES))
    try:
        return json.loads(json.dumps(_parse_toml(text), default=str)), guess  # a bare date becomes its text
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"this is not valid TOML: {error}. {_syntax_hint(text, str(error))}") from None
    except (RecursionError, ValueError):
        raise InputError("a value nests too deeply, or is too long. Simplify it.") from None


def _parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "))  # as pasted from a web page


def _syntax_hint(text: str, error: str) -> str:
    number = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
    if re.search("[“”‘’]", line):
        return f"Use straight quotes in: {line[:80]}"
    if "\\" in line:
        return f"Use / in paths, or 'single quotes', in: {line[:80]}"
    fix = 'Put text and units in quotes, as in delay = "50 ms", and write decimals with a point'
    return f"{fix}. The line is: {line[:80]}" if line else f"{fix}."


def fold_case(value: Any, path: tuple[str, ...] = ()) -> Any:
    """Keys in lower case, but for the agents' ids."""
    if isinstance(value, list):
        return [fold_case(item, path) for item in value]
    if not isinstance(value, dict):
        return value
    if len(path) > DEEPEST_TABLE:
        raise InputError("a value nests too deeply. Simplify it.")
    folded = {}
    for key, item in value.items():
        keeps_case = path in (("agents",), ("graph", "positions")) or (key == "Q" and is_quadratic(value))
        name = str(key) if keeps_case else str(key).strip().lower()
        if name in folded:
            raise InputError(f"{'.'.join((*path, name))} is given twice, in different letter case. Keep one.")
        folded[name] = fold_case(item, (*path, name))
    return folded
