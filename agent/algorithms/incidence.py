"""Sums over each agent's in-links."""

from typing import Any

import numpy as np

from agent.arrays import Array

# Up to this many agents × links, a dense matrix is the quicker. The choice must not depend on the number of runs,
# or a run's rounding would depend on its company.
DENSE_CELLS = 4096


class Incidence:
    """Turns arrays of (runs, links, k) into (runs, agents, k). Links are ordered by their target."""

    def __init__(self, in_degrees: list[int], weights: Array) -> None:
        agents = np.arange(len(in_degrees))
        self.weights = weights
        self.targets = np.repeat(agents, in_degrees)  # of each link
        self._first_links = np.cumsum([0, *in_degrees[:-1]])  # of each agent
        self._dense = len(agents) * len(self.targets) <= DENSE_CELLS
        if self._dense:
            self._ends_at = self.targets == agents[:, None]  # (agents, links)
        self._usual_matrix = self._matrix_of(weights)
        self.degree = self.add_up(weights)

    def add_up(self, values: Array) -> Array:
        return np.add.reduceat(values, self._first_links, axis=1)

    def largest(self, values: Array) -> Array:
        return np.maximum.reduceat(values, self._first_links, axis=1)

    def weighted_sum(self, values: Array, weights: Array) -> Array:
        matrix = self._usual_matrix if weights is self.weights else self._matrix_of(weights)
        runs, _, width = values.shape
        sums: Array = matrix @ values if self._dense else (matrix @ values.reshape(-1, width)).reshape(runs, -1, width)
        return sums

    def _matrix_of(self, weights: Array) -> Any:
        """Dense, it is (runs, agents, links). Sparse, it has those matrices along its diagonal."""
        if self._dense:
            return self._ends_at * weights.transpose(0, 2, 1)
        from scipy.sparse import csr_array  # slow to import, and an agent process never gets here

        runs, links, _ = weights.shape
        row_starts = (self._first_links + links * np.arange(runs)[:, None]).reshape(-1)
        return csr_array((weights.reshape(-1), np.arange(runs * links), np.append(row_starts, runs * links)))
