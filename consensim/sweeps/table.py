"""A sweep's rows on disk: runs.jsonl holds them whole, and sweep.csv is the table of them."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from agent.arrays import Array
from consensim.reports.wording import label
from consensim.results.cells import as_text, byte_order_mark
from consensim.results.documents import SWEEP_FORMAT, check_stored
from consensim.results.files import reading
from consensim.results.folder import Folder
from consensim.sweeps.curves import CURVES, curve_header, curve_lines
from consensim.sweeps.data import EVALUATIONS, OVER_THE_RUN, Row, measure_of, metric_measures
from consensim.sweeps.documents import SweepRow

JOURNAL = "runs.jsonl"
TABLE = "sweep.csv"
COLUMNS = (
    "seed",
    "status",
    "optimality_error",
    "consensus_error",
    "settling_time",
    "steps",
    "time",
    "message",
    "numbers_sent",
    "tracking_error",
    "cost_gap",
    "noise_floor",
    "bytes_sent",
    "peak_error",
    "command",
    *OVER_THE_RUN,
    EVALUATIONS,
)


class SweepTable:
    def __init__(self, folder: Folder, vary: Mapping[str, Sequence[Any]], metrics: Sequence[str]) -> None:
        self._folder = folder
        self._keys = [key for key in vary if key not in COLUMNS]
        self._metrics = metrics
        self._measures = list(dict.fromkeys([*COLUMNS, *metric_measures(metrics)]))
        self._mark = byte_order_mark([json.dumps([*vary.items()], ensure_ascii=False), *metrics])

    def add(self, rows: list[Row], curves: Array) -> None:
        """The curves come first, since a run counts as done once it is in the journal."""
        for name, text in (
            (CURVES, curve_lines(curves)),
            (JOURNAL, _journal(rows)),
            (TABLE, _table(map(self._cells, rows))),
        ):
            with self._folder.append_to(name) as file:
                file.write(text)

    def rewrite(self, rows: list[Row], curves: Array) -> None:
        self._folder.write(CURVES, (curve_header(self._metrics) + curve_lines(curves)).encode())
        table = _table([["run", *map(as_text, (*self._keys, *self._measures))], *map(self._cells, rows)])
        self._folder.write(JOURNAL, _journal(rows).encode())
        self._folder.write(TABLE, (self._mark + table).encode())

    def _cells(self, row: Row) -> list[Any]:
        values = [
            row["run"],
            *(row["settings"][key] for key in self._keys),
            *(measure_of(row, name) for name in self._measures),
        ]
        return [value if isinstance(value, int | float | None) else as_text(label(value)) for value in values]


def read_rows(folder: Folder) -> list[Row]:
    """A last line that a kill cut short is left out, and its run is done again."""
    with reading(folder.path / JOURNAL):
        *lines, _ = (folder.path / JOURNAL).read_bytes().split(b"\n")
        rows = [_in_todays_format(dict(check_stored(SweepRow, json.loads(line)))) for line in lines]
    return sorted(rows, key=lambda row: int(row["run"]))


def _in_todays_format(row: Row) -> Row:
    """Each row has its own format, so a journal is sound at whatever moment its migration is cut short."""
    return row | {"format": SWEEP_FORMAT, "run": row["run"] + 1} if row["format"] == 1 else row


def _journal(rows: list[Row]) -> str:
    return "".join(json.dumps(row, allow_nan=False) + "\n" for row in rows)


def _table(rows: Iterable[list[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
