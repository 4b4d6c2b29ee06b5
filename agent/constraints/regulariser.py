"""A region and the penalty on ‖s‖₁ together, and their proximal step. Points lie along the last axis."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from agent.arrays import Array
from agent.constraints.quadratic import distance_to, minimise
from agent.constraints.region import Region
from agent.constraints.shapes import Box
from agent.constraints.spec import ConstraintSpec

INSIDE = 1e-14  # a point that is no farther outside, relative to its size, is left where it is


class Regulariser:
    """The penalty Σ l1_a·|s_a| over a region."""

    def __init__(self, specs: Sequence[ConstraintSpec], l1: Sequence[float] | Array, dimension: int) -> None:
        self.region = Region(specs, dimension)
        self.l1 = np.array(l1 if len(l1) else 0.0, dtype=float)
        self._penalises = bool(self.l1.any())
        self.active = bool(specs) or self._penalises

    def project(self, x: Array) -> Array:
        """The nearest point of the region."""
        if self.region.shape is not None:
            return self.region.shape.project(x)
        return self._point_by_point(x, np.zeros(x.shape))

    def prox(self, x: Array, step: Array | float) -> Array:
        """The point of the region that minimises step × penalty + ½‖s − x‖²."""
        if not self._penalises or not np.any(step):
            return self.project(x)
        if isinstance(self.region.shape, Box):  # then the two maps compose
            return self.region.shape.project(_shrunk(x, step * self.l1))
        return self._point_by_point(x, np.broadcast_to(step * self.l1, x.shape))

    def _point_by_point(self, x: Array, l1: Array) -> Array:
        points = x.reshape(-1, x.shape[-1])
        l1 = l1.reshape(points.shape)
        nearest = _shrunk(points, l1)
        outside = self.region.violation(nearest) > INSIDE * np.abs(nearest).max(axis=1)
        for row in np.flatnonzero(outside):
            nearest[row] = minimise(distance_to(points[row]), self.region, l1[row]).point
        return nearest.reshape(x.shape)


def _shrunk(x: Array, amount: Array) -> Array:
    return np.sign(x) * np.maximum(np.abs(x) - amount, 0)


class AgentRegularisers:
    """Each agent's own, for points of (runs, agents, n). Agents with the same one go together."""

    def __init__(self, by_agent: Sequence[tuple[Sequence[ConstraintSpec], Sequence[float]]], dimension: int) -> None:
        alike = defaultdict[str, list[int]](list)
        for agent, own in enumerate(by_agent):
            alike[repr(own)].append(agent)
        self._groups = [(agents, Regulariser(*by_agent[agents[0]], dimension)) for agents in alike.values()]
        of_agent = {agent: regulariser for agents, regulariser in self._groups for agent in agents}
        self.by_agent = [of_agent[agent] for agent in range(len(by_agent))]
        self.active = any(regulariser.active for _, regulariser in self._groups)

    def confine(self, x: Array) -> Array:
        """A projection that is always quick: onto the set if that has a closed form, and otherwise onto its box."""
        confined = x.copy()
        for agents, regulariser in self._groups:
            region = regulariser.region
            if region.specs:
                confined[:, agents] = (region.shape or region.box).project(x[:, agents])
        return confined

    def prox(self, x: Array, step: Array | float) -> Array:
        if len(self._groups) == 1:
            return self._groups[0][1].prox(x, step)
        steps = np.broadcast_to(step, x.shape)
        result = x.copy()
        for agents, regulariser in self._groups:
            if regulariser.active:
                result[:, agents] = regulariser.prox(x[:, agents], steps[:, agents])
        return result
