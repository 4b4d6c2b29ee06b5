"""The numbers of a moment that a step changes smoothly, laid out as one vector."""

import numpy as np

from agent.arrays import Array, State
from agent.stages.base import Moment
from agent.step import Cohort

CONSTANT = -1  # in place of a variable's position, for a number that is none
KEPT = "kept "  # begins the names of the parts that stages keep. No part of an algorithm's state has a space.


class Variables:
    """They are the algorithm's state and the bodies', without counters and flags. The cohort must hold one run.

    Attributes:
        positions: For each part, where each of its numbers stands in the vector.
        owners: For each variable, the position of the agent that holds it.
        is_estimate: Which variables are x.
        is_visible: Which are x or a body, and so must stand still for the agents to be at rest.
    """

    def __init__(self, cohort: Cohort) -> None:
        self._cohort = cohort
        now = cohort.now
        own = {name: part for name, part in now.state.items() if name not in cohort.algorithm.exact}
        parts = {name: part for name, part in own.items() if part.dtype.kind == "f" and np.isfinite(part).all()}
        parts |= {"x": now.state["x"]} | {KEPT + name: now.kept[name] for name in cohort.smooth_parts}

        agents = np.arange(now.state["x"].shape[1])[None, :, None]
        self.positions: dict[str, Array] = {}
        owners = []
        self.count = 0
        for name, part in parts.items():
            self.positions[name] = self.count + np.arange(part.size).reshape(part.shape)
            self.count += part.size
            rows = cohort.algorithm.me.to_links(agents) if name in cohort.algorithm.by_link else agents
            owners.append(np.broadcast_to(rows, part.shape).ravel())
        self.owners = np.concatenate(owners)
        self.is_estimate = self._are_of(["x"])
        self.is_visible = self._are_of(["x", *(name for name in parts if name.startswith(KEPT))])

    def of(self, moment: Moment) -> Array:
        """Gives the vector."""
        return np.concatenate([_part(moment, name).ravel() for name in self.positions])

    def put(self, moment: Moment, vector: Array) -> Moment:
        """Gives the moment with its variables set to the vector."""
        state = dict(moment.state)
        kept = dict(moment.kept)
        for name, positions in self.positions.items():
            (kept if name.startswith(KEPT) else state)[name.removeprefix(KEPT)] = vector[positions]
        return moment._replace(state=state, kept=kept)

    def in_frames(self) -> Array:
        """Gives the variable that each number of each frame is, as (rows, width)."""
        cohort = self._cohort
        state: State = {
            name: self.positions.get(name, np.full(part.shape, CONSTANT)) for name, part in cohort.now.state.items()
        }
        outgoing = cohort.rows.outgoing(state)
        frames = np.full(cohort.frame.shape, CONSTANT)
        for name in cohort.algorithm.shared:
            frames[..., cohort.layout.columns[name]] = outgoing[name]
        return np.asarray(frames[0])

    def greatest_alike(self, vector: Array) -> Array:
        """Gives each variable the greatest size that any agent has in its column of its part."""
        sizes = np.abs(vector)
        by_part = (np.broadcast_to(sizes[own].max(axis=1, keepdims=True), own.shape) for own in self.positions.values())
        return np.concatenate([part.ravel() for part in by_part])

    def _are_of(self, names: list[str]) -> Array:
        return np.concatenate([np.full(positions.size, name in names) for name, positions in self.positions.items()])


def _part(moment: Moment, name: str) -> Array:
    return moment.kept[name.removeprefix(KEPT)] if name.startswith(KEPT) else moment.state[name]
