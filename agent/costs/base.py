"""What a cost is."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from agent.arrays import Array


class Scaling(NamedTuple):
    """How data were standardised: each column had its mean taken off, and was divided by its deviation."""

    names: tuple[str, ...]
    means: Array
    deviations: Array


class Cost(ABC):
    """One agent's private cost. Its methods take points as the rows of a (points, n) array.

    It may define `hessian(s)` too, which gives (points, n, n). Otherwise differences of the gradient stand in.
    """

    convex: ClassVar[bool] = False
    reads_data: ClassVar[bool] = False  # the columns of its `data` are the coordinates
    reads_labels: ClassVar[bool] = False  # its `target` has two values, which arrive as ±1
    reads_columns: ClassVar[tuple[str, ...]] = ()  # the columns that its `data` must have, in this order
    reads_start: ClassVar[str | None] = None  # the argument that gets the agent's x0
    shared_keys: ClassVar[tuple[str, ...]] = ()  # given for the sum, so that each agent gets one Nth
    coordinate_names: ClassVar[tuple[str, ...]] = ()  # where it fixes them
    moves = False  # it depends on `self.time`, which is then kept at the simulated time
    time = 0.0

    @abstractmethod
    def value(self, s: Array) -> Array:
        """The cost at each point: (points,)."""

    @abstractmethod
    def gradient(self, s: Array) -> Array:
        """The gradient at each point: (points, n)."""

    @classmethod
    def check_together(cls, arguments: Mapping[str, Mapping[str, Any]], *, alone: bool) -> None:
        """Raises an InputError for arguments, by agent, that make no problem. `alone`: no agent has another kind."""
        return

    @classmethod
    def check_unread_columns(cls, names: Sequence[str]) -> None:
        """Raises an InputError if one of these columns, which `reads_columns` leaves out, casts doubt on the rest."""
        return

    @classmethod
    def in_data_units(cls, s: Array, scaling: "Scaling") -> dict[str, float] | None:
        """A point `s` that was fitted to standardised data, in the data's own units and by name. None if unknown."""
        return None

    @classmethod
    def outputs(cls, arguments: Mapping[str, Any], s: Array) -> dict[str, Any]:
        """What the results say of an agent that ends at s."""
        return {}
