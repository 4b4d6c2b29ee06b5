"""What a cost is."""

from abc import ABC, abstractmethod

from agent.arrays import Array


class Cost(ABC):
    """One agent's private cost. Both methods take points as the rows of a (points, n) array."""

    @abstractmethod
    def value(self, s: Array) -> Array:
        """The cost at each point: (points,)."""

    @abstractmethod
    def gradient(self, s: Array) -> Array:
        """The gradient at each point: (points, n)."""
