"""Where the agents stand, and what the numbers that say so mean: metres in a plane, or degrees on the globe."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from agent.arrays import Array
from agent.errors import InputError
from scenarios.tables.quantities import DEGREES, METRES

EARTH_RADIUS = 6_371_008.8  # the mean, in metres
PLANE = ("x", "y", "z")
GLOBE = ("latitude", "longitude")
LIMITS_OF_DEGREES = {"latitude": 90, "longitude": 360}
_SIGNS = {  # of the hemispheres
    "latitude": {"n": 1, "north": 1, "s": -1, "south": -1},
    "longitude": {"e": 1, "east": 1, "w": -1, "west": -1},
}
SYSTEM_TITLES = ("crs", "epsg", "srid")  # which name a coordinate system
_IN_DEGREES = re.compile(r"(?i)\b4326\b|crs:?84|longlat|^wgs ?84$")
_ZONE_TITLE = re.compile(r"(?i)zone|utm|hemisphere")
LEAST_EASTING = 100_000  # metres, of a place in a UTM zone
# Coordinates with no unit may be degrees if they are so many times as far from zero as from one another,
FAR_FROM_ZERO = 10
ALL_BUT_ONE_POINT = 1000  # or if the range is so many times their spread.
SET_THE_UNITS = 'Set graph.units to "m", "km" or "degrees".'

Units: TypeAlias = Literal["m", "km", "degrees"] | None


@dataclass(frozen=True)
class Coordinates:
    """Points by id. If they are `geographic`, each is a latitude and a longitude, and otherwise in metres."""

    points: Mapping[str, tuple[float, ...]]
    geographic: bool = False
    has_no_unit: bool = False  # a file gave bare numbers, which were taken for metres
    doubt: str = ""  # why no distance among them can be trusted, with the fix

    def __bool__(self) -> bool:
        return bool(self.points)

    def refuse_doubt(self, reach: float) -> None:
        """For when distances matter. `reach` is the shortest range, or infinity if there is none."""
        if self.doubt:
            raise InputError(self.doubt)
        if not self.has_no_unit:
            return
        points = np.array(list(self.points.values()))[:, :2]
        spread = float(np.linalg.norm(np.ptp(points, axis=0)))
        from_zero = float(np.linalg.norm(points, axis=1).min())
        fits_the_globe = (np.sort(np.abs(points).max(axis=0)) <= list(LIMITS_OF_DEGREES.values())).all()
        is_odd_in_metres = from_zero > FAR_FROM_ZERO * spread or ALL_BUT_ONE_POINT * spread < reach < np.inf
        if fits_the_globe and is_odd_in_metres and 0 < spread < reach:
            raise InputError(
                f"the coordinates have no unit, and may be degrees: as metres, the places lie within {spread:.2g} m of "
                f"one another, and {from_zero:.2g} m from the origin. {SET_THE_UNITS}"
            )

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


class Axis(NamedTuple):
    """One coordinate of all the places, as a file gives it."""

    values: Array  # in metres or in degrees, if it states a unit
    unit: str


def in_units(points: Mapping[str, Sequence[float]], units: Units) -> Coordinates:
    """Reads a scenario's own lists of numbers. In degrees, each is a latitude and a longitude."""
    if units != "degrees":
        factor = float(METRES[units or "m"])
        return Coordinates({name: tuple(factor * each for each in point) for name, point in points.items()})
    for name, point in points.items():
        if len(point) != len(GLOBE) or (np.abs(point) > list(LIMITS_OF_DEGREES.values())).any():
            raise InputError(f"{name}: {list(point)} is no place in degrees. Give its latitude and its longitude.")
    return Coordinates({name: tuple(point) for name, point in points.items()}, geographic=bool(points))


def interpret(
    ids: Sequence[str], axes: Mapping[str, Axis], others: Mapping[str, Sequence[str]], units: Units
) -> tuple[Coordinates, set[str]]:
    """Gives the places that a file's axes stand for, and those of its `others` columns that had a say in it."""
    system_titles = {title for title in others if title.lower() in SYSTEM_TITLES}
    systems = sorted({cell for title in system_titles for cell in others[title]})
    stated_unit = next((axis.unit for name, axis in axes.items() if axis.unit and name != "z"), None)
    is_in_degrees = bool(systems) and all(map(_IN_DEGREES.search, systems))
    unit = stated_unit or units or ("degrees" if is_in_degrees else None)
    if "latitude" in axes:
        return _on_the_globe(ids, axes, others, system_titles)
    if unit in DEGREES:
        return _on_the_globe(ids, {"latitude": axes["y"], "longitude": axes["x"]}, others, system_titles)

    metres_in_a_bare_number = float(METRES[unit or "m"])
    points = np.column_stack([axis.values * (1 if axis.unit else metres_in_a_bare_number) for axis in axes.values()])
    zones = [title for title, cells in others.items() if _ZONE_TITLE.search(title) and len(set(cells)) > 1]
    doubt = ""
    if (zones or len(systems) > 1) and not units and np.abs(points).max() >= LEAST_EASTING:
        doubt = (
            f"the places differ in '{[*zones, *system_titles][0]}', and each zone of a map has an origin of its own. "
            'Give latitudes and longitudes. If they do lie in one plane, set graph.units = "m".'
        )
    elif systems and not unit:
        doubt = f"the coordinates are in the system {systems[0][:60]}, whose unit is not known here. {SET_THE_UNITS}"
    return Coordinates(_by_id(ids, points), has_no_unit=not unit, doubt=doubt), set()


def _on_the_globe(
    ids: Sequence[str], axes: Mapping[str, Axis], others: Mapping[str, Sequence[str]], used: set[str]
) -> tuple[Coordinates, set[str]]:
    """A column of N and S, or of E and W, gives the signs of angles that have none."""
    angles = {name: axes[name].values for name in GLOBE}
    for name, signs in _SIGNS.items():
        hemispheres = [title for title, cells in others.items() if {cell.lower() for cell in cells} <= signs.keys()]
        if hemispheres and (angles[name] >= 0).all():
            angles[name] = angles[name] * [signs[cell.lower()] for cell in others[hemispheres[0]]]
            used = used | {hemispheres[0]}
            _refuse_other_meaning(hemispheres[0], others[hemispheres[0]], name)
        if (beyond := np.abs(angles[name]) > LIMITS_OF_DEGREES[name]).any():
            raise InputError(
                f"the {name} {angles[name][beyond][0]:g} is out of range. In degrees, x is the longitude and y the "
                "latitude. Head the columns latitude and longitude, or correct graph.units."
            )
    return Coordinates(_by_id(ids, np.column_stack(list(angles.values()))), geographic=True), used


def _refuse_other_meaning(title: str, cells: Sequence[str], angle: str) -> None:
    """Whole words may name a hemisphere, or a part of a site."""
    names_a_hemisphere = _ZONE_TITLE.search(title) or angle[:3] in title.lower()
    if max(map(len, cells)) > 1 and not names_a_hemisphere and len({cell.lower() for cell in cells}) > 1:
        raise InputError(
            f"'{title}' may give the hemisphere of each {angle}, or something else. If it does, call it "
            f"'{angle[:3]} hemisphere'. If not, remove it."
        )


def _by_id(ids: Sequence[str], points: Array) -> dict[str, tuple[float, ...]]:
    return dict(zip(ids, map(tuple, points.tolist()), strict=True))
