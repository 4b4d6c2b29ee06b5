"""trajectory.csv has a row for each sample and each agent that was there. metrics.csv has one for each sample."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO

import numpy as np

from agent.arrays import Array
from consensim.results.cells import as_text, byte_order_mark, header_line
from consensim.results.files import reading
from scenarios.tables.text import decode

TRAJECTORY = "trajectory.csv"
METRICS_TABLE = "metrics.csv"


def column_names(fields: dict[str, int]) -> list[str]:
    vectors = ("x", "v", "y") if "body" in fields else ("x", "v")
    return [
        f"{name}{axis + 1}" if width > 1 or name in vectors else name
        for name, width in fields.items()
        for axis in range(width)
    ]


class TrajectoryWriter:
    def __init__(self, file: IO[str], ids: list[str], fields: dict[str, int]) -> None:
        self._file = file
        self._ids = [_line([as_text(name)]).removesuffix("\n") for name in ids]  # in quotes where they need them
        file.write(byte_order_mark(ids))
        file.write(_line(["time", "agent", *map(as_text, column_names(fields))]))

    def add(self, time: float, rows: Array) -> None:
        present = ((name, row) for name, row in zip(self._ids, rows.tolist(), strict=True) if not math.isnan(row[0]))
        # Numbers need no quotes, and joining them is twice as quick as the csv module.
        self._file.write("".join(f"{time},{name},{','.join(map(repr, row))}\n" for name, row in present))
        self._file.flush()  # so that even a killed run leaves its samples


def _line(cells: list[str]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue()


def read_trajectory(path: Path, ids: list[str], fields: dict[str, int]) -> tuple[Array, Array]:
    """The times, and the samples as (times, agents, k)."""
    with reading(path):
        header, *rows = filter(None, csv.reader(io.StringIO(decode(path.read_bytes())[0])))
        if len(header) != 2 + sum(fields.values()) or any(len(row) != len(header) for row in rows):
            raise ValueError("a row is cut short, or has other columns than were written")
        positions = {as_text(name): position for position, name in enumerate(ids)}
        times, sample_of_row = np.unique([float(row[0]) for row in rows], return_inverse=True)
        samples = np.full((len(times), len(ids), len(header) - 2), np.nan)
        agent_of_row = [positions[row[1]] for row in rows]
        samples[sample_of_row, agent_of_row] = np.array([row[2:] for row in rows], dtype=float)
        return times, samples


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
