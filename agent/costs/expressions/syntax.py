"""From the text of a cost to a syntax tree. Nothing here or later executes it."""

import ast
import itertools
import re
import unicodedata
import warnings

from agent.errors import InputError

MAX_LENGTH = 10_000
MAX_NESTING = 50
LONGEST_QUOTE = 60  # characters

_AS_TYPED = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "÷": "/", "π": "pi", "²": "^2", "³": "^3"})
_FOREIGN = re.compile(r"[^\w\s.,+\-*/^()\[\]]", re.ASCII)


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


def uses_name(text: object, name: str) -> bool:
    """Whether it is an expression in which that name stands, in any letter case."""
    return isinstance(text, str) and re.search(rf"(?i)\b{name}\b", text) is not None


def renamed_to_s(text: str, variable: str) -> str:
    """The language knows one variable, and calls it s. This makes s1 of x1, where `variable` is x."""
    return re.sub(rf"(?i)\b{variable}(\d*)\b", r"s\1", text)


def renamed_from_s(message: str, variable: str) -> str:
    """An error about such a text, in the user's own terms. The s after an apostrophe stays."""
    return re.sub(r"(?<!\w')\bs(\d*)\b", rf"{variable}\1", message)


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
