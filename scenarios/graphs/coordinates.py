"""Where the agents stand, as a table or a graph file says."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from agent.arrays import Array
from agent.errors import InputError, join_some
from scenarios import limits
from scenarios.tables.delimited import read_grid
from scenarios.tables.ids import clean_id, whole_id
from scenarios.tables.quantities import DEGREES, METRES, looks_numeric, to_number
from scenarios.tables.table import Table
from scenarios.tables.text import decode, guess_note

EARTH_RADIUS = 6_371_008.8  # the mean, in metres
PLANE = ("x", "y", "z")
GLOBE = ("latitude", "longitude")
LIMITS_OF_DEGREES = {"latitude": 90, "longitude": 360}
_TITLES = {
    "id": ("id", "agent", "node", "name", "label", "sensor", "robot", ""),
    "x": ("x", "east", "easting"),
    "y": ("y", "north", "northing"),
    "z": ("z", "height", "altitude", "elevation"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon", "long", "lng"),
}
_MEANINGS = {title: meaning for meaning, titles in _TITLES.items() for title in titles}
_WHOLE_POINTS = ("pos", "position", "graphics", "viz")  # attributes that hold all of a node's coordinates


@dataclass(frozen=True)
class Coordinates:
    """Points by id. If they are `geographic`, each is a latitude and a longitude."""

    points: Mapping[str, tuple[float, ...]]
    geographic: bool = False

    def __bool__(self) -> bool:
        return bool(self.points)

    def flat(self) -> dict[str, tuple[float, ...]]:
        """Gives them for a map. Geographic ones become metres east and north of their middle."""
        if not self.geographic:
            return dict(self.points)
        latitudes, longitudes = np.radians(list(self.points.values())).T
        eastward = np.angle(np.exp(1j * longitudes) / np.exp(1j * longitudes).mean())  # which has no seam among them
        metres = EARTH_RADIUS * np.column_stack([eastward * np.cos(latitudes.mean()), latitudes - latitudes.mean()])
        return dict(zip(self.points, map(tuple, metres.tolist()), strict=True))

    def in_space(self, ids: Iterable[str]) -> Array:
        """Gives rows between which the straight distance is a `chord`."""
        points = np.array([self.points[name] for name in ids])
        if not self.geographic:
            return points
        latitudes, longitudes = np.radians(points).T
        across = np.cos(latitudes)
        return EARTH_RADIUS * np.column_stack(
            [across * np.cos(longitudes), across * np.sin(longitudes), np.sin(latitudes)]
        )

    def distance(self, chord: Array) -> Array:
        """On the globe, it is that along a great circle."""
        return 2 * EARTH_RADIUS * np.arcsin(np.minimum(1, chord / (2 * EARTH_RADIUS))) if self.geographic else chord


NOWHERE = Coordinates({})


def of_nodes(attributes: Mapping[str, Mapping[str, Any]]) -> tuple[Coordinates, set[str]]:
    """Gives the coordinates in a graph file, and the attributes that held them.

    They count only if every node has some.
    """
    for axes in (GLOBE, PLANE, PLANE[:2]):
        try:
            found = {name: _of_a_node(own, axes) for name, own in attributes.items()}
        except (KeyError, ValueError):
            continue
        points = {name: point for name, (point, _) in found.items()}
        if len(set(points.values())) > 1:
            return Coordinates(points, axes == GLOBE), {title for _, titles in found.values() for title in titles}
    return NOWHERE, set()


def _of_a_node(attributes: Mapping[str, Any], axes: tuple[str, ...]) -> tuple[tuple[float, ...], set[str]]:
    found: dict[str, tuple[str, Any]] = {}  # by axis: the attribute, and the value
    for title, value in attributes.items():
        parts: Mapping[str, Any] = {title: value}
        if str(title).lower() in _WHOLE_POINTS:
            listed = re.findall(r"[-+.\deE]+", value) if isinstance(value, str) else np.ravel(value).tolist()
            parts = value if isinstance(value, Mapping) else dict(zip(PLANE, listed, strict=False))
        found |= {_MEANINGS.get(str(key).lower(), ""): (str(title), part) for key, part in parts.items()}
    point = tuple(to_number(str(found[axis][1])) for axis in axes)
    if any(abs(value) > LIMITS_OF_DEGREES.get(axis, np.inf) for axis, value in zip(axes, point, strict=True)):
        raise ValueError
    return point, {found[axis][0] for axis in axes}


def read_positions(name: str, content: bytes) -> tuple[Coordinates, list[str]]:
    """Reads a table, and gives notes on what it left out."""
    text, guess = decode(content)
    table = read_grid(text, lambda cells: any(_meaning(cell)[0] in (*PLANE, *GLOBE) for cell in cells))
    limits.at_most(len(table.rows), limits.AGENTS["batch"], "rows", "Use fewer agents.")
    columns, notes = _columns(table)
    axes = GLOBE if set(GLOBE) <= columns.keys() else tuple(axis for axis in PLANE if axis in columns)
    if "id" not in columns or not (axes == GLOBE or axes[:2] == PLANE[:2]):
        raise InputError("it needs the columns id, x and y, or id, latitude and longitude. Name them in a header.")
    if unused := [
        title for column, title in enumerate(table.header or ()) if column not in map(columns.get, ("id", *axes))
    ]:
        notes.append(f"these columns were not used: {join_some(unused)}")
    values = np.column_stack([_numbers(table, columns[axis], axis) for axis in axes])
    points: dict[str, tuple[float, ...]] = {}
    for (line, _), cell, point in zip(table.rows, table.texts(columns["id"]), values.tolist(), strict=True):
        if (agent := clean_id(whole_id(cell))) in points:
            raise InputError(f"{table.place(line, columns['id'])}: agent {agent} has a position already. Keep one row.")
        points[agent] = tuple(point)
    return Coordinates(points, axes == GLOBE), [
        *guess_note(name, guess),
        *(f"{name}: {note}." for note in (*table.notes, *notes)),
    ]


def _meaning(title: str) -> tuple[str | None, str]:
    """Gives what a heading such as "x (km)" or "Lat_deg" stands for, and its unit."""
    words = [
        word for word in re.findall(r"[^\W_]+|°", title.lower()) if word not in ("pos", "position", "coordinate", "in")
    ]
    if words[1:] == ["id"]:
        return "id", ""
    return _MEANINGS.get("".join(words[:1])), "".join(words[1:])


def _columns(table: Table) -> tuple[dict[str, int], list[str]]:
    if table.header is None:
        if table.width not in (3, 4) or not all(map(looks_numeric, table.rows[0][1][1:])):
            return {}, []
        return dict(zip(("id", *PLANE), range(table.width), strict=False)), [
            "it has no header, and was read as id, x and y"
        ]
    columns: dict[str, int] = {}
    for column in sorted(range(table.width), key=lambda column: not table.header[column] if table.header else 0):
        meaning = _meaning(table.header[column])[0]
        if meaning in columns and meaning != "id":
            raise InputError(f"two columns both give {meaning}. Keep one.")
        if meaning:
            columns.setdefault(meaning, column)
    return columns, []


def _numbers(table: Table, column: int, axis: str) -> Array:
    units = DEGREES if axis in GLOBE else METRES
    unit = _meaning(table.header[column])[1] if table.header else ""
    if unit not in units:
        raise InputError(
            f"column {column + 1}: the unit '{unit}' is not known. Use one of {join_some(sorted(units)[1:], 20)}."
        )
    values = table.numbers(column, {**units, "": units[unit]})
    limit = LIMITS_OF_DEGREES.get(axis, limits.START_SIZE)
    for row in np.flatnonzero(np.abs(values) > limit)[:1]:
        raise InputError(
            f"{table.place(table.rows[row][0], column)}: the {axis} {values[row]:g} is out of range. Give one "
            f"within ±{limit:g}."
        )
    return values
