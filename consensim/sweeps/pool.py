"""Who carries out the jobs: this machine's cores, or a cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeAlias

from consensim.arguments import as_count
from consensim.engines.shipping import UnreachableCode
from consensim.sweeps.cluster import Cluster, connect
from consensim.sweeps.cores import Cores, core_count
from consensim.sweeps.jobs import JobRunner
from scenarios.setup import RunSetup

Pool: TypeAlias = Cores | Cluster


@contextmanager
def open_pool(
    runner: JobRunner, examples: list[RunSetup], scheduler: str | None, workers: int | None
) -> Iterator[Pool]:
    """Between them, the `examples` use all of the user's code that the jobs will."""
    workers = core_count() if workers is None else as_count("--workers", workers)
    if scheduler is not None:
        with connect(str(scheduler), runner.pack(examples)) as cluster:
            yield cluster
        return
    try:
        packed = runner.pack(examples)
    except UnreachableCode:
        packed = None
    cores = Cores(runner, packed, workers)
    try:
        yield cores
    finally:
        cores.dismiss()
