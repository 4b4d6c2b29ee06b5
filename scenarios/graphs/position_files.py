"""Finding the agents' coordinates in a table of positions, or among the attributes of a graph file's nodes."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from agent.errors import InputError, join_some
from scenarios import limits
from scenarios.graphs.coordinates import (
    GLOBE,
    LIMITS_OF_DEGREES,
    NOWHERE,
    PLANE,
    SYSTEM_TITLES,
    Axis,
    Coordinates,
    Units,
    interpret,
)
from scenarios.tables.delimited import read_grid
from scenarios.tables.ids import clean_id, whole_id
from scenarios.tables.quantities import DEGREES, METRES, looks_numeric, to_number
from scenarios.tables.table import Table, TableUse
from scenarios.tables.text import decode, guess_note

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


def of_nodes(
    attributes: Mapping[str, Mapping[str, Any]], of_the_graph: Mapping[str, Any], units: Units
) -> tuple[Coordinates, set[str]]:
    """Gives the coordinates in a graph file, and the attributes that held them.

    They count only if every node has some.
    """
    for names in (GLOBE, PLANE, PLANE[:2]):
        try:
            found = [_of_a_node(own, names) for own in attributes.values()]
        except (KeyError, ValueError):
            continue
        if len({point for point, _ in found}) > 1:
            points, titles_by_node = zip(*found, strict=True)
            titles = {title for own in titles_by_node for title in own}
            stated_units = map(_unit_in, titles_by_node[0])
            axes = dict(zip(names, map(Axis, np.array(points).T, stated_units), strict=True))
            places, used = interpret(list(attributes), axes, _other_columns(attributes, of_the_graph, titles), units)
            return places, titles | used
    return NOWHERE, set()


def _other_columns(
    attributes: Mapping[str, Mapping[str, Any]], of_the_graph: Mapping[str, Any], taken: set[str]
) -> dict[str, list[str]]:
    """Gives the attributes that every node has, as a table's columns would be, and the graph's coordinate system."""
    nodes = list(attributes.values())
    titles = [title for title in nodes[0] if str(title) not in taken and all(title in node for node in nodes)]
    systems = {str(title): [str(value)] for title, value in of_the_graph.items() if str(title).lower() in SYSTEM_TITLES}
    return {str(title): [str(node[title]) for node in nodes] for title in titles} | systems


def _of_a_node(attributes: Mapping[str, Any], axes: tuple[str, ...]) -> tuple[tuple[float, ...], list[str]]:
    """Gives its point, and the attribute that holds each coordinate."""
    found: dict[str | None, tuple[str, Any]] = {}  # by axis: the attribute, and the value
    for title, value in attributes.items():
        parts: Mapping[str, Any] = {title: value}
        if str(title).lower() in _WHOLE_POINTS:
            listed = re.findall(r"[-+.\deE]+", value) if isinstance(value, str) else np.ravel(value).tolist()
            parts = value if isinstance(value, Mapping) else dict(zip(PLANE, listed, strict=False))
        for key, part in parts.items():
            axis, unit = _meaning(str(key))
            if unit in _units_for(axis):
                found[axis] = str(title), part
    titles = [found[axis][0] for axis in axes]
    point = tuple(
        to_number(str(found[axis][1])) * float(_units_for(axis)[_unit_in(title)])
        for axis, title in zip(axes, titles, strict=True)
    )
    if any(abs(value) > LIMITS_OF_DEGREES.get(axis, np.inf) for axis, value in zip(axes, point, strict=True)):
        raise ValueError
    return point, titles


def read_positions(name: str, content: bytes, units: Units) -> tuple[Coordinates, list[str], TableUse]:
    """Reads a table, and gives notes on what it left out."""
    text, guess = decode(content)
    table = read_grid(text, lambda cells: any(_meaning(cell)[0] in (*PLANE, *GLOBE) for cell in cells))
    limits.at_most(len(table.rows), limits.AGENTS["batch"], "rows", "Use fewer agents.")
    columns, notes = _columns(table, units)
    names = GLOBE if set(GLOBE) <= columns.keys() else tuple(axis for axis in PLANE if axis in columns)
    if "id" not in columns or not (names == GLOBE or names[:2] == PLANE[:2]):
        raise InputError("it needs the columns id, x and y, or id, latitude and longitude. Name them in a header.")

    ids: dict[str, None] = {}
    for (line, _), cell in zip(table.rows, table.texts(columns["id"]), strict=True):
        if (agent := clean_id(whole_id(cell))) in ids:
            raise InputError(f"{table.place(line, columns['id'])}: agent {agent} has a position already. Keep one row.")
        ids[agent] = None
    axes = {axis: _read_axis(table, columns[axis], axis) for axis in names}
    read = {columns[axis] for axis in ("id", *names)}
    others = {title: column for column, title in enumerate(table.header or ()) if column not in read}
    places, used = interpret(list(ids), axes, {title: table.cells(column) for title, column in others.items()}, units)
    if unused := [title for title in others if title not in used]:
        notes.append(f"these columns were not used: {join_some(unused)}")
    notes = [*guess_note(name, guess), *(f"{name}: {note}." for note in (*table.notes, *notes))]
    return places, notes, table.use_of({*read, *(others[title] for title in used)})


def _unit_in(title: str) -> str:
    return _meaning(title)[1]


def _units_for(axis: str | None) -> Mapping[str, str]:
    return DEGREES if axis in GLOBE else {**METRES, **DEGREES} if axis in PLANE[:2] else METRES


def _meaning(title: str) -> tuple[str | None, str]:
    """Gives what a heading such as "x (km)" or "Lat_deg" stands for, and its unit."""
    words = [
        word for word in re.findall(r"[^\W_]+|°", title.lower()) if word not in ("pos", "position", "coordinate", "in")
    ]
    if "hemisphere" in words or words[1:] in (["ns"], ["ew"], ["dir"], ["ref"]):
        return None, ""
    if words[1:] == ["id"]:
        return "id", ""
    return _MEANINGS.get("".join(words[:1])), "".join(words[1:])


def _columns(table: Table, units: Units) -> tuple[dict[str, int], list[str]]:
    if table.header is None:
        if table.width not in (3, 4) or not all(map(looks_numeric, table.rows[0][1][1:])):
            return {}, []
        axes = GLOBE if units == "degrees" else PLANE[: table.width - 1]
        note = f"it has no header, and was read as id, {', '.join(axes[:-1])} and {axes[-1]}"
        return {name: column for column, name in enumerate(("id", *axes))}, [note]
    columns: dict[str, int] = {}
    for column in sorted(range(table.width), key=lambda column: not table.header[column] if table.header else 0):
        meaning = _meaning(table.header[column])[0]
        if meaning in columns and meaning != "id":
            raise InputError(f"two columns both give {meaning}. Keep one.")
        if meaning:
            columns.setdefault(meaning, column)
    return columns, []


def _read_axis(table: Table, column: int, axis: str) -> Axis:
    units = _units_for(axis)
    unit = _unit_in(table.header[column]) if table.header else ""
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
    units_in_cells = (re.sub(r"^.*[\d.,]\s*", "", cell).lower() for cell in table.cells(column))
    return Axis(values, unit or next(filter(None, units_in_cells), ""))
