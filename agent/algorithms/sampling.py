"""Gradients that are only estimates: from a mini-batch of the agent's rows, or with noise."""

from collections.abc import Callable, Sequence

import numpy as np

from agent.algorithms.effort import Effort
from agent.arrays import Array
from agent.costs import count_rows
from agent.costs.bank import CostBank
from agent.costs.readings import cost_at
from agent.errors import UserCodeError
from agent.randomness import normal, uniform
from agent.spec import Brief


class SampledGradient:
    """Each call draws afresh. `next_keys` gives the keys of the next streams, as (runs, agents, 1)."""

    def __init__(
        self, briefs: Sequence[Brief], costs: CostBank, next_keys: Callable[[], Array], effort: Effort
    ) -> None:
        self._effort = effort
        self._costs = costs
        self._next_keys = next_keys
        self._minibatch = briefs[0].spec.minibatch
        self._noise = np.array([[[brief.spec.gradient_noise]] for brief in briefs])
        self._counted_at: int | None = None  # the revision of the costs

    def __call__(self, x: Array) -> Array:
        batch_keys, noise_keys = self._next_keys(), self._next_keys()
        gradient = self._costs.gradient(x) if self._minibatch is None else self._of_a_batch(x, batch_keys)
        self._effort.add_by_agent(np.ones(1) if self._minibatch is None else self._minibatch / self._rows)
        if not self._noise.any():
            return gradient
        return gradient + self._noise * normal(noise_keys, np.arange(x.shape[-1], dtype=np.uint64))

    def _of_a_batch(self, x: Array, keys: Array) -> Array:
        if self._counted_at != self._costs.revision:
            self._counted_at = self._costs.revision
            self._rows = np.array([[count_rows(cost_at(spec, self._costs.time))] for spec in self._costs.specs])
        chosen = (self._rows * uniform(keys, np.arange(self._minibatch or 0, dtype=np.uint64))).astype(np.int64)
        gradient = np.empty(x.shape)
        for agent, cost in self._costs.objects.items():
            estimate = np.asarray(cost.sampled_gradient(x[:, agent], chosen[:, agent]))
            if estimate.shape != x[:, agent].shape:
                raise UserCodeError(
                    f"{type(cost).__name__}.sampled_gradient gave the shape {estimate.shape}. "
                    f"It must give that of the points, {x[:, agent].shape}."
                )
            gradient[:, agent] = estimate
        return gradient
