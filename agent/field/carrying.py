"""Keeping running sums small for ever, as a carry keeps a digit small.

A sum of a year's steps would have lost nine of its sixteen digits. So a node now and then moves half of each sum into a
second number, and sends both. Its listeners take as much off what they have counted. Only the difference of a sum and
its count ever enters a step, so no estimate moves.
"""

import numpy as np

from agent.algorithms.families import FaultTolerant
from agent.arrays import Array, State
from agent.field.neighbours import Neighbours, widened
from agent.step import Cohort

STEPS_BETWEEN_CARRIES = 2**16
SHARE_CARRIED = 0.5  # what stays still tells the algorithm what its sums have been taking in


class Carrying:
    """For an algorithm that names its running sums. All of it begins again with each epoch, as they do.

    Attributes:
        carried: What this node has carried out of its sums, in the layout of a frame.
    """

    carried: Array

    def __init__(self, cohort: Cohort, neighbours: Neighbours) -> None:
        algorithm = cohort.algorithm
        self._counts = algorithm.counts_of_sums if isinstance(algorithm, FaultTolerant) else {}
        self._growing = algorithm.grows_with_sums if isinstance(algorithm, FaultTolerant) else ()
        self._cohort = cohort
        self._neighbours = neighbours
        self._begin_epoch()

    def before_a_step(self) -> None:
        """Carries if that is due, and takes up what the neighbours have carried."""
        cohort = self._cohort
        self.carried = widened(self.carried, self._neighbours.held.shape[-1])
        if not self._counts:
            return
        changes = self._of_the_neighbours()
        if cohort.now.step >= self._due_at:
            changes |= self._carry()
        if changes:
            cohort.resume(cohort.now._replace(state=cohort.now.state | changes))

    def after_a_step(self) -> None:
        if self._counts and self._cohort.now.state["epoch"].item() != self._epoch:
            self._begin_epoch()

    def _begin_epoch(self) -> None:
        now = self._cohort.now
        self._epoch = now.state["epoch"].item() if self._counts else None
        self._due_at = now.step + STEPS_BETWEEN_CARRIES
        self._taken_up = np.zeros_like(self._neighbours.held)
        self.carried = np.zeros((1, 1, self._taken_up.shape[-1]))

    def _carry(self) -> State:
        now = self._cohort.now
        self._due_at = now.step + STEPS_BETWEEN_CARRIES
        changes = {name: (1 - SHARE_CARRIED) * now.state[name] for name in self._growing}
        for name in self._counts:
            carried = self.carried[..., self._cohort.layout.columns[name]]
            total = carried + SHARE_CARRIED * now.state[name]
            changes[name] = now.state[name] - (total - carried)  # the one loses what the other gains after rounding
            carried[...] = total
        return changes

    def _of_the_neighbours(self) -> State:
        neighbours = self._neighbours
        if not neighbours.carried.any():
            return {}
        columns = self._cohort.layout.columns
        is_in_our_epoch = neighbours.held[..., columns["epoch"]] == self._epoch
        taken_up = widened(self._taken_up, neighbours.held.shape[-1])
        self._taken_up = np.where(is_in_our_epoch, neighbours.carried, taken_up)
        if not (further := self._taken_up - taken_up).any():
            return {}
        me = self._cohort.algorithm.me
        weighted = me.add_up(me.link_weights * further)
        state = self._cohort.now.state
        return {count: state[count] - weighted[..., columns[name]] for name, count in self._counts.items()}
