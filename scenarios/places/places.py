"""From graph.positions, a graph file, and the agents' own keys to where each agent is, and how far it reaches."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from agent.arrays import Array
from agent.errors import InputError, located, name_agents, suggest
from agent.expressions.syntax import uses_name
from agent.stages.motion import compile_path
from scenarios.graphs.coordinates import NOWHERE, Coordinates, in_units
from scenarios.graphs.position_files import read_positions
from scenarios.loading import WrittenScenario
from scenarios.schema import CheckedScenario
from scenarios.tables.quantities import METRES, to_number

TIMES_CHECKED = 1001  # of a path


class Places:
    """An agent's own position comes first, then that in graph.positions, then its body, and last that in a graph file.

    Attributes:
        fixed: The points of the agents that stay where they are.
        paths: An expression in t for each agent that follows one, by id.
        notes: On how the table was read.
    """

    def __init__(self, checked: CheckedScenario, written: WrittenScenario, in_the_file: Coordinates) -> None:
        self._checked = checked
        self.notes: list[str] = []
        self.paths: dict[str, str] = {}
        self.table = table = self._read_table(written)
        points = (
            dict(table.points)
            if table
            else {name: point for name, point in in_the_file.points.items() if not self.has_body(name)}
        )
        geographic = table.geographic if table else in_the_file.geographic and bool(points)
        for name, own in checked.agents.items():
            if own.position is not None:
                with located(f"agents.{name}.position"):
                    if geographic:
                        raise InputError("the others are at a latitude and a longitude. Give this one among those.")
                    points.pop(name, None)
                    points |= self._read_own(name, own.position)
        self._from_a_file = table or (in_the_file if in_the_file.points.items() & points.items() else NOWHERE)
        self.fixed = Coordinates(points, geographic)
        if checked.graph.units and not (table or in_the_file):
            self.notes.append("graph.units changes nothing, because neither graph.positions nor a file gives places.")

    def has_body(self, name: str) -> bool:
        return (getattr(self._checked.agents.get(name), "plant", None) or self._checked.problem.plant) is not None

    def moves(self, name: str) -> bool:
        return name in self.paths or (name not in self.fixed.points and self.has_body(name))

    def range_of(self, name: str) -> float:
        return getattr(self._checked.agents.get(name), "range", None) or self._checked.graph.range or math.inf

    @property
    def has_a_range(self) -> bool:
        return self._checked.has_a_range

    def missing(self, ids: Sequence[str]) -> list[str]:
        return [name for name in ids if name not in self.fixed.points and not self.moves(name)]

    def require_all(self, ids: Sequence[str], place: str) -> None:
        """Raises an InputError unless each of these agents has a place, and all places are of one kind."""
        if missing := self.missing(ids):
            raise InputError(
                f"{place}: it needs every agent's place, and there is none for {name_agents(missing)}. "
                f"Give graph.positions a row for each, or set agents.{missing[0]}.position."
            )
        if self.fixed.geographic and any(map(self.moves, ids)):
            raise InputError(f"{place}: some agents move in a plane, and others are on the globe. Give all x and y.")
        sizes = {len(point) for point in self.fixed.points.values()} | {
            len(self.path_at(name, [0])[0]) for name in self.paths
        }
        if len(sizes) > 1:
            raise InputError(
                f"{place}: some positions have {min(sizes)} coordinates, and some {max(sizes)}. Make them agree."
            )

    def refuse_doubtful_distances(self, ids: Sequence[str]) -> None:
        """For when distances matter, and not only a map."""
        graph = self._checked.graph
        with located(f"graph.positions: {graph.positions}" if self.table else f"graph.file: {graph.file}"):
            self._from_a_file.refuse_doubt(min(map(self.range_of, ids)))

    def refuse_strangers(self, ids: Sequence[str]) -> None:
        for name in self.table.points.keys() - set(ids):
            raise InputError(f"graph.positions: there is no agent '{name}' in the graph. {suggest(name, ids)}")

    def path_at(self, name: str, times: Sequence[float] | Array) -> Array:
        return compile_path(self.paths[name])(np.reshape(times, (-1, 1)))

    def _read_table(self, written: WrittenScenario) -> Coordinates:
        given = self._checked.graph.positions
        units = self._checked.graph.units
        if not isinstance(given, str):
            with located("graph.positions"):
                return in_units(given or {}, units)
        with located(f"graph.positions: {given}"):
            table, self.notes, use = read_positions(given, written.read(given), units)
        written.note_use(given, use)
        return table

    def _read_own(self, name: str, position: list[Any]) -> dict[str, tuple[float, ...]]:
        """Gives its point, unless it has a path."""
        if not position:
            raise InputError("it is empty. Give its coordinates, as in [3, 4].")
        try:
            return {name: tuple(to_number(each, METRES) for each in position)}
        except ValueError as error:
            if not any(isinstance(each, str) for each in position):
                raise InputError(str(error)) from None
        self.paths[name] = text = str(position[0]) if len(position) == 1 else f"[{', '.join(map(str, position))}]"
        times = np.linspace(0, self._checked.run.duration, TIMES_CHECKED)
        points = self.path_at(name, times)
        if not (is_sound := np.isfinite(points).all(axis=1)).all():
            raise InputError(f"{text!r} is not finite at t = {times[is_sound.argmin()]:g}. Correct it.")
        if uses_name(text, "t"):
            return {}
        del self.paths[name]
        return {name: tuple(points[0].tolist())}
