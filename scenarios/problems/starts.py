"""Starts that are drawn at random."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from agent.arrays import Array
from agent.randomness import stream_key, uniform
from agent.spec import AgentSpec

Span = Sequence[float]  # its low and its high end


def draw_starts(spans: Mapping[tuple[str, str], Span], dimension: int, seed: int) -> Array:
    """Gives a row for each span. Those go by the key, which is x0 or v0, and the agent's id."""
    streams = np.array([[stream_key(seed, key, name)] for key, name in spans], dtype=np.uint64)
    low, high = np.array(list(spans.values())).T[..., None]
    return low + (high - low) * uniform(streams, np.arange(dimension, dtype=np.uint64))


@dataclass(frozen=True)
class DrawnStarts:
    """Which starts a scenario draws, so that a sweep can draw them for each seed."""

    spans: Mapping[tuple[str, str], Span]

    def redrawn(self, agents: tuple[AgentSpec, ...], seed: int) -> tuple[AgentSpec, ...]:
        if not self.spans:
            return agents
        fields = {agent.id: dict(vars(agent)) for agent in agents}  # several times as fast as dataclasses.replace
        for (key, name), start in zip(
            self.spans, draw_starts(self.spans, len(agents[0].x0), seed).tolist(), strict=True
        ):
            fields[name][key] = tuple(start)
        return tuple(AgentSpec(**each) for each in fields.values())
