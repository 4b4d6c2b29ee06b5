"""Settings that are expressions in the time, such as "0.2 + 0.1 * sin(t)"."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from agent.arrays import Array
from agent.errors import InputError
from agent.expressions.syntax import Variables
from agent.links.effects.base import TimeProfile

OF_A_LINK = Variables(
    vector="d",
    scalars=("t",),
    advice=(
        "A link knows nothing of the agents' estimates. Write it in the time t and the distance d, with no unit, as in "
        "'0.2 + 0.1 * sin(t)'."
    ),
)


class Expression(TimeProfile, frozen=True, eq=True):
    text: str
    distance: float | None = None  # at the start, if the text uses it

    def at(self, times: Array, distances: Array | None = None) -> Array:
        """The engines plan a little beyond the run and its events, where the text need not make sense."""
        values = compiled(self.text)(times, (self.distance or 0.0) if distances is None else distances)
        return np.nan_to_num(values).clip(self.least, self.greatest)

    def __str__(self) -> str:
        return self.text


@lru_cache(maxsize=1024)
def compiled(text: str) -> Callable[[Array, Array | float], Array]:
    """Gives a function of times and distances, which broadcast. Raises an InputError unless the text is one number."""
    from agent.expressions.formula import as_function  # loads SymEngine

    function, size = as_function(text, OF_A_LINK, dimension=1)
    if size > 1:
        raise InputError(f"{text!r} is a vector. Give one number.")

    def evaluate(times: Array, distances: Array | float) -> Array:
        pairs = np.stack(np.broadcast_arrays(distances, times), axis=-1)
        return function(pairs.reshape(-1, 2)).reshape(pairs.shape[:-1])

    return evaluate
