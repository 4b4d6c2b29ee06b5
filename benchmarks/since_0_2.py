"""This checkout beside release 0.2.0, and the memory of a long stress test.

python benchmarks/since_0_2.py CHECKOUT [steps|admm|processes|outside|stress]

Each figure is a ratio of medians over five turns, which alternate. The stress test has one turn.
"""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
import psutil
from measuring import CONSENSIM, MEGABYTE, environment_of, measure, row

TURNS = 5
BUSES = 300
# The first run loads the libraries and compiles.
TIMING_A_STEP = """
import consensim, json, sys
scenario, settings = json.loads(sys.argv[1])
runs = [consensim.run(scenario, settings, engine="batch") for _ in range(2)]
print(1 / runs[-1].summary["steps_per_second"])
"""


def compare(work: str, seconds: Callable[[Path | None], float], target: float, unit: str = "s") -> None:
    now, before = map(median, zip(*((seconds(None), seconds(EARLIER)) for _ in range(TURNS)), strict=True))
    row(work, f"{now:.3g} {unit} against {before:.3g}: {now / before:.2f}×", f"{target:.2f}×", now <= target * before)


def seconds_of_a_step(scenario: str, settings: dict, checkout: Path | None) -> float:
    command = [sys.executable, "-c", TIMING_A_STEP, json.dumps([scenario, settings])]
    return float(subprocess.check_output(command, env=environment_of(checkout)))


def steps() -> None:
    faulty = {"links.delay": 0.1, "links.loss": 0.1, "run.tolerance": 0.1}
    compare("a batch step of Example 1", partial(seconds_of_a_step, "nonconvex", {}), 1 / 4)
    compare("the same with delay and loss", partial(seconds_of_a_step, "nonconvex", faulty), 1 / 3)


def admm() -> None:
    random = np.random.default_rng(0)
    has_a_generator = random.random(BUSES) < 0.25
    generators = has_a_generator * random.uniform([0.01, 10, 0, 300], [0.1, 40, 0, 300], (BUSES, 4)).T
    table = np.column_stack([np.arange(1, BUSES + 1), random.uniform(0, 50, BUSES), *generators])
    np.savetxt("buses.csv", table, "%g", ",", header="agent,demand,a,b,min,max", comments="")
    Path("grid.toml").write_text(f"""
        graph = {{ generator = "random", size = {BUSES}, degree = 3, undirected = true }}
        problem.cost = {{ kind = "dispatch", data = "buses.csv" }}
        algorithm.name = "admm"
        run = {{ steps = 20, tolerance = 1000 }}
    """)
    compare(f"a step of `admm` on a dispatch of {BUSES} buses", partial(seconds_of_a_step, "grid.toml", {}), 1 / 10)


def start_of_fifty(checkout: Path | None) -> tuple[float, float]:
    """Gives the seconds until the first sample after step 0 is on disk, and the megabytes of all processes then."""
    with tempfile.TemporaryDirectory() as folder:
        command = [CONSENSIM, "run", "fifty.toml", "--broker", "mosquitto", "--no-report", "--out", f"{folder}/out"]
        trajectory = Path(folder, "out/trajectory.csv")
        began = time.perf_counter()
        silent = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
        with psutil.Popen(command, env=environment_of(checkout), **silent) as process:
            while process.poll() is None and not (trajectory.exists() and "\n0.01," in trajectory.read_text()):
                time.sleep(0.02)
            seconds = time.perf_counter() - began
            memory = sum(each.memory_full_info().pss for each in (process, *process.children(recursive=True)))
            process.terminate()
    return seconds, memory / MEGABYTE


def processes() -> None:
    Path("fifty.toml").write_text("""
        graph = { generator = "random", size = 50, degree = 4 }
        problem = { dimension = 2, cost = "norm(s - i / 10)^2" }
        algorithm.name = "robust"
    """)
    turns = {checkout: [] for checkout in (None, EARLIER)}
    for checkout in list(turns) * TURNS:
        turns[checkout].append(start_of_fifty(checkout))
    for column, (work, target, unit) in enumerate((("time to the first step", 1 / 3, "s"), ("PSS", 1 / 2, "MB"))):
        figures = {checkout: iter([turn[column] for turn in own]) for checkout, own in turns.items()}
        compare(f"50 processes: {work}", lambda checkout, figures=figures: next(figures[checkout]), target, unit)


def seconds_outside_the_steps(checkout: Path | None) -> float:
    began = time.perf_counter()
    command = [CONSENSIM, "run", "nonconvex", "--json", "--quiet"]
    summary = json.loads(subprocess.check_output(command, env=environment_of(checkout), stderr=subprocess.DEVNULL))
    return time.perf_counter() - began - summary["steps"] / summary["steps_per_second"]


def outside() -> None:
    compare("`run nonconvex`, the time outside its steps", seconds_outside_the_steps, 1 / 2)


def stress() -> None:
    options = ("stress", "nonconvex", "--algorithm", "robust", "--no-diagnosis", "--runs")
    few, many = (measure(*options, runs).launcher_bytes / MEGABYTE for runs in (200, 2000))
    figure = f"{many:.0f} MB against {few:.0f}: {many / few:.2f}×"
    row("the launcher's memory in `stress`, 2,000 runs over 200", figure, "1.15×", many <= 1.15 * few)


if __name__ == "__main__":
    EARLIER = Path(sys.argv[1]).resolve()
    parts = {part.__name__: part for part in (steps, admm, processes, outside, stress)}
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for name in sys.argv[2:] or parts:
            parts[name]()
