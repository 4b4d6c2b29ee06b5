"""Bodies that move: a point whose velocity or force is set, and a unicycle."""

import math

import numpy as np

from agent.arrays import Array
from agent.errors import InputError
from agent.plants.base import Plant


class Vehicle(Plant):
    """Its controller puts every pole of y at −gain."""

    def __init__(self, gain: float) -> None:
        self.gain = gain

    def check(self, dimension: int, step_size: float) -> None:
        if step_size * self.gain >= 2:
            raise InputError(
                f"under Euler's method, its controller with the gain {self.gain:g} is unstable at the step "
                f"{step_size:g}. Give a run.step below {2 / self.gain:g}, or a smaller gain."
            )


class Integrator(Vehicle):
    """A point whose velocity is its input: ẏ = u = g (r − y), within `max_speed`."""

    def __init__(self, gain: float = 1.0, max_speed: float = math.inf) -> None:
        super().__init__(gain)
        self.max_speed = max_speed

    def start(self, x0: Array) -> Array:
        return x0

    def output(self, q: Array) -> Array:
        return q

    def control(self, q: Array, reference: Array) -> Array:
        return self.gain * (reference - q)

    def limited(self, u: Array) -> Array:
        return _within(u, self.max_speed)

    def derivative(self, q: Array, u: Array) -> Array:
        return u

    def output_rate(self, q: Array, u: Array) -> Array:
        return u


class DoubleIntegrator(Vehicle):
    """A mass whose force is its input: ÿ = u = g² (r − y) − 2g ẏ, within `max_force`. Its state is y and then ẏ."""

    def __init__(self, gain: float = 1.0, max_force: float = math.inf) -> None:
        super().__init__(gain)
        self.max_force = max_force

    def start(self, x0: Array) -> Array:
        return np.append(x0, 0 * x0)

    def output(self, q: Array) -> Array:
        return q[..., : q.shape[-1] // 2]

    def control(self, q: Array, reference: Array) -> Array:
        half = q.shape[-1] // 2
        return self.gain**2 * (reference - q[..., :half]) - 2 * self.gain * q[..., half:]

    def limited(self, u: Array) -> Array:
        return _within(u, self.max_force)

    def derivative(self, q: Array, u: Array) -> Array:
        return np.concatenate([q[..., q.shape[-1] // 2 :], u], axis=-1)

    def output_rate(self, q: Array, u: Array) -> Array:
        return q[..., q.shape[-1] // 2 :]


class Unicycle(Vehicle):
    """A wheeled robot in the plane. Its output is the point `offset` ahead of its axle, which can move any way.

    Its state is the axle's place and its heading θ. Its input is its speed v and its rate of turn ω.
    """

    start_keys = ("heading",)

    def __init__(
        self, gain: float = 1.0, max_speed: float = math.inf, heading: float = 0.0, offset: float = 0.1
    ) -> None:
        super().__init__(gain)
        self.max_speed = max_speed
        self.heading = heading
        self.offset = offset

    def start(self, x0: Array) -> Array:
        return np.append(x0 - self.offset * np.array([math.cos(self.heading), math.sin(self.heading)]), self.heading)

    def output(self, q: Array) -> Array:
        return q[..., :2] + self.offset * _ahead(q).view(float)

    def control(self, q: Array, reference: Array) -> Array:
        ahead = _ahead(q)
        velocity = _within(self.gain * (reference - q[..., :2] - self.offset * ahead.view(float)), self.max_speed)
        along_and_leftward = (np.ascontiguousarray(velocity).view(complex) / ahead).view(float)
        return along_and_leftward / (1, self.offset)

    def limited(self, u: Array) -> Array:
        return u if self.max_speed == math.inf else u.clip((-self.max_speed, -math.inf), (self.max_speed, math.inf))

    def derivative(self, q: Array, u: Array) -> Array:
        return np.concatenate([u[..., :1] * _ahead(q).view(float), u[..., 1:]], axis=-1)

    def output_rate(self, q: Array, u: Array) -> Array:
        along_and_leftward = np.ascontiguousarray(u * (1, self.offset)).view(complex)
        return np.asarray((along_and_leftward * _ahead(q)).view(float))

    def check(self, dimension: int, step_size: float) -> None:
        if dimension != 2:
            raise InputError(
                f"a unicycle moves in the plane, and the dimension is {dimension}. Make that 2, or use an integrator."
            )
        super().check(dimension, step_size)


def _ahead(q: Array) -> Array:
    """Gives a unicycle's heading as a complex number of length one. Viewed as floats, that is its cosine and sine."""
    return np.ascontiguousarray(np.exp(1j * q[..., 2:3]))


def _within(vectors: Array, length: float) -> Array:
    if length == math.inf:
        return vectors
    return vectors * (length / np.maximum(np.sqrt(np.vecdot(vectors, vectors)), length))[..., None]
