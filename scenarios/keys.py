"""Dotted keys, such as links.delay, with which options and keywords override a scenario."""

import json
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from agent.algorithms import ALGORITHMS
from agent.costs import is_plugin
from agent.errors import InputError
from agent.links.effects import link_settings
from agent.ranges import ANY
from scenarios.schema import CheckedScenario
from scenarios.tables.quantities import METRES, SECONDS, UNITS

_SHORT_KEYS = {
    "algorithm": "algorithm.name",
    **{key: f"run.{key}" for key in ("step", "steps", "duration", "tolerance", "until_settled", "judge")},
    **{key: f"problem.{key}" for key in ("pace", "timing", "plant", "constraint", "l1", "readings")},
    "range": "graph.range",
    **{key: f"algorithm.{key}" for key in ("minibatch", "gradient_noise")},
}
_TIME_KEYS = ("step", "duration", "at", "until", "every", "heartbeat", "outage", "within", "from", "grace")
_KEY_PART = re.compile(r'"([^"]*)"|\[(\d+)\]|([^.\["]+)')  # in quotes, in brackets, or bare
# Each way to give a graph, with the keys that belong to it alone.
_GRAPH_FORMS = {
    "edges": ("nodes",),
    "matrix": (),
    "file": ("encoding", "format"),
    "generator": ("size", "degree", "seed"),
}
_KEYS_OF_ANY_GRAPH = ("undirected", "transpose", "component", "positions", "units", "range")


def full_key(key: str) -> str:
    """Such as links.delay for delay. It is in lower case, unless it holds an agent's id."""
    key = key.strip()
    name = key.lower()
    if name in _SHORT_KEYS:
        return _SHORT_KEYS[name]
    if name in link_settings() and name not in CheckedScenario.model_fields:
        return f"links.{name}"
    return key if name.startswith("agents") or key.endswith(".Q") else name


def units_of(key: str) -> Mapping[str, str]:
    """Those in which its value may be written."""
    name = split_key(key)[-1]
    ranges = {key: each for algorithm in ALGORITHMS.values() for key, each in algorithm.ranges.items()}
    ranges |= {key: setting.range or ANY for key, setting in link_settings().items()}
    if name == "range" and name not in ranges:
        return METRES
    return SECONDS if name in _TIME_KEYS else UNITS[ranges.get(name, ANY).unit]


def split_key(key: str) -> list[str]:
    """Its parts, in lower case but for an agent's id."""
    written = ["".join(groups) for groups in _KEY_PART.findall(key.strip())]
    if not written:
        raise InputError("the key is empty. Give one such as links.delay.")
    parts = [part.lower() for part in written]
    if parts[0] == "agents":
        parts[1:2] = written[1:2]
    return parts


def assign(document: dict[str, Any], key: str, value: Any) -> None:
    """Sets a key in a TOML document, and makes the tables on the way to it."""
    parts = split_key(key)
    if parts == ["algorithm", "name"] and isinstance(value, dict):  # `algorithm` is short for its name, or the table
        parts = ["algorithm"]
    if len(parts) == 2 and parts[0] == "graph" and parts[1] in _GRAPH_FORMS:
        _drop_other_graph_forms(document, form=parts[1])
    if parts in (["run", "steps"], ["run", "duration"]) and isinstance(document.get("run"), dict):
        document["run"].pop("duration" if parts[1] == "steps" else "steps", None)  # the later one says how long
    holder: Any = document
    for depth, part in enumerate(parts):
        index = _index_into(holder, part, holders_key=".".join(parts[:depth]))
        if depth == len(parts) - 1:
            holder["Q" if key.endswith(".Q") and is_quadratic(holder) else index] = value
        else:
            holder = holder.setdefault(index, {}) if isinstance(holder, dict) else holder[index]


def is_quadratic(table: Any) -> bool:
    """Whether it is the one kind of table in which letter case tells two keys apart: Q and q."""
    if not isinstance(table, dict) or is_plugin("quadratic"):
        return False
    return any(str(key).lower() == "kind" and str(kind).strip().lower() == "quadratic" for key, kind in table.items())


def parse_value(text: str) -> Any:
    """A value from the command line: TOML where it is that, and otherwise plain text."""
    try:
        parsed = tomllib.loads(f"value = {text}", parse_float=lambda word: word if "inf" in word else float(word))
        json.dumps(parsed, allow_nan=False)  # refuses dates and NaN
    except (ValueError, TypeError, RecursionError):
        return text.strip()
    return parsed["value"] if len(parsed) == 1 else text.strip()


def _drop_other_graph_forms(document: dict[str, Any], form: str) -> None:
    kept = (form, *_GRAPH_FORMS[form], *_KEYS_OF_ANY_GRAPH)
    if isinstance(document.get("graph"), dict):
        document["graph"] = {key: item for key, item in document["graph"].items() if key in kept}


def _index_into(holder: Any, part: str, holders_key: str) -> str | int:
    """The entries of a list count from 1."""
    if isinstance(holder, dict):
        return part
    if not isinstance(holder, list):
        raise InputError(f"{holders_key} is a single value, with no keys. Set it as a whole.")
    if not part.isdecimal() or not 1 <= int(part) <= len(holder):
        raise InputError(f"{holders_key} is a list. Choose an entry from [1] to [{len(holder)}].")
    return int(part) - 1
