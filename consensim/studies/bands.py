"""The curves of a cell's seeds, as a median with the same interval as the table has."""

from collections.abc import Sequence

import numpy as np

from agent.arrays import Array
from consensim.results.documents import plain
from consensim.studies.documents import Band, Curves
from consensim.studies.measures import CUT_SHORT
from consensim.studies.statistics import median_with_interval
from consensim.sweeps.data import CURVE_COLUMNS, EVALUATIONS, Row
from scenarios.goals import Agreement, goal_in

POINTS = 80  # of one run
AXES = ("time", "steps", "bytes_sent", EVALUATIONS)
ERROR = "error"  # the distance to the optimum, or between the agents where they need only agree
STORED = "{:.5g}"


def curves_over_seeds(
    rows: Sequence[Row], curves: Sequence[Array | None], further: Sequence[str], metrics: Sequence[str]
) -> dict[str, Curves]:
    """A run that has ended keeps its last value, and one that has diverged counts as the worst from then on.

    Args:
        rows: Those of the runs.
        curves: Their curves, with a sweep's columns and then the `further` ones.
        further: The names of those.
        metrics: The ones to give bands for, against time.
    """
    names = [*CURVE_COLUMNS[1:], *further]
    runs = [None if curve is None else _columns(row, curve, names) for row, curve in zip(rows, curves, strict=True)]
    if not any(runs):
        return {}
    blows_up = 2 * sum(row["status"] in CUT_SHORT for row in rows) >= len(rows)
    found: dict[str, Curves] = {}
    for axis in AXES:
        grid = max((run[axis] for run in runs if run), key=lambda x: x[-1])
        bands = {}
        for quantity in (ERROR, *(metrics if axis == "time" else ())):
            values = [_on_the_grid(grid, run, axis, quantity, row) for run, row in zip(runs, rows, strict=True)]
            low, median, high = map(_stored, median_with_interval(np.array(values)))
            bands[quantity] = Band(low=low, median=median, high=high)
        found[axis] = {"x": [float(STORED.format(x)) for x in grid], "blows_up": blows_up, "bands": bands}
    return found


def _columns(row: Row, curve: Array, names: Sequence[str]) -> dict[str, Array]:
    columns = dict(zip(names, curve.T, strict=True))
    columns[ERROR] = columns["consensus_error" if goal_in(row) is Agreement else "optimality_error"]
    columns["steps"] = np.round(columns["time"] * row["steps"] / (row["time"] or 1))
    columns["bytes_sent"] = columns["numbers_sent"] * row["bytes_sent"] / (row["numbers_sent"] or 1)
    return columns


def _on_the_grid(grid: Array, run: dict[str, Array] | None, axis: str, quantity: str, row: Row) -> Array:
    if run is None:
        return np.full(len(grid), np.inf)
    values = np.interp(grid, run[axis], run[quantity], right=np.nan if row["status"] in CUT_SHORT else None)
    return np.where(np.isnan(values), np.inf, values)


def _stored(values: Array) -> list[float | None]:
    return [plain(float(STORED.format(value))) for value in values.tolist()]
