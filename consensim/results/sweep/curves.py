"""curves.csv: each run's thinned errors. `run` is the same as in sweep.csv, and counts from 1."""

from collections.abc import Collection, Sequence

import numpy as np

from agent.arrays import Array
from consensim.results.cells import header_line
from consensim.results.folder import Folder, reading
from consensim.results.sweep.data import CURVE_COLUMNS

CURVES = "curves.csv"
_CELLS = "%d,%.12g,%d,%.9g,%.9g,%.9g"  # for CURVE_COLUMNS


def curve_header(metrics: Sequence[str]) -> str:
    return header_line([*CURVE_COLUMNS, *metrics])


def curve_lines(curves: Array) -> str:
    """A number that does not exist leaves its cell empty."""
    line = _CELLS + ",%.9g" * (curves.shape[1] - len(CURVE_COLUMNS)) + "\n"
    lines = (line * len(curves)) % tuple(curves.ravel().tolist())  # several times as fast as numpy's savetxt
    return lines.replace("nan", "")


def read_curves(folder: Folder, finished: Collection[int], metrics: Sequence[str]) -> Array:
    """Reads the curves of the `finished` runs. A sweep of format 1 has no cost gaps, or no curves at all."""
    path = folder.path / CURVES
    columns = len(CURVE_COLUMNS) + len(metrics)
    if not path.exists():
        return np.empty((0, columns))
    with reading(path):
        header, *lines, _unfinished = path.read_bytes().split(b"\n")  # a kill may have cut the last line short
        width = columns if metrics else len(header.split(b","))
        cells = (float(cell.strip() or "nan") for line in lines for cell in line.split(b","))
        curves = np.full((len(lines), columns), np.nan)
        curves[:, :width] = np.fromiter(cells, float).reshape(len(lines), width)
    return curves[np.isin(curves[:, 0], list(finished))]
