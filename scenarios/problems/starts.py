"""Starts that are drawn at random."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from agent.arrays import Array
from agent.costs.quadratic import Average
from agent.randomness import stream_keys, uniform
from agent.spec import AgentSpec, changed

Span = Sequence[float]  # its low and its high end


def draw_starts(spans: Mapping[tuple[str, str], Span], dimension: int, seed: int) -> Array:
    """Gives a row for each span. Those go by the key, which is x0 or v0, and the agent's id."""
    streams = stream_keys([seed], list(spans)).T
    low, high = np.array(list(spans.values())).T[..., None]
    return low + (high - low) * uniform(streams, np.arange(dimension, dtype=np.uint64))


@dataclass(frozen=True)
class DrawnStarts:
    """Which starts a scenario draws, so that a sweep can draw them for each seed."""

    spans: Mapping[tuple[str, str], Span]
    are_in_the_costs: bool  # each cost is the `average`, whose centre is its agent's start

    def redrawn(self, agents: tuple[AgentSpec, ...], seed: int) -> tuple[AgentSpec, ...]:
        if not self.spans:
            return agents
        fields: dict[str, dict[str, Any]] = {agent.id: {} for agent in agents}
        starts = draw_starts(self.spans, len(agents[0].x0), seed).tolist()
        for (key, name), start in zip(self.spans, starts, strict=True):
            fields[name][key] = tuple(start)
        for agent in agents if self.are_in_the_costs else ():
            centre = list(fields[agent.id].get("x0", agent.x0))
            fields[agent.id]["cost"] = changed(agent.cost, arguments={Average.reads_start: centre})
        return tuple(changed(agent, **fields[agent.id]) for agent in agents)
