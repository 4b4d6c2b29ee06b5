"""Answers the rounds of a stress test: from its journal where it can, and otherwise by running them."""

import gc
import hashlib
import json
import math
import threading
from collections import defaultdict
from collections.abc import Hashable

import numpy as np

from consensim.engines.progress import Meter
from consensim.results.documents import plain
from consensim.results.files import reading
from consensim.results.folder import Folder
from consensim.stressing.trials import Request, Rounds
from consensim.sweeps.data import CURVE_COLUMNS, Row
from consensim.sweeps.grid import room_for
from consensim.sweeps.jobs import Job, Order
from consensim.sweeps.pool import Pool
from consensim.sweeps.table import JOURNAL

# A run's rounding can depend on the batch that it is in. So how a round is split must not depend on the workers.
MOST_RUNS_PER_JOB = 76
FEWEST_RUNS_TO_SPLIT = 16
KEPT = (
    "status",
    "time",
    "settling_time",
    "optimality_error",
    "consensus_error",
    "tracking_error",
    "duration_needed",
    "optimum_kind",
    "least_margin",
    "requirements",
)


class Dispatcher:
    """A test follows from its seed and its rows alone. So it is resumed by starting over, with the rows at hand."""

    def __init__(self, pool: Pool, stop: threading.Event, folder: Folder | None, *, resume: bool) -> None:
        self._pool = pool
        self._stop = stop
        self._folder = folder
        self._work = [0.0]  # appended to by several threads
        self.rows: dict[str, Row] = _read_journal(folder) if folder and resume else {}
        if folder:
            folder.write(JOURNAL, "".join(map(_line, self.rows.values())).encode())

    def answer(self, rounds: Rounds[object], meter: Meter) -> None:
        """Returns once the test is over, or has been stopped."""
        try:
            requests = next(rounds)
            while (rows := self._rows_for(requests, meter)) is not None:
                requests = rounds.send(rows)
        except StopIteration:
            return

    def _rows_for(self, requests: list[Request], meter: Meter) -> list[Row] | None:
        overrides = [request.subject.overrides(request.schedule, longer=request.longer) for request in requests]
        keys = [_key(each, request.is_shown) for each, request in zip(overrides, requests, strict=True)]
        to_do = {key: number for number, key in enumerate(keys) if key not in self.rows}
        jobs: list[Job] = [
            [Order(number, overrides[number], requests[number].subject.setup.spec.seed) for number in numbers]
            for numbers in _in_batches(requests, list(to_do.values()))
        ]
        for finished in self._pool.carry_out(jobs, self._stop, self._work.append) if jobs else ():
            self._keep([_shortened(row, keys[row["run"]], requests[row["run"]]) for row in finished])
            if finished:  # a batch leaves cycles of few objects and large arrays, which would not set off a collection
                gc.collect()
            if meter.is_due():
                self._work[:] = [sum(self._work)]
                done = max(self._work[0], len(self.rows))
                meter.update(done, f"{done:,.0f} runs done")
        return None if self._stop.is_set() else [self.rows[key] for key in keys]

    def _keep(self, rows: list[Row]) -> None:
        self.rows |= {row["key"]: row for row in rows}
        if self._folder and rows:
            self._folder.started()
            with self._folder.append_to(JOURNAL) as file:
                file.write("".join(map(_line, rows)))


def _in_batches(requests: list[Request], numbers: list[int]) -> list[list[int]]:
    groups = defaultdict[Hashable, list[int]](list)
    for number in numbers:
        request = requests[number]
        groups[number if request.is_shown else (request.subject, request.longer)].append(number)
    batches = []
    for group in groups.values():
        room = min(MOST_RUNS_PER_JOB, max(room_for(requests[group[0]].subject.harshest), 1))
        count = math.ceil(len(group) / room)
        count += count % 2 if len(group) >= FEWEST_RUNS_TO_SPLIT and count < len(group) else 0  # for two cores
        batches += [group[turn::count] for turn in range(count)]
    return batches


def _key(overrides: dict[str, object], is_shown: bool) -> str:
    return hashlib.sha256(json.dumps([overrides, is_shown]).encode()).hexdigest()[:20]


def _shortened(row: Row, key: str, request: Request) -> Row:
    kept = {"key": key, **{name: row.get(name) for name in KEPT}}
    if request.is_shown:
        error = "optimality_error" if request.subject.setup.goal.is_a_place else "consensus_error"
        columns = CURVE_COLUMNS[1:]  # the runs are numbered later
        curve = np.reshape(row.get("curve", ()), (-1, len(columns)))[:, [columns.index("time"), columns.index(error)]]
        kept |= {name: row.get(name) for name in ("message", "tolerance")}
        kept["curve"] = [list(map(plain, point)) for point in curve.tolist()]
    return kept


def _line(row: Row) -> str:
    return json.dumps(row, allow_nan=False) + "\n"


def _read_journal(folder: Folder) -> dict[str, Row]:
    """A last line that a kill cut short is left out, and its run is done again."""
    with reading(folder.path / JOURNAL):
        *lines, _ = (folder.path / JOURNAL).read_bytes().split(b"\n")
        return {row["key"]: {**row, **{name: row.get(name) for name in KEPT}} for row in map(json.loads, lines)}
