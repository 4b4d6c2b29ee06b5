"""metrics.csv: a row for each sample, and a column for each metric."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from agent.arrays import Array
from consensim.results.cells import header_line
from consensim.results.folder import reading

METRICS_TABLE = "metrics.csv"


def metrics_header(names: Sequence[str]) -> str:
    return header_line(["time", *names])


def metrics_lines(rows: Iterable[Sequence[float]]) -> str:
    """Each row is a time, and then the metrics. A number that does not exist leaves its cell empty."""
    return "".join(",".join(repr(float(value)) for value in row) + "\n" for row in rows).replace("nan", "")


def read_metrics(path: Path, count: int) -> Array:
    """Gives the rows, but for a last one that is still being written."""
    with reading(path):
        _, *rows = csv.reader(io.StringIO(path.read_bytes().decode("utf-8-sig").rpartition("\n")[0] or "time"))
        return np.array([[cell or "nan" for cell in row] for row in rows], dtype=float).reshape(len(rows), 1 + count)
