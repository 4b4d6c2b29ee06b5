"""From the text of an expression to a syntax tree. Nothing here or later executes it."""

import ast
import itertools
import re
import unicodedata
import warnings
from typing import NamedTuple

from agent.errors import InputError

MAX_LENGTH = 10_000
MAX_NESTING = 50
LONGEST_QUOTE = 60  # characters

_AS_TYPED = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "÷": "/", "π": "pi", "²": "^2", "³": "^3"})
_FOREIGN = re.compile(r"[^\w\s.,+\-*/^()\[\]]", re.ASCII)


class Variables(NamedTuple):
    """The names that one kind of expression may use, beside pi and the functions."""

    vector: str | None  # such as s, whose coordinates are then s1, s2 and so on
    scalars: tuple[str, ...]  # such as the time t, and the agent's position i
    advice: str  # for any other name. {n} stands for the number of coordinates.
    constants: tuple[tuple[str, float], ...] = ()  # further names, each with its value
    inputs: tuple[str, ...] = ()  # and those whose values come with each evaluation, as readings do
    never_negative: tuple[str, ...] = ()  # those of the inputs of which that is known

    def is_coordinate(self, name: str) -> bool:
        """Whether the name is the vector, or has the form of one of its coordinates."""
        return self.vector is not None and re.fullmatch(rf"{self.vector}\d*", name) is not None


class Bounds(NamedTuple):
    """What is known of each coordinate of s. An expression may be convex only within them."""

    lower: tuple[float, ...]
    upper: tuple[float, ...]


OF_A_COST = Variables("s", ("i", "t"), "Use s, its coordinates s1 to s{n}, i, t or pi.")


def check_length(text: str) -> None:
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"the expression has {len(text):,} characters, and the limit is {MAX_LENGTH:,}. "
            "Use vectors, a cost on data, or a plugin."
        )


def parse(text: str) -> ast.expr:
    check_length(text)
    plain = " ".join(unicodedata.normalize("NFC", text).translate(_AS_TYPED).lower().split())
    if foreign := _FOREIGN.search(plain):
        raise InputError(
            f"{foreign.group()!r} (character {foreign.start() + 1}) is not part of the expression language. "
            "Use numbers, names, + - * / ^ and brackets."
        )
    depths = itertools.accumulate((character in "([") - (character in ")]") for character in plain)
    if max(depths, default=0) > MAX_NESTING:
        raise too_deep()
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(plain.replace("^", "**"), mode="eval").body
    except SyntaxError as error:
        near = _around(error.text or "", error.offset or 1)
        raise InputError(
            f"the expression cannot be read{f' near {near!r}' if near else ''}. "
            "Check its brackets, and write every product with *, as in 2 * s1."
        ) from None
    except (RecursionError, MemoryError, ValueError):
        raise too_deep() from None


def _around(text: str, position: int, before: int = 12, length: int = 30) -> str:
    start = max(position - before, 0)
    return text[start : start + length].strip().replace("**", "^")


def names_in(text: str) -> list[str]:
    """Gives the names that an expression uses, in lower case. Those of the functions that it calls are left out."""
    nodes = list(ast.walk(parse(text)))
    called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    return list(dict.fromkeys(node.id for node in nodes if isinstance(node, ast.Name) and id(node) not in called))


def uses_name(text: object, name: str) -> bool:
    """Whether it is an expression in which that name stands, in any letter case."""
    return isinstance(text, str) and re.search(rf"(?i)\b{name}\b", text) is not None


def too_deep() -> InputError:
    return InputError(
        f"the expression nests more than {MAX_NESTING} levels deep, or chains too many terms. "
        "Flatten it, or use a plugin."
    )


def quote(node: ast.AST) -> str:
    """A short excerpt, for messages."""
    try:
        text = ast.unparse(node).replace(" ** ", "^")
    except (RecursionError, ValueError):
        text = "…"
    return repr(text if len(text) <= LONGEST_QUOTE else text[: LONGEST_QUOTE - 3] + "...")
