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

from agent.algorithms import ALGORITHMS
from agent.errors import InputError, at, suggest
from agent.links.effects import LINK_SETTINGS
from agent.ranges import ANY
from scenarios import limits
from scenarios.tables.quantities import SECONDS, UNITS
from scenarios.tables.text import decode, guess_note, read_bytes

BUNDLED = Path(__file__).parent / "bundled"

SHORT_KEYS = {
    "algorithm": "algorithm.name",
    **{key: f"links.{key}" for key in LINK_SETTINGS},
    **{key: f"run.{key}" for key in ("step", "duration", "tolerance", "until_settled")},
    **{key: f"problem.{key}" for key in ("pace", "constraint", "l1")},
}

_TIME_KEYS = ("step", "duration", "at", "until", "every")
_KEY_PART = re.compile(r'"([^"]*)"|\[(\d+)\]|([^.\["]+)')
_GRAPH_FORMS = {"edges": ("nodes",), "matrix": (), "file": ("encoding", "format"), "generator": ("size", "degree")}


@dataclass(frozen=True)
class ScenarioInput:
    """`files` fills up as files are read, so a source that has been resolved once can travel."""

    document: dict[str, Any]
    label: str
    folder: Path
    files: dict[str, bytes] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    changed: dict[str, Any] = field(default_factory=dict)  # the keys that were set since it was read

    def read(self, name: str) -> bytes:
        if name not in self.files:
            path = self.folder / name
            if "\\" in name and not path.exists():  # written on Windows
                path = self.folder / name.replace("\\", "/")
            self.files[name] = read_bytes(path, limits.DATA_BYTES)
        return self.files[name]

    def with_settings(self, settings: Mapping[str, Any]) -> Self:
        """Keys are dotted, as in links.delay, agents."a.b".x0 or events[1].until."""
        if not settings:
            return self
        document = copy.deepcopy(self.document)
        for key, value in settings.items():
            with at(f"{self.label}: {key}"):
                _assign(document, split_key(key), value)
        return replace(self, document=fold_case(document), changed={**self.changed, **settings})

    def to_json(self) -> str:
        files = {name: base64.b64encode(content).decode() for name, content in self.files.items()}
        return json.dumps({"document": self.document, "label": self.label, "files": files, "changed": self.changed})

    @classmethod
    def from_json(cls, text: str) -> Self:
        fields = json.loads(text)
        files = {name: base64.b64decode(content) for name, content in fields["files"].items()}
        return cls(fields["document"], fields["label"], Path(), files, changed=fields["changed"])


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


def load_input(scenario: str | Path) -> ScenarioInput:
    path = locate(scenario)
    label = str(scenario)
    with at(label):
        text, guess = decode(read_bytes(path, limits.SCENARIO_BYTES))
        try:
            document = fold_case(_parse_toml(text))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"this is not valid TOML: {error}. {_syntax_hint(text, str(error))}") from None
        except (RecursionError, ValueError):
            raise InputError("a value nests too deeply, or is too long. Simplify it.") from None
    document.setdefault("name", path.stem)
    return ScenarioInput(document, label, path.parent.absolute(), notes=guess_note(label, guess))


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
    folded = {}
    for key, item in value.items():
        name = str(key) if path == ("agents",) else str(key).strip().lower()
        if name in folded:
            raise InputError(f"{'.'.join((*path, name))} is given twice, in different letter case. Keep one.")
        folded[name] = fold_case(item, (*path, name))
    return folded


def full_key(key: str) -> str:
    key = key.strip()
    return SHORT_KEYS.get(key.lower(), key if key.lower().startswith("agents") else key.lower())


def units_of(key: str) -> Mapping[str, str]:
    name = split_key(key)[-1]
    ranges = {key: each for algorithm in ALGORITHMS.values() for key, each in algorithm.ranges.items()}
    ranges |= {key: setting.range or ANY for key, setting in LINK_SETTINGS.items()}
    return SECONDS if name in _TIME_KEYS else UNITS[ranges.get(name, ANY).unit]


def split_key(key: str) -> list[str]:
    parts = ["".join(groups) for groups in _KEY_PART.findall(key.strip())]
    if not parts:
        raise InputError("the key is empty. Give one such as links.delay.")
    return [part if at == 1 and parts[0].lower() == "agents" else part.lower() for at, part in enumerate(parts)]


def _assign(document: dict[str, Any], parts: list[str], value: Any) -> None:
    if parts == ["algorithm", "name"] and isinstance(value, dict):  # `algorithm` is short for its name, or the table
        parts = ["algorithm"]
    if len(parts) == 2 and parts[0] == "graph" and parts[1] in _GRAPH_FORMS:
        # One form of graph replaces another.
        kept = (parts[1], *_GRAPH_FORMS[parts[1]], "undirected", "transpose", "component")
        if isinstance(document.get("graph"), dict):
            document["graph"] = {key: item for key, item in document["graph"].items() if key in kept}
    holder: Any = document
    for depth, part in enumerate(parts):
        index: str | int = part
        if isinstance(holder, list):
            if not part.isdecimal() or not 1 <= int(part) <= len(holder):
                raise InputError(f"{'.'.join(parts[:depth])} is a list. Choose an entry from [1] to [{len(holder)}].")
            index = int(part) - 1
        elif not isinstance(holder, dict):
            raise InputError(f"{'.'.join(parts[:depth])} is a single value, with no keys. Set it as a whole.")
        if depth == len(parts) - 1:
            holder[index] = value
        else:
            holder = holder.setdefault(index, {}) if isinstance(holder, dict) else holder[index]


def parse_value(text: str) -> Any:
    """A value from the command line: TOML where it is that, and otherwise plain text."""
    try:
        parsed = tomllib.loads(f"value = {text}", parse_float=lambda word: word if "inf" in word else float(word))
        json.dumps(parsed, allow_nan=False)
    except (ValueError, TypeError, RecursionError):
        return text.strip()
    return parsed["value"] if len(parsed) == 1 else text.strip()
