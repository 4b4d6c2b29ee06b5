"""Running a command or a peer, and what it took."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

CONSENSIM = str(Path(sys.executable).with_name("consensim"))
PEERS = Path(__file__).resolve().parent / "peers"
# Five processes on fewer cores must yield while they wait, or each spins its time slice away.
MPIRUN = ["mpirun", "--allow-run-as-root", "--oversubscribe", "--mca", "mpi_yield_when_idle", "1", "-n", "5"]
SHARED_MEMORY = ["--mca", "btl", "self,vader"]
MEGABYTE = 10**6
FOUND_A_FAILURE = 3


@dataclass(frozen=True)
class Measurement:
    summary: dict[str, Any]
    seconds: float
    launcher_bytes: int
    agent_bytes: int  # of the largest agent process


def row(work: str, measured: str, target: str = "", met: bool = False) -> None:
    outcome = "met" if met else "missed"
    print(f"| {work} | {measured} | {target} | {outcome if target else ''} |", flush=True)


def environment_of(checkout: Path | None) -> dict[str, str]:
    return os.environ | ({"PYTHONPATH": str(checkout)} if checkout else {})


def seconds_of(*arguments: str, checkout: Path | None = None) -> float:
    """Of a whole command. With `checkout`, it runs the code in that folder."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        subprocess.run(
            [CONSENSIM, *arguments], cwd=folder, env=environment_of(checkout), check=True, capture_output=True
        )
        return time.perf_counter() - began


def measure(*arguments: object, checkout: Path | None = None) -> Measurement:
    """With its results folder, but without the report.

    Resident memory is polled, since the peak that the kernel reports for a child includes its parent's.
    """
    command = [CONSENSIM, *map(str, arguments), "--json", "--quiet", "--no-report"]
    if arguments[0] == "run":  # a short run has not settled, and its diagnosis is not what is to be timed
        command += ["--expect", "converged,tracking,local,biased,unsettled"]
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as output:
        began, launcher_bytes, agent_bytes, polls = time.perf_counter(), 0, 0, 0
        process = psutil.Popen(
            command, cwd=folder, env=environment_of(checkout), stdout=output, stderr=subprocess.DEVNULL
        )
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                launcher_bytes = max(launcher_bytes, process.memory_info().rss)
                if (polls := polls + 1) % 10 == 0:  # finding the children is slow
                    agents = (child for child in process.children(recursive=True) if "agent" in child.cmdline())
                    agent_bytes = max([agent_bytes, *(agent.memory_info().rss for agent in agents)])
            time.sleep(0.05)
        seconds = time.perf_counter() - began
        if process.returncode and (arguments[0], process.returncode) != ("stress", FOUND_A_FAILURE):
            sys.exit(f"This failed: {' '.join(command)}")
        output.seek(0)
        return Measurement(json.load(output), seconds, launcher_bytes, agent_bytes)


def disropt_rounds(python: str, *arguments: str) -> float:
    return _rounds_per_second([*MPIRUN, *SHARED_MEMORY, python, str(PEERS / "run_disropt.py"), *arguments])


def tvopt_agent_steps(python: str) -> float:
    return 5 * _rounds_per_second([python, str(PEERS / "run_tvopt.py")])


def ridge_by_peer(python: str, peer: str, data: Path) -> dict[str, float]:
    processes = [*MPIRUN, *SHARED_MEMORY] if peer == "disropt" else []
    return _run_peer([*processes, python, str(PEERS / "ridge.py"), peer, str(data)])


def local_sets_by_disropt(python: str, problem: Path, seconds: float) -> dict[str, Any]:
    """Its best attempt within that time, which need not have arrived."""
    return _last_line([*MPIRUN, *SHARED_MEMORY, python, str(PEERS / "local_sets.py"), str(problem), str(seconds)])


def median_by_disropt(python: str, abalone: str, optimum: list[float], seconds: float) -> dict[str, Any]:
    """Its best attempt within that time, which need not have arrived."""
    script = [python, str(PEERS / "median.py"), abalone, json.dumps(optimum), str(seconds)]
    return _last_line([*MPIRUN, *SHARED_MEMORY, *script])


def _rounds_per_second(command: list[str]) -> float:
    return _run_peer(command)["rounds_per_second"]


def _last_line(command: list[str]) -> dict[str, Any]:
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    return json.loads(subprocess.check_output(command, env=environment).splitlines()[-1])


def _run_peer(command: list[str]) -> dict[str, float]:
    found = _last_line(command)
    if not found["error"] < 1e-6:
        sys.exit(f"This peer did not converge, and ended {found['error']:g} off: {' '.join(command)}")
    return found
