"""What the agents are told of their places: nothing, unless some of them move and that matters."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

from agent.errors import InputError
from agent.spec import AgentSpec, RunSpec
from agent.stages.bodies import OUTPUT
from agent.stages.motion import POSITION
from scenarios.links.expressions import Span
from scenarios.places.places import Places
from scenarios.places.radio import RANGE_SLACK, fixed_distance

Point = tuple[float, ...]


class Whereabouts:
    """`body_at` gives the first output of an agent's body."""

    def __init__(self, places: Places, ids: Sequence[str], body_at: Callable[[str], Point]) -> None:
        self._places = places
        self._ids = ids
        self._body_at = body_at
        self._some_move = any(map(places.moves, ids))
        self.links_move = self._some_move and places.has_a_range

    @cached_property
    def starts(self) -> dict[str, Point]:
        """Gives each agent's first place, for a map. It is empty unless all have one, with as many coordinates."""
        places = self._places
        if places.missing(self._ids):
            return {}
        flat = places.fixed.flat()
        on_paths = {name: tuple(places.path_at(name, [0])[0].tolist()) for name in places.paths}
        starts = {name: flat.get(name) or on_paths.get(name) or self._body_at(name) for name in self._ids}
        return starts if len(set(map(len, starts.values()))) == 1 else {}

    @property
    def recorded_as(self) -> str | None:
        """Names the field of a sample that holds the places, if they change."""
        if self.links_move or self._places.paths:
            return POSITION
        if not (self._some_move and self.starts):
            return None
        return POSITION if self._places.fixed else OUTPUT

    def span_of(self, source: str, target: str) -> Span:
        places = self._places
        if self._is_placed and not (places.moves(source) or places.moves(target)):
            return Span(fixed_distance(places, source, target))
        if math.isinf(reach := places.range_of(source)):
            raise InputError(
                f"link {source} -> {target}: its settings depend on d, and its ends move, so nothing bounds them. "
                "Set graph.range."
            )
        return Span(min(math.dist(self.starts[source], self.starts[target]), reach), reach)

    def told(self, spec: RunSpec, agents: tuple[AgentSpec, ...]) -> tuple[RunSpec, tuple[AgentSpec, ...]]:
        """Adds each agent's own place, and the reach of its in-links."""
        places = self._places
        if not (self.recorded_as == POSITION and self._is_placed):
            return spec, agents
        placed = []
        for agent in agents:
            links = tuple(link.with_fields(reach=RANGE_SLACK * places.range_of(link.source)) for link in agent.links)
            placed.append(
                replace(
                    agent, links=links, position=places.fixed.points.get(agent.id, ()), path=places.paths.get(agent.id)
                )
            )
        return replace(spec, position_width=len(self.starts[self._ids[0]]), links_move=self.links_move), tuple(placed)

    @cached_property
    def _is_placed(self) -> bool:
        """It is true, or raises an InputError."""
        self._places.require_all(self._ids, "links: d" if not self._places.has_a_range else "graph")
        self._places.refuse_doubtful_distances(self._ids)
        if not self.starts:
            raise InputError("graph: the bodies have another dimension than the others' positions. Make them agree.")
        return True
