"""curves.csv: each run's thinned errors. `run` is the same as in sweep.csv, and counts from 1."""

from collections.abc import Collection

import numpy as np

from agent.arrays import Array
from consensim.results.folder import Folder, reading
from consensim.results.sweep.data import CURVE_COLUMNS

CURVES = "curves.csv"
_LINE = "%d,%.12g,%d,%.9g,%.9g,%.9g\n"  # for CURVE_COLUMNS


def curve_lines(curves: Array, *, header: bool = False) -> str:
    """A number that does not exist leaves its cell empty."""
    heading = ",".join(CURVE_COLUMNS) + "\n" if header else ""
    lines = (_LINE * len(curves)) % tuple(curves.ravel().tolist())  # several times as fast as numpy's savetxt
    return heading + lines.replace("nan", "")


def read_curves(folder: Folder, finished: Collection[int]) -> Array:
    """Reads the curves of the `finished` runs. A sweep of format 1 has no cost gaps, or no curves at all."""
    path = folder.path / CURVES
    if not path.exists():
        return np.empty((0, len(CURVE_COLUMNS)))
    with reading(path):
        header, *lines, _unfinished = path.read_bytes().split(b"\n")  # a kill may have cut the last line short
        width = len(header.split(b","))
        cells = (float(cell.strip() or "nan") for line in lines for cell in line.split(b","))
        curves = np.full((len(lines), len(CURVE_COLUMNS)), np.nan)
        curves[:, :width] = np.fromiter(cells, float).reshape(len(lines), width)
    return curves[np.isin(curves[:, 0], list(finished))]
