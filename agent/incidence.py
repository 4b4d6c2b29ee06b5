"""Sums over each agent's in-links."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from agent.arrays import Array
from agent.frames_in_place import FramesInPlace

# Up to this many agents × links, a dense matrix is the quicker. The choice must not depend on the number of runs,
# or a run's rounding would depend on its company.
DENSE_CELLS = 4096


def is_dense(agents: int, links: int) -> bool:
    return agents * links <= DENSE_CELLS


class Incidence:
    """Turns arrays of (runs, links, k) into (runs, agents, k). Links are ordered by their target."""

    def __init__(
        self, in_degrees: list[int], weights: Array, *, mixes_by_weight: bool = False, metropolis: Array | None = None
    ) -> None:
        """The links' `metropolis` weights are given where the frames do not carry the degrees."""
        self.metropolis = metropolis
        agents = np.arange(len(in_degrees))
        self.mixes_by_weight = mixes_by_weight
        self.targets = np.repeat(agents, in_degrees)  # of each link
        self._first_links = np.cumsum([0, *in_degrees[:-1]])  # of each agent
        self._hears = None if all(in_degrees) else np.array(in_degrees) > 0  # a leader has no in-link
        self.is_dense = is_dense(len(agents), len(self.targets))
        if self.is_dense:
            self._ends_at = self.targets == agents[:, None]  # (agents, links)
        self._take_up(weights)
        self._mixing: tuple[object, Incidence] | None = None

    def with_weights(self, weights: Array) -> "Incidence":
        twin = copy.copy(self)
        twin._take_up(weights)
        return twin

    def for_mixing(self, degrees: object, weights: Callable[[], Array]) -> "Incidence":
        """Gives it with the mixing weights, which are worked out again only if the degrees in the frames change."""
        if self._mixing is None or self._mixing[0] != degrees:
            self._mixing = None  # or its copy would keep all the earlier ones
            self._mixing = degrees, self.with_weights(np.broadcast_to(weights(), self.weights.shape))
        return self._mixing[1]

    def _take_up(self, weights: Array) -> None:
        self.weights = weights
        self._usual_matrix = self._matrix_of(weights)
        self.degree = self.add_up(weights)

    def to_links(self, values: Array) -> Array:
        return values.take(self.targets, axis=1)

    def add_up(self, values: Array) -> Array:
        return self._reduce(np.add, values, 0)

    def largest(self, values: Array) -> Array:
        return self._reduce(np.maximum, values, -np.inf)

    def in_order(self, values: Array) -> Array:
        """Each agent's values, sorted along a new last axis. NaN comes last, and fills the rows out."""
        runs, links, width = values.shape
        places = np.arange(links) - self._first_links[self.targets]
        by_agent = np.full((runs, len(self._first_links), places.max(initial=0) + 1, width), np.nan)
        by_agent[:, self.targets, places] = values
        return np.sort(by_agent.swapaxes(-1, -2), axis=-1)

    def _reduce(self, operation: np.ufunc, values: Array, of_none: float) -> Array:
        if self._hears is None:
            return operation.reduceat(values, self._first_links, axis=1)
        reduced = np.full(
            (len(values), len(self._hears), *values.shape[2:]), of_none, dtype=np.result_type(values, float)
        )
        if self._hears.any():
            reduced[:, self._hears] = operation.reduceat(values, self._first_links[self._hears], axis=1)
        return reduced

    def weighted_sum(self, values: Array | FramesInPlace, weights: Array) -> Array:
        """Adds up weight · value over each agent's in-links. `FramesInPlace` needs a network that is not dense."""
        matrix = self._usual_matrix if weights is self.weights else self._matrix_of(weights)
        if isinstance(values, FramesInPlace):
            return _product_in_place(matrix, values)
        runs, _, width = values.shape
        return matrix @ values if self.is_dense else (matrix @ values.reshape(-1, width)).reshape(runs, -1, width)

    def _matrix_of(self, weights: Array) -> Any:
        """Dense, it is (runs, agents, links). Sparse, it has those matrices along its diagonal."""
        if self.is_dense:
            return self._ends_at * weights.transpose(0, 2, 1)
        from scipy.sparse import csr_array  # slow to import, and an agent process never gets here

        runs, links, _ = weights.shape
        row_starts = (self._first_links + links * np.arange(runs)[:, None]).reshape(-1)
        return csr_array((weights.reshape(-1), np.arange(runs * links), np.append(row_starts, runs * links)))


def _product_in_place(matrix: Any, frames: FramesInPlace) -> Array:
    """The sparse matrix gets a column for each row that frames lie in, where it had one for each link."""
    from scipy.sparse import csr_array

    shape = (matrix.shape[0], len(frames.rows))
    sums: Array = csr_array((matrix.data, frames.index.ravel(), matrix.indptr), shape=shape) @ frames.rows
    return sums.reshape(len(frames.index), -1, sums.shape[-1])
