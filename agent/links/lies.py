"""Attacks. Like any fault, a false value is put in by the receiver, out of its algorithm's sight."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

from agent.arrays import Array
from agent.costs.expressions.syntax import renamed_from_s, renamed_to_s
from agent.errors import InputError
from agent.links.timing import Window


@dataclass(frozen=True)
class Lie:
    """The frames in the window carry `sends` in place of one part. In that text, x is the part's true value."""

    window: Window
    part: str
    sends: str


@lru_cache(maxsize=1024)
def compile_lie(text: str, width: int) -> Callable[[Array], Array]:
    """From rows of the true value and the time to the false values. Raises an InputError if the text will not do."""
    from agent.costs.expressions.formula import as_function  # loads SymEngine

    if other := re.search(r"(?i)\b(s\d*|i)\b", text):
        raise InputError(f"{text!r} uses {other.group()}. Write it in the true value x and the time t, as in '-x'.")
    try:
        function, size = as_function(renamed_to_s(text, "x"), width)
    except InputError as error:
        message = renamed_from_s(str(error), "x")
        raise InputError(message.replace(", or raise problem.dimension", "").replace("i, t or", "t or")) from None
    if size not in (1, width):
        raise InputError(f"{text!r} has {size} coordinates, and the part has {width}. Make them agree.")
    return function
