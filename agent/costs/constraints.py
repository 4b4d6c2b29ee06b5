"""The convex set that s must lie in, and the penalty on ‖s‖₁. Points lie along the last axis."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agent.arrays import TINY, Array, norm


class Box:
    """lower ≤ s ≤ upper. By default it is the whole space."""

    def __init__(self, lower: Any = -np.inf, upper: Any = np.inf) -> None:
        self.lower = np.array(lower, dtype=float)
        self.upper = np.array(upper, dtype=float)

    def project(self, x: Array) -> Array:
        return x.clip(self.lower, self.upper)


class Ball:
    """‖s − centre‖ ≤ radius."""

    def __init__(self, centre: Sequence[float], radius: float) -> None:
        self.centre = np.array(centre, dtype=float)
        self.radius = radius

    def project(self, x: Array) -> Array:
        distance = norm(x - self.centre)
        on_the_sphere = self.centre + (x - self.centre) * (self.radius / np.maximum(distance, TINY))
        return np.where(distance > self.radius, on_the_sphere, x)


class HalfSpace:
    """normal·s ≤ offset."""

    def __init__(self, normal: Sequence[float], offset: float) -> None:
        self.normal = np.array(normal, dtype=float)
        self.offset = offset

    def project(self, x: Array) -> Array:
        excess = np.maximum(0, (x * self.normal).sum(axis=-1, keepdims=True) - self.offset)
        projected: Array = x - excess * self.normal / (self.normal @ self.normal)
        return projected


SETS: dict[str, type[Box | Ball | HalfSpace]] = {"box": Box, "ball": Ball, "halfspace": HalfSpace}


class Regulariser:
    """The penalty Σ l1_a·|s_a| over a set. A penalty goes with a box only, since then the two maps compose."""

    def __init__(self, constraint: Mapping[str, Any] | None, l1: Sequence[float] | Array) -> None:
        keys = {key: value for key, value in (constraint or {}).items() if key != "kind"}
        self.set = SETS[constraint["kind"]](**keys) if constraint else Box()
        self.l1 = np.array(l1 if len(l1) else 0.0, dtype=float)
        self.active = bool(constraint) or bool(self.l1.any())

    def prox(self, x: Array, step: Array | float) -> Array:
        """The point of the set that minimises step × penalty + ½‖s − x‖²."""
        if self.l1.any():
            x = np.sign(x) * np.maximum(np.abs(x) - step * self.l1, 0)
        return self.set.project(x)


class AgentRegularisers:
    """Each agent's own constraint and penalty, for points of (runs, agents, n). Agents with the same go together."""

    def __init__(self, by_agent: Sequence[tuple[Mapping[str, Any] | None, Sequence[float]]]) -> None:
        alike = defaultdict[str, list[int]](list)
        for agent, own in enumerate(by_agent):
            alike[repr(own)].append(agent)
        self._groups = [(agents, Regulariser(*by_agent[agents[0]])) for agents in alike.values()]
        self.active = any(regulariser.active for _, regulariser in self._groups)

    def prox(self, x: Array, step: Array | float) -> Array:
        if len(self._groups) == 1:
            return self._groups[0][1].prox(x, step)
        steps = np.broadcast_to(step, x.shape)
        result = np.empty_like(x)
        for agents, regulariser in self._groups:
            result[:, agents] = regulariser.prox(x[:, agents], steps[:, agents])
        return result
