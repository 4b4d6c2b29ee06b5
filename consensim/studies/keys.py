"""From the table of a method or a condition to dotted keys, and whether two such keys collide."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from agent.errors import InputError
from consensim.results.commands import BARE_KEY
from scenarios.keys import full_key, split_key

# Keys of one group say the same thing in different ways.
RIVAL_KEYS = (
    {("run", "steps"), ("run", "duration")},
    {("graph", form) for form in ("edges", "matrix", "file", "generator")},
)


def dotted_keys(table: Mapping[str, Any], document: Mapping[str, Any]) -> dict[str, Any]:
    """Gives the settings that lay a table over a scenario's `document`, key by key.

    A table replaces a whole value where that is no table, or is of another `kind`, or its key is a quoted path.
    """
    settings: dict[str, Any] = {}
    for key, value in _leaves(table, document, prefix=""):
        if key in settings:
            raise InputError(f"{key} is given twice. Keep one.")
        settings[key] = value
    return settings


def collide(one: str, other: str) -> bool:
    """Whether setting both keys would let one undo the other."""
    paths = [tuple(split_key(key)) for key in (one, other)]
    shorter = min(map(len, paths))
    one_holds_the_other = paths[0][:shorter] == paths[1][:shorter]
    return one_holds_the_other or any(group.issuperset(paths) for group in RIVAL_KEYS)


def _leaves(table: Mapping[str, Any], document: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        is_an_id = prefix == "agents."
        if is_an_id:
            key = prefix + (name if BARE_KEY.fullmatch(name) else json.dumps(name, ensure_ascii=False))
        else:
            key = prefix + (name if name == "Q" or "." in name else name.strip().lower())
        is_a_section = not prefix and key == "algorithm" and isinstance(value, dict)
        if not is_a_section:
            key = full_key(key)
        held = _value_at(document, ["algorithm"] if is_a_section else split_key(key))
        if value == {} and isinstance(held, dict) and "." not in name:
            continue
        if (is_an_id or "." not in name) and _merges(value, held) and key != "graph.positions":
            yield from _leaves(value, document, key + ".")
        else:
            yield key, value


def _merges(value: Any, held: Any) -> bool:
    if not (isinstance(value, dict) and value):
        return False
    if held is None:
        return True
    return isinstance(held, dict) and str(value.get("kind", held.get("kind"))).lower() == str(held.get("kind")).lower()


def _value_at(document: Any, path: list[str]) -> Any:
    for part in path:
        document = document.get(part) if isinstance(document, dict) else None
    return document
