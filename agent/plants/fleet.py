"""The bodies of several agents, stepped together.

Arrays are (runs, agents, k), and zeros fill out the narrower rows.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agent.arrays import Array
from agent.plants import PlantSpec
from agent.plants.base import Plant


class Widths(NamedTuple):
    """How many numbers a body's state and its input have."""

    state: int = 0
    input: int = 0


NO_BODIES = Widths()


class _Alike(NamedTuple):
    agents: list[int]
    plant: Plant
    widths: Widths


def widths_of(plant: Plant, x0: Array) -> Widths:
    q = np.asarray(plant.start(x0), dtype=float)
    return Widths(len(q), plant.control(q[None, None], x0[None, None]).shape[-1])


class Fleet:
    """An agent with no body is at its reference."""

    def __init__(self, specs: Sequence[PlantSpec | None], x0: Array, widest: Widths) -> None:
        self._widest = widest
        by_dynamics = defaultdict[str, list[int]](list)
        plants: dict[str, Plant] = {}  # by all their keys
        self.first_state = np.zeros((*x0.shape[:2], widest.state))
        for agent, spec in enumerate(specs):
            if spec is not None:
                by_dynamics[spec.dynamics].append(agent)
                plant = plants[repr(spec)] = plants.get(repr(spec)) or spec.build()
                starts = np.array([plant.start(start) for start in x0[:, agent]], dtype=float)
                self.first_state[:, agent, : starts.shape[-1]] = starts
        self._groups = []
        for agents in by_dynamics.values():
            plant = plants[repr(specs[agents[0]])]
            self._groups.append(_Alike(agents, plant, widths_of(plant, x0[0, agents[0]])))
        is_one_group = len(self._groups) == 1 and (len(self._groups[0].agents), self._groups[0].widths) == (
            len(specs),
            widest,
        )
        self._only_plant = self._groups[0].plant if is_one_group else None  # then nothing needs putting together

    def outputs(self, q: Array, reference: Array) -> Array:
        if self._only_plant:
            return self._only_plant.output(q)
        y = reference.copy()
        for agents, plant, widths in self._groups:
            y[:, agents] = plant.output(q[:, agents, : widths.state])
        return y

    def inputs(self, q: Array, reference: Array, asked_for: Array | None) -> Array:
        """Gives those of the controllers, unless the algorithm has `asked_for` its own."""
        if plant := self._only_plant:
            return plant.limited(plant.control(q, reference) if asked_for is None else asked_for)
        u = np.zeros((*q.shape[:2], self._widest.input))
        for agents, plant, widths in self._groups:
            if asked_for is None:
                wanted = plant.control(q[:, agents, : widths.state], reference[:, agents])
            else:
                wanted = asked_for[:, agents, : widths.input]
            u[:, agents, : widths.input] = plant.limited(wanted)
        return u

    def derivatives(self, q: Array, u: Array) -> Array:
        if self._only_plant:
            return self._only_plant.derivative(q, u)
        rates = np.zeros(q.shape)
        for agents, plant, widths in self._groups:
            rates[:, agents, : widths.state] = plant.derivative(
                q[:, agents, : widths.state], u[:, agents, : widths.input]
            )
        return rates

    def speeds(self, q: Array, u: Array) -> Array:
        """Gives the length of each output's velocity, as (runs, agents). It is 0 for an agent with no body."""
        speeds = np.zeros(q.shape[:2])
        for agents, plant, widths in self._groups:
            velocities = plant.output_rate(q[:, agents, : widths.state], u[:, agents, : widths.input])
            speeds[:, agents] = np.sqrt(np.einsum("...k,...k", velocities, velocities))
        return speeds
