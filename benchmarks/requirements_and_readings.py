"""What requirements and readings cost. Each figure is a ratio within this run, of medians over five turns.

python benchmarks/requirements_and_readings.py [requirements|separation|readings|narrow|year]
"""

import contextlib
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path
from statistics import median

import numpy as np
from measuring import row
from scipy.spatial import cKDTree

import consensim
from consensim.analysis.separation import closest_pairs

TURNS = 5
AGENTS = 5
NARROW = 0.02  # metres
ON_ERRORS = ["optimality_error <= 100", "consensus_error <= 100", {"holds": "cost_gap <= 1e4", "grace": 1}]
ON_BODIES = ["separation >= 0.5", "speed <= 2", {"holds": "input <= 2", "grace": 1}]
ON_A_GRID = ["abs(imbalance) <= 1e3", "consensus_error <= 100", {"holds": "optimality_error <= 100", "grace": 1}]


def run(scenario):
    return consensim.run(scenario, engine="batch", diagnosis=False)


def sweep(scenario):
    return consensim.sweep(scenario, {}, seeds=128, workers=1)


def seconds(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def ratio(work, baseline):
    """They take turns, since the machine's speed drifts."""
    work(), baseline()
    return median(seconds(work) / seconds(baseline) for _ in range(TURNS))


def peak_bytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def report(work, measured, target):
    row(work, f"{measured:.2f}×", f"{target:g}×", measured <= target)


def requirements():
    cases = [("nonconvex", ON_ERRORS), ("crossing", ON_BODIES), ("dispatch", ON_A_GRID), ("pursuit", ON_ERRORS)]
    for name, required in cases:
        plain = consensim.Scenario.load(name, require=[], until_settled=False, steps=6000, loss=0.1)
        plain = plain.replace({"graph.seed": 0}) if name == "pursuit" else plain  # so that its seeds share a batch
        for work in (run, sweep):
            plain = plain.replace(steps=2000) if work is sweep else plain
            judged = plain.replace(require=required)
            measured = ratio(lambda work=work, judged=judged: work(judged), lambda work=work, plain=plain: work(plain))
            report(f"three requirements, a {work.__name__} of `{name}`", measured, 1.3)
    short, long = (consensim.Scenario.load("nonconvex", require=ON_ERRORS, steps=steps) for steps in (10**4, 10**5))
    run(short)
    report("their memory, for ten times the steps", peak_bytes(lambda: run(long)) / peak_bytes(lambda: run(short)), 1.1)


def separation():
    random = np.random.default_rng(0)
    grid = np.stack(np.meshgrid(range(25), range(20)), axis=-1).reshape(-1, 2)
    for name, places in (("at random", random.random((100, 500, 2))), ("on a grid", grid + np.zeros((100, 1, 1)))):
        measured = ratio(
            lambda places=places: closest_pairs(places),
            lambda places=places: [cKDTree(each).query(each, k=2)[0][:, 1].min() for each in places],
        )
        report(f"the separation of 500 agents {name}, against SciPy's k-d tree", measured, 1)


def write_levels(name, changes, period, heading="level"):
    levels = 10 + np.random.default_rng(0).random((changes + 1, AGENTS)).round(3)
    rows = (f"{k * period:g},{agent + 1},{level}\n" for k, own in enumerate(levels) for agent, level in enumerate(own))
    Path(name).write_text(f"time,agent,{heading}\n" + "".join(rows))
    return name


def readings():
    ring = [f"{agent + 1} <-> {(agent + 1) % AGENTS + 1}" for agent in range(AGENTS)]
    units = "".join(f"{agent + 1},10,{0.5 + agent / 10},1,0,100\n" for agent in range(AGENTS))
    Path("units.csv").write_text("agent,demand,a,b,min,max\n" + units)
    costs = {"level": "i * (s - level)^2", "demand": {"kind": "dispatch", "data": "units.csv"}}

    def work(heading, algorithm, changes, steps=14_400):
        file = write_levels(f"{heading}-{changes}.csv", changes, steps * 0.01 / (changes + 1), heading)
        keys = {"dimension": 1, "readings": file, "algorithm": algorithm, "steps": steps}
        return lambda: run(consensim.Scenario(ring, costs[heading], **keys))

    for heading in costs:
        for algorithm in ("adaptive", "newton"):
            measured = ratio(work(heading, algorithm, 1440), work(heading, algorithm, 0))
            report(f"1,440 changes of a {heading} in 14,400 steps of `{algorithm}`, against none", measured, 2)
    few, many = (work("level", "adaptive", changes, 10 * changes) for changes in (1000, 10_000))
    report("ten times the readings and the steps, in time", ratio(many, few), 11)
    report("and in memory", peak_bytes(many) / peak_bytes(few), 11)


def narrow(seeds=10):
    """The requirement is set so near to the worst that the budget allows, that random schedules seldom breach it."""
    scenario = consensim.Scenario.load("crossing", require=f"separation >= {NARROW}")
    searches = [consensim.stress(scenario, seed=seed, runs=300, diagnosis=False).summary for seed in range(seeds)]
    found = sum(not summary["survived"] for summary in searches)
    hits, draws = (sum(summary["search"][key] for summary in searches) for key in ("random_failed", "random_runs"))
    work = f"a breach that {hits} of {draws:,} random schedules hit, found within 300 runs"
    row(work, f"{found} of {seeds} seeds", "8 of 10", found >= 0.8 * seeds and hits < draws / 200)


def year(agents=20, minutes=525_600):
    """Reading a year of one-minute rows."""
    stamps = (np.datetime64("2025-01-01T00:00") + np.arange(minutes)).astype(str)
    levels = np.random.default_rng(0).random((minutes, agents)).round(3)
    with Path("year.csv").open("w") as file:
        file.write("time,agent,level\n")
        for stamp, own in zip(stamps, levels, strict=True):
            file.writelines(f"{stamp},{agent},{level}\n" for agent, level in enumerate(own.tolist(), start=1))
    graph = {"generator": "ring", "size": agents}
    keys = {"dimension": 1, "readings": "year.csv", "algorithm": "newton", "step": 60, "steps": minutes}
    print(f"{minutes * agents:,} rows take {seconds(lambda: consensim.Scenario(graph, '(s - level)^2', **keys)):.0f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (requirements, separation, readings, narrow, year)}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name in sys.argv[1:] or parts:
            parts[name]()
