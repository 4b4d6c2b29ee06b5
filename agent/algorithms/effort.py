"""How much the agents compute, counted in evaluations of one agent's whole gradient."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from agent.arrays import Array


class Effort:
    """Arrays are worked on whole, also for agents that are away or have nothing to do. Those are not counted.

    So a run has the count that its agents would have as processes, whatever other runs share its batch.
    """

    def __init__(self, runs: int, agents: int) -> None:
        self._shape = (runs, agents, 1)
        self._of_each_agent = 0.0  # kept apart, since adding to it takes no array
        self._by_run: Array = np.zeros(runs)
        self.working: Array | None = None  # the agents that count at present, or None for all

    @property
    def total(self) -> Array:
        """The count so far, for each run."""
        return self._by_run + self._of_each_agent * self._shape[1]

    def add(self, evaluations: float) -> None:
        """Counts so many for each agent that is working."""
        if self.working is None:
            self._of_each_agent += evaluations
        else:
            self.add_by_agent(np.asarray(evaluations))

    def add_by_agent(self, evaluations: Array) -> None:
        counted = evaluations if self.working is None else evaluations * self.working
        self._by_run = self._by_run + np.broadcast_to(counted, self._shape).sum(axis=(1, 2))

    def leave_out(self, idle: Array) -> None:
        """Stops counting those agents, until the algorithm is next called."""
        self.working = ~idle if self.working is None else self.working & ~idle

    @contextmanager
    def only(self, working: Array | bool | None) -> Iterator[None]:
        """Counts just those agents meanwhile. None stands for all."""
        before = self.working
        if working is not None:
            self.leave_out(~np.asarray(working))
        try:
            yield
        finally:
            self.working = before
