"""The runs that a study asks for: from its ledger where they are there, and otherwise from a sweep's pool."""

import math
import threading
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

from agent.algorithms import BUILT_IN
from agent.errors import InputError
from consensim.engines.progress import Meter
from consensim.results.status import Status
from consensim.runs.summary import failed_before_start
from consensim.studies.cells import Cell
from consensim.studies.ledger import Fingerprints, Ledger
from consensim.studies.measures import RATE
from consensim.sweeps.data import Row
from consensim.sweeps.grid import MOST_RUNS_PER_BATCH, in_batches, room_for
from consensim.sweeps.jobs import Job, Order
from consensim.sweeps.pool import Pool


class Stopped(Exception):
    """A signal has ended the study. The ledger holds every run that had finished."""


class Request(NamedTuple):
    """One cell with some tuned settings, on each of some seeds."""

    cell: Cell
    tuned: Mapping[str, float]
    seeds: Sequence[int]
    with_rate: bool
    with_curves: bool


class Runs:
    """Makes each run at most once.

    Attributes:
        made: The keys of the runs that have been made this time.
        reused: Those of the runs that were asked for, and that the ledger held from before.
    """

    def __init__(self, ledger: Ledger, pool: Pool, stop: threading.Event, meter: Meter) -> None:
        self.ledger = ledger
        self._pool = pool
        self._stop = stop
        self._meter = meter
        self._fingerprints = Fingerprints()
        self._work = [0.0]  # appended to by several threads
        self.made: set[str] = set()
        self.reused: set[str] = set()

    def keys_for(self, requests: Sequence[Request]) -> list[list[str]]:
        """Gives each request's keys in the ledger, once all their runs are there."""
        wanted: dict[str, Request] = {}  # the runs to make, in the order of their numbers
        groups = defaultdict[Hashable, Job](list)
        rooms: dict[Hashable, int] = {}
        keys = []
        for request in requests:
            cell = request.cell
            try:
                setup = cell.setup_with(request.tuned)
                fingerprint = self._fingerprints.of(setup)
                own = [f"{fingerprint}-{seed}" for seed in request.seeds]
                lacking = self._lacking(own, request, wanted)
                batch = cell.checks.admit(setup) if lacking else None
            except InputError as error:
                keys.append(self._refused(request, cell.in_words(error)))
                continue
            keys.append(own)
            if lacking:
                # Only within a cell has it been tried whether a plugin's runs can share a batch.
                group = batch, None if setup.algorithm in BUILT_IN else cell
                rooms[group] = min(rooms.get(group, MOST_RUNS_PER_BATCH), room_for(setup))
                for key, seed in lacking:
                    groups[group].append(Order(len(wanted), setup.written.document, seed, request.with_rate))
                    wanted[key] = request

        fair_share = math.ceil(len(wanted) / self._pool.workers)
        jobs = [job for group, runs in groups.items() for job in in_batches(runs, min(fair_share, rooms[group]))]
        self._carry_out(jobs, list(wanted.items()))
        return keys

    def rows_of(self, keys: Sequence[str]) -> list[Row]:
        return [self.ledger.rows[key] for key in keys]

    def _lacking(self, keys: list[str], request: Request, wanted: Mapping[str, Request]) -> list[tuple[str, int]]:
        lacking = []
        for key, seed in zip(keys, request.seeds, strict=True):
            row = self.ledger.rows.get(key)
            if row is None or (request.with_rate and RATE not in row) or self._may_end_otherwise(key, row):
                lacking += [(key, seed)] * (key not in wanted)
            elif key not in self.made:
                self.reused.add(key)
        return lacking

    def _may_end_otherwise(self, key: str, row: Row) -> bool:
        """A plugin may have failed for a reason outside its source, such as a library that was missing."""
        return row["status"] == Status.FAILED and key not in self.made

    def _refused(self, request: Request, reason: str) -> list[str]:
        """Settings that the scenario refuses count as runs that failed. They are not stored, as they cost nothing."""
        first = len(self.ledger.rows)
        rows = {f"refused-{first}-{seed}": {**failed_before_start(reason), "seed": seed} for seed in request.seeds}
        self.ledger.rows |= rows
        return list(rows)

    def _carry_out(self, jobs: list[Job], wanted: list[tuple[str, Request]]) -> None:
        for rows in self._pool.carry_out(jobs, self._stop, self._work.append) if jobs else ():
            finished = []
            for row in rows:
                key, request = wanted[row["run"]]
                finished.append((key, row, row.get("curve") if request.with_curves else None))
                self.made.add(key)
            self.ledger.add(finished)
            if self._meter.is_due():
                self._work[:] = [sum(self._work)]
                done = max(self._work[0], len(self.made)) + len(self.reused)
                self._meter.update(done, f"{done:,.0f} runs done")
        if self._stop.is_set() and not self.made.issuperset(key for key, _ in wanted):
            raise Stopped
