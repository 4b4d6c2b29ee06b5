"""The sets whose nearest point has a closed form. Points lie along the last axis."""

from collections.abc import Sequence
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
        return x - excess * self.normal / (self.normal @ self.normal)
