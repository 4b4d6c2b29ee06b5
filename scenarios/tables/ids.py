"""Agent ids: any text, ordered naturally."""

import re
import unicodedata
from typing import Any

from agent.errors import InputError
from scenarios import limits

_ARROW = re.compile("<->|↔|->|→")


def clean_id(raw: Any) -> str:
    if isinstance(raw, bool) or not isinstance(raw, str | int):
        raise InputError(f"{raw!r} is not an agent's id. Write a whole number, or text in quotes.")
    name = unicodedata.normalize("NFC", str(raw)).strip()
    if not name or any(unicodedata.category(character) in ("Cc", "Cs") for character in name):
        raise InputError(f"{raw!r} is not an agent's id. Use at least one character, all on one line.")
    limits.at_most(len(name), limits.ID_LENGTH, "characters in an id", "Shorten it.")
    return name


def natural_key(name: str) -> tuple[list[str | int], str]:
    """2 before 10. Text and numbers alternate, so like is always compared with like."""
    parts: list[str | int] = list(re.split(r"([0-9]+)", name.casefold()))
    parts[1::2] = map(int, parts[1::2])
    return parts, name


def link_readings(text: str) -> list[tuple[str, str, bool]]:
    """Each way to read "A -> B" or "A <-> B", and whether it runs both ways.

    There are several only where an id holds an arrow itself.
    """
    plain = unicodedata.normalize("NFC", text)
    return [
        (plain[: arrow.start()].strip(), plain[arrow.end() :].strip(), arrow[0] in ("<->", "↔"))
        for arrow in _ARROW.finditer(plain)
    ]


def whole_id(cell: str) -> str:
    """In a table of numbers, numpy and pandas write the id 1 as 1.0 or 1.000e+00."""
    written_so = re.fullmatch(r"\d+\.0*|\d\.\d+[eE][+-]\d\d", cell) and float(cell).is_integer()
    return str(int(float(cell))) if written_so else cell
