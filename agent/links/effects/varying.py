"""Settings that are expressions in the time, such as "0.2 + 0.1 * sin(t)"."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from agent.arrays import Array
from agent.errors import InputError
from agent.expressions.syntax import Variables
from agent.links.effects.base import TimeProfile

OF_A_LINK = Variables(
    vector=None,
    scalars=("t",),
    advice=(
        "A link knows nothing of the agents' estimates. Write it in the time t alone and with no unit, as in '0.2 "
        "+ 0.1 * sin(t)'."
    ),
)


class Expression(TimeProfile, frozen=True, eq=True):
    text: str

    def at(self, times: Array) -> Array:
        """The engines plan a little beyond the run and its events, where the text need not make sense."""
        return np.nan_to_num(compiled(self.text)(times)).clip(self.least, self.greatest)

    def __str__(self) -> str:
        return self.text


@lru_cache(maxsize=1024)
def compiled(text: str) -> Callable[[Array], Array]:
    """A function of an array of times. Raises an InputError unless the text is one number, in t alone."""
    from agent.expressions.formula import as_function  # loads SymEngine

    function, size = as_function(text, OF_A_LINK, dimension=0)
    if size > 1:
        raise InputError(f"{text!r} is a vector. Give one number.")
    return lambda times: function(times.reshape(-1, 1)).reshape(times.shape)
