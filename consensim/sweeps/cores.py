"""Jobs on all cores of this machine: this process is one worker, and children are the others."""

import json
import os
import queue
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from enum import Enum, auto
from functools import partial

from agent.errors import ConsensimError
from agent.process.children import Child, stop_all
from consensim.sweeps.data import Row
from consensim.sweeps.jobs import KEPT, Advance, Job, JobRunner

POLL_SECONDS = 0.1


class Notice(Enum):
    NO_MORE_JOBS = auto()  # from a worker that has found the queue empty


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Cores:
    """Without a packed runner, the user's code cannot travel, and this process does all the work."""

    def __init__(self, runner: JobRunner, packed: str | None, workers: int) -> None:
        self._runner = runner
        self._packed = packed
        self.workers = workers if packed else 1
        self._delegates: list[_Delegate] = []

    def hire(self, jobs: int) -> None:
        """Starts the children that so many jobs can keep busy. They stay for later jobs, until `dismiss`."""
        while len(self._delegates) < min(self.workers, jobs) - 1:
            self._delegates.append(_Delegate(Child("consensim.sweeps.worker", answers=True), self._packed or ""))

    def dismiss(self) -> None:
        stop_all([delegate.child for delegate in self._delegates])
        self._delegates = []

    def carry_out(self, jobs: list[Job], stop: threading.Event, advance: Advance) -> Iterator[list[Row]]:
        """Yields rows as they finish, and an empty list now and then while none do."""
        waiting = queue.SimpleQueue[Job]()
        for job in jobs:
            waiting.put(job)
        reports = queue.SimpleQueue[list[Row] | Exception | Notice]()
        halt = threading.Event()
        self.hire(len(jobs))
        delegates = self._delegates[: max(0, len(jobs) - 1)]
        busy_workers = len(delegates) + 1

        def serve(work: Callable[[Job], list[Row]]) -> None:
            """One thread does this for each worker."""
            try:
                while not halt.is_set():
                    reports.put(work(waiting.get_nowait()))
            except queue.Empty:
                reports.put(Notice.NO_MORE_JOBS)
            except Exception as error:
                reports.put(error)

        with ThreadPoolExecutor(busy_workers) as threads:
            try:
                for delegate in delegates:
                    threads.submit(serve, partial(delegate.carry_out, advance=advance))
                threads.submit(serve, lambda job: self._runner.carry_out(job, halt, advance))
                while busy_workers and not (stop.is_set() and reports.empty()):
                    try:
                        report = reports.get(timeout=POLL_SECONDS)
                    except queue.Empty:
                        report = []
                    if isinstance(report, Exception):
                        raise report
                    if report is Notice.NO_MORE_JOBS:
                        busy_workers -= 1
                    else:
                        yield report
            finally:
                halt.set()
                if busy_workers:
                    self.dismiss()


class _Delegate:
    """A child process that carries out jobs. It is sent the packed runner along with its first."""

    def __init__(self, child: Child, packed: str) -> None:
        self.child = child
        self._unsent: str | None = packed

    def carry_out(self, job: Job, advance: Advance) -> list[Row]:
        child = self.child
        if self._unsent is not None:
            child.tell(self._unsent)
            self._unsent = None
        child.tell(json.dumps(job))
        while line := child.listen():
            message = json.loads(line)
            if "error" in message:
                raise ConsensimError(message["error"])
            if "rows" in message:
                return list(message["rows"])
            advance(message["advance"])
        child.process.wait()
        raise ConsensimError(f"A worker process {child.ended()}. {KEPT}")
