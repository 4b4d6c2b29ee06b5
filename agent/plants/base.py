"""What a plant is."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from agent.arrays import Array, norm

NUDGE = 1e-6  # relative to 1 + ‖q‖, of the differences that give an output's rate


class Plant(ABC):
    """The body of an agent, with its controller. Subclass it, and register it with `register_plant`, to write your own.

    The keys of the scenario's table go to the constructor. One instance serves all the agents whose keys are equal, so
    work along the last axis only. Below, q is the body's state, u its input, and y its output.
    """

    start_keys: ClassVar[tuple[str, ...]] = ()
    """The keys that only `start` reads. Agents that differ in just these are stepped together, which is quicker."""

    @abstractmethod
    def start(self, x0: Array) -> Array:
        """Gives one body's first state q as a vector, from its agent's start `x0`."""

    @abstractmethod
    def output(self, q: Array) -> Array:
        """Gives the output y of the state `q`. It has as many coordinates as x."""

    @abstractmethod
    def control(self, q: Array, reference: Array) -> Array:
        """Gives the input u with which a body in the state `q` follows the `reference`."""

    @abstractmethod
    def derivative(self, q: Array, u: Array) -> Array:
        """Gives the rate of change of the state `q` under the input `u`."""

    def output_rate(self, q: Array, u: Array) -> Array:
        """Gives the velocity ẏ in the state `q` under the input `u`. By default, differences give it."""
        rate = self.derivative(q, u)
        seconds = NUDGE * (1 + norm(q)) / np.maximum(norm(rate), NUDGE)
        return (self.output(q + seconds * rate) - self.output(q - seconds * rate)) / (2 * seconds)

    def limited(self, u: Array) -> Array:
        """Gives what the body can make of the input `u`, whether its controller or the algorithm asks for that."""
        return u

    def check(self, dimension: int, step_size: float) -> None:
        """Refuses a problem that the body cannot serve. It is called when the scenario is read.

        Args:
            dimension: The number of coordinates of x.
            step_size: The Euler step h, in seconds.

        Raises:
            InputError: With the cause and the fix.
        """
        return
