"""What readings do to a cost, and which of them are in force."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from agent.arrays import Array
from agent.costs import traits_of
from agent.costs.dispatch import COLUMNS, HAS_GENERATORS, Dispatch
from agent.costs.spec import EXPRESSION, CostSpec, Readings


def cost_at(spec: CostSpec, time: float) -> CostSpec:
    """Gives the cost as it is at that time, with no readings to come."""
    return cost_after(spec, spec.readings.count_by(time)) if spec.readings else spec


def cost_after(spec: CostSpec, count: int) -> CostSpec:
    """Gives the cost once that many of its rows have taken effect."""
    readings = spec.readings
    assert readings is not None
    if count == 0:
        arguments = spec.arguments
    elif traits_of(spec.kind).reads_data:
        arguments = joined(spec.arguments, readings.rows[:count], readings.window)
    else:
        arguments = replaced(spec, dict(zip(readings.names, readings.rows[count - 1].tolist(), strict=True)))
    return CostSpec(spec.kind, arguments, spec.position)


def joined(arguments: Mapping[str, Any], rows: Array, window: int | None) -> dict[str, Any]:
    """Gives the arguments of a fit whose data those rows have joined. Any target is their last column."""
    latest = slice(-window if window else None, None)
    data = np.asarray(arguments["data"])
    features = data.shape[1]
    more = {"data": np.concatenate([data[latest], rows[latest, :features]])[latest]}
    if rows.shape[1] > features:
        more["target"] = np.concatenate([arguments["target"][latest], rows[latest, features]])[latest]
    return {**arguments, **more}


def replaced(spec: CostSpec, reading: Mapping[str, float]) -> dict[str, Any]:
    """Gives the arguments of any other cost, with the values of one row in their places."""
    if spec.kind == EXPRESSION:
        return {**spec.arguments, "values": {**spec.arguments.get("values", {}), **reading}}
    if HAS_GENERATORS.is_of(traits_of(spec.kind)):  # the agent's first row holds all that can change
        data = np.array(spec.arguments["data"])
        for name, value in reading.items():
            data[0, COLUMNS.index(name)] = value
        return {**spec.arguments, "data": data}
    arguments = dict(spec.arguments)
    for name, value in reading.items():
        key, coordinate = place_among(arguments, name) or ("", None)
        if isinstance(arguments[key], list | tuple):
            arguments[key] = [value if coordinate in (None, axis) else old for axis, old in enumerate(arguments[key])]
        else:
            arguments[key] = value
    return arguments


def place_among(arguments: Mapping[str, Any], name: str) -> tuple[str, int | None] | None:
    """Gives any key that a column replaces, with the coordinate if it names one, as demand2 does."""
    numeric = {key.lower(): key for key, value in arguments.items() if key != "position" and _holds_numbers(value)}
    if name in numeric:
        return numeric[name], None
    numbered = re.fullmatch(r"(.*?)(\d+)", name)
    if numbered and numbered[1] in numeric and np.ndim(arguments[numeric[numbered[1]]]):
        key, coordinate = numeric[numbered[1]], int(numbered[2]) - 1
        return (key, coordinate) if 0 <= coordinate < len(arguments[key]) else None
    return None


def _holds_numbers(value: Any) -> bool:
    return all(type(each) in (int, float) for each in (value if isinstance(value, list | tuple) else [value]))


def first_rows_over_time(spec: CostSpec) -> Array:
    """Gives the first row of a dispatch's data at time 0, and then after each reading."""
    first = np.asarray(spec.arguments["data"])[:1]
    if not spec.readings:
        return first
    later = first.repeat(len(spec.readings.steps), axis=0)
    later[:, [COLUMNS.index(name) for name in spec.readings.names]] = spec.readings.rows
    return np.vstack([first, later])


def values_at(readings: Readings, first: Sequence[float] | Array, times: Array) -> Array:
    """Gives the row in force at each time. `first` is that of time 0."""
    counts = readings.counts_by(times)
    return np.where(counts[:, None] > 0, readings.rows[counts - 1], first)


def generators_at(spec: CostSpec, times: Array) -> Dispatch:
    """Gives a dispatch that evaluates each of so many points at its own time."""
    assert spec.readings is not None
    data = np.asarray(spec.arguments["data"])[None].repeat(len(times), axis=0)
    columns = [COLUMNS.index(name) for name in spec.readings.names]
    data[:, 0, columns] = values_at(spec.readings, data[0, 0, columns], times)
    return Dispatch.for_each_point(data)


def generators_ever(spec: CostSpec) -> Dispatch | None:
    """Gives every generator that the agent has at some time, as if it had them all at once."""
    if not HAS_GENERATORS.is_of(traits_of(spec.kind)):
        return None
    return Dispatch(np.vstack([first_rows_over_time(spec), np.asarray(spec.arguments["data"])[1:]]))


class ReadingsInForce:
    """Follows the time for several agents' costs. Between two rows, that takes two comparisons."""

    def __init__(self, specs: Sequence[CostSpec]) -> None:
        self._agents = [(agent, spec.readings) for agent, spec in enumerate(specs) if spec.readings]
        self._begins = np.full(len(self._agents), -np.inf)  # the times between which each one's present row holds
        self._ends = np.array([readings.time_of_row(0) for _, readings in self._agents])
        self._note_span()

    def holds_at(self, time: float) -> bool:
        return self._begin <= time < self._end

    def move_to(self, time: float) -> Iterator[tuple[int, int]]:
        """Gives each agent for which other rows are in force then, with how many of its rows have taken effect."""
        for place in np.flatnonzero((time < self._begins) | (time >= self._ends)).tolist():
            agent, readings = self._agents[place]
            count = readings.count_by(time)
            self._begins[place] = readings.time_of_row(count - 1)
            self._ends[place] = readings.time_of_row(count)
            yield agent, count
        self._note_span()

    def _note_span(self) -> None:
        self._begin = float(self._begins.max(initial=-np.inf))
        self._end = float(self._ends.min(initial=np.inf))
