"""A graph's one-way links as arrays, so that a large network is not an object for each link."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from agent.arrays import Array
from agent.errors import InputError
from scenarios.schema import Edge, LinkSettings
from scenarios.tables.ids import natural_key

Pair = tuple[str, str]  # a link's source and target

NO_SETTINGS = frozenset({"source", "target", "weight", "both_ways"})  # among the keys of an edge


def name_link(pair: Pair) -> str:
    return " -> ".join(pair)


@dataclass(frozen=True, eq=False)
class LinkTable:
    """Each array has an entry for each link."""

    ids: list[str]  # of the agents, in natural order
    sources: Array  # positions in `ids`
    targets: Array
    weights: Array
    own_settings: Mapping[Pair, LinkSettings] = field(default_factory=dict)  # of just the links that have any

    @classmethod
    def of_edges(cls, edges: Sequence[Edge], nodes: Iterable[str] = ()) -> Self:
        """The `nodes` are further agents, which no edge need name."""
        seen = set[Pair]()
        for edge in edges:
            pair = edge.source, edge.target
            link = name_link(pair)
            if edge.source == edge.target:
                raise InputError(f"{link} is a self-loop. Remove it: an agent always knows its own state.")
            if pair in seen:
                raise InputError(f"the link {link} is repeated. Keep one, and raise its weight if you need to.")
            seen.add(pair)
        ids = sorted({*nodes, *(name for pair in seen for name in pair)}, key=natural_key)
        index = {name: position for position, name in enumerate(ids)}
        return cls(
            ids,
            np.array([index[edge.source] for edge in edges], dtype=np.int64),
            np.array([index[edge.target] for edge in edges], dtype=np.int64),
            np.array([edge.weight for edge in edges], dtype=float),
            {(edge.source, edge.target): edge for edge in edges if edge.model_fields_set - NO_SETTINGS},
        )

    def __len__(self) -> int:
        return len(self.sources)

    @cached_property
    def pairs(self) -> list[Pair]:
        names = np.array(self.ids, dtype=object)
        return list(zip(names[self.sources].tolist(), names[self.targets].tolist(), strict=True))

    @property
    def weight_by_pair(self) -> dict[Pair, float]:
        return dict(zip(self.pairs, self.weights.tolist(), strict=True))

    def select(self, which: Array) -> Self:
        """Gives the links that a mask or an array of positions picks, among the same agents."""
        picked = replace(self, sources=self.sources[which], targets=self.targets[which], weights=self.weights[which])
        if not self.own_settings:
            return picked
        own_settings = {pair: self.own_settings[pair] for pair in picked.pairs if pair in self.own_settings}
        return replace(picked, own_settings=own_settings)

    def among(self, agents: set[str]) -> Self:
        """Leaves out all other agents, with their links."""
        is_kept = np.array([name in agents for name in self.ids])
        new_position = np.cumsum(is_kept) - 1
        kept = self.select(is_kept[self.sources] & is_kept[self.targets])
        ids = [name for name in self.ids if name in agents]
        return replace(kept, ids=ids, sources=new_position[kept.sources], targets=new_position[kept.targets])
