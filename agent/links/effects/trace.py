"""Measured delay and loss, replayed."""

from typing import TYPE_CHECKING, Any

import msgspec

from agent.links.effects.base import Effect, Setting, TimeProfile

if TYPE_CHECKING:
    from agent.arrays import Array

TIME_SLACK = 1e-9  # seconds. The frame at 3 × 0.1 s must meet the row of 0.3 s.


class Trace(Effect):
    """It acts through the link's `delay` and `loss`, each of which the scenario's reader replaces by a `Replay`."""

    name = "a trace"
    settings = (Setting("trace", "Replay delay and loss from this table, or this output of ping.", default=""),)


class Replay(TimeProfile, frozen=True):
    """Each value holds from its time until the next. It has only the rows that the run reaches."""

    times: Any  # an array, as `values` is
    values: Any
    offset: float  # the time in the trace at which the run begins
    period: float  # after which the trace repeats

    def __post_init__(self) -> None:
        import numpy as np

        for name in ("times", "values"):  # in an agent's process they have come through JSON, as lists
            msgspec.structs.force_setattr(self, name, np.asarray(getattr(self, name)))

    def at(self, times: "Array", distances: "Array | None" = None) -> "Array":
        rows = self.times.searchsorted(self.offset + (times + TIME_SLACK) % self.period, side="right") - 1
        return self.values[rows.clip(0)]

    def __str__(self) -> str:
        return "as traced"
