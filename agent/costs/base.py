"""What a cost is."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar, cast

import numpy as np

from agent.arrays import Array

SomeCost = TypeVar("SomeCost", bound="Cost")
Interface = TypeVar("Interface")

# SymEngine compiles in a time that grows with the square of the inputs, so formulas are compiled in groups.
FORMULAS_PER_CALL = 16


class Scaling(NamedTuple):
    """How data were standardised: each column had its mean taken off, and was divided by its deviation."""

    names: tuple[str, ...]
    means: Array
    deviations: Array


@dataclass(frozen=True)
class Ability(Generic[Interface]):
    """Something that a built-in cost can do, beyond giving its value and its gradient.

    A cost lists its `abilities`, and then has the attributes and the methods of each one's `Interface`.
    """

    what: str

    def is_of(self, cost: "Cost | type[Cost]") -> bool:
        return self in cost.abilities

    def of(self, cost: "Cost | None") -> Interface | None:
        """Gives the cost, if it has this ability."""
        return cast(Interface, cost) if cost is not None and self.is_of(cost) else None

    def among(self, costs: Mapping[int, "Cost"]) -> dict[int, Interface]:
        """Gives those of the costs that have it, under the same keys."""
        return {agent: cast(Interface, cost) for agent, cost in costs.items() if self.is_of(cost)}


class Cost(ABC):
    """One agent's private cost. Subclass it, and register the class with `register_cost`, to write your own.

    Its methods take several points at once, as the rows of a (points, n) array. It may also define `hessian(s)`, which
    gives (points, n, n). Otherwise differences of the gradient stand in for that.

    The class attributes below are the cost's traits. None needs to be set.

    Example:
        >>> import consensim
        >>> @consensim.register_cost("bowl")
        ... class Bowl(consensim.Cost):
        ...     convex = True
        ...
        ...     def __init__(self, centre):
        ...         self.centre = centre
        ...
        ...     def value(self, s):
        ...         return ((s - self.centre) ** 2).sum(axis=-1)
        ...
        ...     def gradient(self, s):
        ...         return 2 * (s - self.centre)
        >>> costs = {"a": {"kind": "bowl", "centre": 1}, "b": {"kind": "bowl", "centre": 5}}
        >>> consensim.check(consensim.Scenario(["a <-> b"], costs=costs, dimension=1)).optimum
        array([3.])
    """

    convex: ClassVar[bool] = False
    """It is convex. If every agent's cost is, the solver needs one descent only, and calls its optimum global."""
    reads_data: ClassVar[bool] = False
    """The columns of its `data` are the coordinates of s, and so give their number and their names."""
    reads_labels: ClassVar[bool] = False
    """Its `target` is a column of labels, which arrive as +1 and −1."""
    reads_columns: ClassVar[tuple[str, ...]] = ()
    """The columns that its `data` must have. They arrive in this order."""
    reads_start: ClassVar[str | None] = None
    """The argument of its constructor that gets the agent's x0."""
    shared_keys: ClassVar[tuple[str, ...]] = ()
    """The keys whose value is given for the summed cost, so that each of N agents gets one Nth of it."""
    coordinate_names: ClassVar[tuple[str, ...]] = ()
    """The names of the coordinates of s, where the cost fixes them. They also give the dimension."""
    abilities: ClassVar[tuple[Ability[Any], ...]] = ()
    """What a built-in cost can do beyond its value and its gradient, such as giving its own optimum."""
    moves = False
    """It depends on the time, which it reads from `self.time`."""
    time = 0.0
    """The simulated time. It is kept up to date only where `moves` is true."""

    @abstractmethod
    def value(self, s: Array) -> Array:
        """Evaluates the cost.

        Args:
            s: The points, as (points, n).

        Returns:
            The cost at each, as (points,). NaN means that the point is outside the cost's domain.
        """

    @abstractmethod
    def gradient(self, s: Array) -> Array:
        """Evaluates the gradient.

        Args:
            s: The points, as (points, n).

        Returns:
            The gradient at each, as (points, n).
        """

    def sampled_gradient(self, s: Array, rows: Array) -> Array | None:
        """Estimates the gradient from some of the cost's rows. Define it to allow `algorithm.minibatch`.

        Args:
            s: The points, as (points, n).
            rows: For each point, the positions of m rows that were drawn with replacement, as (points, m).

        Returns:
            The gradients of those rows, summed and scaled by all its rows over m, plus that of any term that has no
            rows. It is (points, n).
        """
        return None

    def count_rows(self) -> int | None:
        """Says how many rows there are to draw from. By default they are those of its `data`."""
        return None

    def _stack_key(self) -> Hashable:
        """Built-in costs of one class with equal keys give their gradients in one call. None stands alone."""
        return None

    @classmethod
    def _stack(cls, costs: Sequence[Self]) -> Self:
        """Gives one object whose `gradient` takes a point for each of those costs, as (runs, costs, n)."""
        return stacked(costs)

    @classmethod
    def check_together(cls, arguments: Mapping[str, Mapping[str, Any]], *, alone: bool) -> None:
        """Refuses costs of this kind that make no problem together. It is called when the scenario is read.

        Args:
            arguments: Those of the constructor, by the id of each agent that has this kind of cost.
            alone: Whether no agent has a cost of another kind.

        Raises:
            InputError: With the cause and the fix.
        """
        return

    @classmethod
    def check_unread_columns(cls, names: Sequence[str]) -> None:
        """Refuses a table with a further column that casts doubt on what `reads_columns` mean.

        Args:
            names: The columns that are neither in `reads_columns` nor dropped. They draw a warning in any case.

        Raises:
            InputError: With the cause and the fix.
        """
        return

    @classmethod
    def in_data_units(cls, s: Array, scaling: Scaling) -> dict[str, float] | None:
        """Converts an estimate that was fitted to standardised data back to the data's own units.

        Args:
            s: The estimate, as (n,).
            scaling: The `names` of the columns, with the `means` and `deviations` that they had.

        Returns:
            The summary's `coefficients`, by name. None if the cost cannot tell.
        """
        return None

    @classmethod
    def outputs(cls, arguments: Mapping[str, Any], s: Array) -> dict[str, Any]:
        """Says what else the results should hold for an agent, such as a generator's output.

        Args:
            arguments: Those of the agent's constructor.
            s: Where the agent ended, as (n,).

        Returns:
            Numbers or arrays by name, which go into the agent's entry in the summary.
        """
        return {}


STACKED_HESSIAN = Ability[Any]("a stack of them gives all their Hessians in one call")


def stacked(costs: Sequence[SomeCost], *attributes: str) -> SomeCost:
    """A copy of the first cost, in which each of those arrays has a new first axis for the costs.

    Zeros pad its rows.
    """
    stack = copy.copy(costs[0])
    for name in attributes:
        arrays = [getattr(cost, name) for cost in costs]
        together = np.zeros((len(arrays), max(map(len, arrays)), *arrays[0].shape[1:]))
        for slot, array in zip(together, arrays, strict=True):
            slot[: len(array)] = array
        setattr(stack, name, together)
    return stack
