"""Whose costs the optimum is of, at each sample of a run in which agents leave."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agent.arrays import Array
from scenarios.setup import RunSetup

MOST_MEMBERSHIPS = 32  # each needs an optimum of its own. The samples of any earlier ones are not measured.


class Membership(NamedTuple):
    """Some agents, and the samples at which just they count."""

    agents: list[int]
    samples: Array


def memberships(setup: RunSetup, steps: Sequence[int], is_away: Array) -> list[Membership]:
    """The last is that at the end. `is_away` is (samples, agents).

    An agent has left while it is away for good, or for longer than the others' patience. Through a shorter crash
    they still count on it, and so does the optimum.
    """
    has_left = is_away.copy()
    for agent in np.flatnonzero(is_away.any(axis=0)):
        edges = np.flatnonzero(np.diff(is_away[:, agent], prepend=False, append=False))
        for first, stop in edges.reshape(-1, 2).tolist():
            if stop < len(steps) and setup.time_of(steps[stop] - steps[first]) <= setup.patience:
                has_left[first:stop, agent] = False
    if not has_left.any():
        return [Membership(list(range(is_away.shape[1])), np.arange(len(steps)))]
    patterns, pattern_of_sample = np.unique(has_left, axis=0, return_inverse=True)
    found = [
        Membership(np.flatnonzero(~pattern).tolist(), np.flatnonzero(pattern_of_sample.ravel() == number))
        for number, pattern in enumerate(patterns)
    ]
    return sorted(found, key=lambda each: each.samples[-1])[-MOST_MEMBERSHIPS:]
