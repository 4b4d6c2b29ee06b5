"""Settings that are expressions in the time, such as "0.2 + 0.1 * sin(t)"."""

import ast
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from agent.arrays import Array
from agent.costs.expressions.syntax import parse
from agent.errors import InputError
from agent.links.effects.base import Course


@dataclass(frozen=True)
class Expression(Course):
    text: str

    def at(self, times: Array) -> Array:
        """The engines plan a little beyond the run and its events, where the text need not make sense."""
        values: Array = np.nan_to_num(compiled(self.text)(times)).clip(self.least, self.greatest)
        return values

    def __str__(self) -> str:
        return self.text


@lru_cache(maxsize=1024)
def compiled(text: str) -> Callable[[Array], Array]:
    """A function of an array of times. Raises an InputError unless the text is one number, in t alone."""
    from agent.costs.expressions.algebra import FUNCTIONS
    from agent.costs.expressions.formula import as_function

    for node in ast.walk(parse(text)):
        if isinstance(node, ast.Name) and node.id not in ("t", "pi", *FUNCTIONS):
            is_state = re.fullmatch(r"s\d*", node.id)
            cause = "a link knows nothing of the agents' estimates" if is_state else "that is not known"
            raise InputError(
                f"{text!r} uses {node.id}, but {cause}. Write it in the time t alone and with no unit, "
                "as in '0.2 + 0.1 * sin(t)'."
            )
    function, size = as_function(text, dimension=0)
    if size > 1:
        raise InputError(f"{text!r} is a vector. Give one number.")
    return lambda times: function(times.reshape(-1, 1)).reshape(times.shape)
