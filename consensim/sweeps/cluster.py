"""Jobs on a Dask cluster. Tasks and their results are JSON text, and the scenario's data goes along."""

import json
import logging
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from agent.errors import ConsensimError, InputError
from consensim.sweeps.data import Row
from consensim.sweeps.jobs import KEPT, Advance, Job, JobRunner, as_json

CONNECT_SECONDS = 10
WORKERLESS_SECONDS = 60
POLL_SECONDS = 0.1


@contextmanager
def connect(address: str, packed: str) -> Iterator["Cluster"]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Install the extra `cluster`: pip install ".[cluster]" in the checkout.'
        ) from None
    try:
        # Dask hangs on an address that it cannot use.
        if not re.fullmatch(r"((tcp|tls|wss?)://)?[^/\s]+:\d{1,5}/?", address):
            raise ValueError("it is not an address with a port")
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:  # the last two: tls:// with no certificates
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers there ({error}). "
            "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from None
    logging.getLogger("distributed.client").setLevel(logging.ERROR)
    with client:
        yield Cluster(client, packed)


class Cluster:
    def __init__(self, client: Any, packed: str) -> None:
        self._client = client
        self._packed = packed
        self.workers = 2 * max(1, len(client.nthreads()))  # smaller jobs even out, and lose less with a worker

    def hire(self, jobs: int) -> None:
        """A cluster has its workers already."""

    def carry_out(self, jobs: list[Job], stop: threading.Event, advance: Advance) -> Iterator[list[Row]]:
        client = self._client
        runner = client.submit(str, self._packed)  # a task, unlike scattered data, survives its worker
        pending = client.map(_work, [json.dumps(job) for job in jobs], packed=runner, pure=False)
        staffed_at = time.monotonic()
        try:
            while pending and not stop.is_set():
                time.sleep(POLL_SECONDS)
                rows: list[Row] = []
                for future in [future for future in pending if future.done()]:
                    # The result goes with its worker, and is then computed again.
                    with suppress(TimeoutError):
                        rows += json.loads(future.result(timeout=1))
                        pending.remove(future)
                advance(len(rows))
                yield rows
                if client.nthreads():
                    staffed_at = time.monotonic()
                elif time.monotonic() - staffed_at > WORKERLESS_SECONDS:
                    raise ConsensimError(f"The cluster has had no worker for {WORKERLESS_SECONDS} s. {KEPT}")
        except ConsensimError:
            raise
        except Exception as error:  # Dask raises whatever a worker or a connection did
            raise ConsensimError(
                f"The cluster failed ({type(error).__name__}: {error}). Every worker needs consensim. {KEPT}"
            ) from error


def _work(job: str, packed: str) -> str:
    return as_json(JobRunner.unpack(packed).carry_out(json.loads(job), threading.Event(), lambda _: None))
