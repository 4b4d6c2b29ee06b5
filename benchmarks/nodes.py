"""What a node takes of its device, over TLS to the Mosquitto that `deploy` configures.

python benchmarks/nodes.py [light|lasting]

Each figure of `light` is the median of five. `lasting` takes a million steps once, in about ten minutes.
"""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import psutil
from measuring import CONSENSIM, MEGABYTE, row

import consensim
from broker.choice import find_mosquitto
from broker.launch import free_port

TURNS = 5
SECONDS_OF_WORK = 5
COSTS = {"an expression": "(s - level)^2", "a built-in cost": {"kind": "average"}}


@contextlib.contextmanager
def running(*command: object, **options: object) -> Iterator[psutil.Popen]:
    with psutil.Popen(list(map(str, command)), stderr=subprocess.DEVNULL, text=True, **options) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()


@contextlib.contextmanager
def all_but_one(cost: object, size: int, step: float) -> Iterator[list[object]]:
    """Runs the broker and a complete graph of nodes but for the first. Gives the command that starts that."""
    column = "level" if isinstance(cost, str) else "centre"
    Path("first.csv").write_text(f"time,agent,{column}\n" + "".join(f"0,{i + 1},{i}\n" for i in range(size)))
    keys = {"algorithm": "newton", "step": step, "steps": 100, "settings": {"problem.readings": "first.csv"}}
    scenario = consensim.Scenario({"generator": "complete", "size": size}, cost, dimension=1, **keys)
    made = consensim.deploy(scenario, "fleet", broker=f"mqtts://localhost:{free_port()}")
    first, *others = made.nodes.values()
    with contextlib.ExitStack() as stack:
        stack.enter_context(running(find_mosquitto(), "-c", "mosquitto.conf", cwd="fleet/broker"))
        for file in others:
            stack.enter_context(running(CONSENSIM, "node", file))
        time.sleep(2)
        yield [CONSENSIM, "node", first, "--json", "--readings", "-"]


def one_life(command: list[object]) -> tuple[float, ...]:
    began = time.perf_counter()
    with running(*command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as node:
        node.stdout.readline()  # which follows its first step
        start = time.perf_counter() - began
        node.cpu_percent()
        time.sleep(SECONDS_OF_WORK)
        load = node.cpu_percent()
        memory = node.memory_info()
        began = time.perf_counter()
        node.terminate()
        node.wait()
        return start, memory.rss / MEGABYTE, memory.shared / MEGABYTE, load, time.perf_counter() - began


def light() -> None:
    for name, cost in COSTS.items():
        with all_but_one(cost, size=4, step=0.1) as command:
            start, memory, shared, load, end = map(median, zip(*(one_life(command) for _ in range(TURNS)), strict=True))
        row(f"{name}: the first step", f"{start:.2f} s", "1 s", start <= 1)
        row(
            "its resident memory", f"{memory:.0f} MB, of which {shared:.0f} are libraries' files", "60 MB", memory <= 60
        )
        row("10 steps a second with three neighbours", f"{load:.1f}% of a core", "3%", load < 3)
        row("from SIGTERM to its end", f"{end:.3f} s", "1 s", end <= 1)


def lasting() -> None:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with all_but_one(COSTS["an expression"], size=2, step=1e-4) as command, running(*command, **pipes) as node:
        memory = []
        for steps in (10**4, 10**6):
            while (taken := json.loads(node.stdout.readline())["steps"]) < steps:
                print(json.dumps({"level": taken % 7}), file=node.stdin, flush=True)
            memory.append(node.memory_info().rss / MEGABYTE)
    early, late = memory
    row("memory after a million steps, over that after 10,000", f"{late / early:.3f}×", "1.05×", late <= 1.05 * early)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (light, lasting)}
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for chosen in sys.argv[1:] or parts:
            parts[chosen]()
