"""Sweeps on a real Dask scheduler, with two worker processes."""

import subprocess
import sys
from pathlib import Path

import pytest
from distributed import Client
from support.brokers import is_listening
from support.commands import Background, wait_for
from support.expected import assert_same_rows

import consensim
from broker.launch import LOOPBACK, free_port

pytestmark = pytest.mark.slow


@pytest.fixture
def cluster():
    """Its address, and its workers by name. They run in a folder of their own, without the scenario's files."""
    port, processes = free_port(), {}
    address = f"tcp://{LOOPBACK}:{port}"
    Path("elsewhere").mkdir()

    def start(name, *arguments):
        quiet = ("--host", LOOPBACK, "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0")
        command = [sys.executable, "-m", "dask", *arguments, *quiet]
        processes[name] = subprocess.Popen(command, cwd="elsewhere", stderr=subprocess.DEVNULL)

    try:
        start("scheduler", "scheduler", "--port", str(port))
        for name in ("first", "second"):
            start(name, "worker", address, "--name", name, "--nthreads", "1", "--no-nanny")
        wait_for(lambda: is_listening(port))
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
            yield client, processes
    finally:
        for process in processes.values():
            process.kill()
            process.wait()


# The first worker to begin a run leaves its pid, and never finishes. So it is at work whenever the test kills it.
STALLING = """
import contextlib, os, threading
from pathlib import Path
import consensim

@consensim.register_algorithm
class Stalling(consensim.Algorithm):
    name = "stalling"
    shared = ("x",)

    def start(self, step):
        if Path.cwd().name == "elsewhere":
            with contextlib.suppress(FileExistsError):
                Path("stalled").symlink_to(str(os.getpid()))
                threading.Event().wait()
        return {"x": self.me.x0}

    def step(self, state, inbox):
        return {"x": inbox.mean("x") - 0.01 * self.me.gradient(state["x"])}
"""


def test_a_sweep_survives_a_worker_and_gives_the_same_rows(cluster):
    client, processes = cluster
    rows = [[row % 3, 1, row] for row in range(12)]
    cost = {"kind": "least-squares", "data": [row[:2] for row in rows], "target": [row[2] for row in rows]}
    Path("stalling.py").write_text(STALLING)
    consensim.load_plugin("stalling.py")
    ring = {"generator": "ring", "size": 3}
    consensim.Scenario(ring, cost, loss=0.2, algorithm="stalling", duration=8).save("s.toml")
    stalled = Path("elsewhere/stalled")

    grid = ("--vary", "links.delay=0,0.1", "--seeds", 4)
    with Background(
        "sweep", "s.toml", *grid, "--plugin", "stalling.py", "--scheduler", client.scheduler.address
    ) as sweep:
        sweep.wait_until(stalled.is_symlink)
        (worker,) = (process for process in processes.values() if process.pid == int(stalled.readlink().name))
        worker.kill()
        summary = sweep.finish(0)
    assert_same_rows(summary["runs"], consensim.sweep("s.toml", {"delay": [0, 0.1]}, seeds=4, workers=1).runs)


def test_an_address_that_is_none_is_refused():
    with pytest.raises(consensim.InputError, match="dask scheduler"):
        consensim.sweep("nonconvex", scheduler="nonsense://")


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(consensim.InputError, match=r"\[cluster\]"):
        consensim.sweep("nonconvex", scheduler=f"tcp://{LOOPBACK}:{free_port()}")


def test_a_stress_test_finds_the_same_on_a_cluster(cluster):
    budget = {"stress": {"loss": 0, "outage": 0, "delay": 0.02}}
    here, there = (
        consensim.stress("nonconvex", None, budget, runs=4, **where)
        for where in ({"workers": 1}, {"scheduler": cluster[0].scheduler.address})
    )
    assert there.counterexamples
    assert (there.checks, there.counterexamples) == (here.checks, here.counterexamples)
