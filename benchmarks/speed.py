"""Prints the speed table, with ratios to two peers measured in the same run. Use `make bench`."""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median

import by_hand
import numpy as np
from baseline import beside_the_baseline
from cases import PAPER_EDGES, SWEEP, large_network
from measuring import (
    MEGABYTE,
    disropt_rounds,
    local_sets_by_disropt,
    measure,
    ridge_by_peer,
    row,
    seconds_of,
    tvopt_agent_steps,
)

import consensim

MOSQUITTO = ("--broker", "mosquitto")
EXAMPLE_PROGRAM = Path(__file__).parents[1] / "docs/examples/adaptive_agent.py"


def steps_per_second(*options: object) -> float:
    return float(measure("run", "nonconvex", *options).summary["steps_per_second"])


def sweep_agent_steps() -> float:
    summary = measure(*SWEEP).summary
    return float(5 * sum(run["steps"] for run in summary["runs"]) / summary["wall_seconds"])


def beside_the_peers(python: str, repeats: int) -> None:
    works: dict[str, Callable[[], float]] = {
        "disropt": lambda: disropt_rounds(python),
        "no delay": lambda: steps_per_second(*MOSQUITTO),
        "by hand": lambda: disropt_rounds(python, "by-hand"),
        "delay": lambda: steps_per_second(*MOSQUITTO, "--delay", 0.2),
        "tvopt": lambda: tvopt_agent_steps(python),
        "batch": lambda: 5 * steps_per_second("--engine", "batch"),
        "sweep": sweep_agent_steps,
    }
    rounds = [{name: work() for name, work in works.items()} for _ in range(repeats)]  # in turn, so noise hits all
    rate = {name: median(each[name] for each in rounds) for name in works}
    print(
        f"DISROPT: {rate['disropt']:,.0f} rounds a second, or {rate['by hand']:,.0f} with a gradient written by hand."
    )
    print(f"tvopt: {rate['tvopt']:,.0f} agent-steps a second.\n")
    print("| Work | Measured | Target | Verdict |\n|---|---|---|---|")
    for work, name, target in (("`nonconvex` over Mosquitto", "no delay", 3), ("the same, delay 0.2", "delay", 20)):
        ratio, hardest = rate[name] / rate["disropt"], rate[name] / rate["by hand"]
        measured = f"{rate[name]:,.0f} steps/s: {hardest:.1f}× DISROPT at its best, {ratio:.1f}× with its own gradient"
        row(work, measured, f"{target}×", hardest >= target)
    for work, name, target in (("one batch run", "batch", 10), ("a sweep of 256 runs", "sweep", 50)):
        ratio = rate[name] / rate["tvopt"]
        row(work, f"{rate[name]:,.0f} agent-steps/s: {ratio:.1f}× tvopt", f"{target}×", ratio >= target)


def cost_of_a_trigger(repeats: int) -> None:
    trigger = ("--set", "trigger={threshold=0.5, decay=0.2}")
    works = {
        "Mosquitto": MOSQUITTO,
        "Mosquitto, delay 0.2": (*MOSQUITTO, "--delay", 0.2),
    }
    for work, options in works.items():
        ratios = [steps_per_second(*options) / steps_per_second(*options, *trigger) for _ in range(repeats)]
        print(f"| a trigger, {work} | {median(ratios):.1f}× the time of a step without | | |", flush=True)


def with_an_external_agent(folder: Path, repeats: int) -> None:
    rates = []
    for repeat in range(repeats):
        out = folder / f"external-{repeat}"
        with ThreadPoolExecutor(1) as pool:
            run = pool.submit(measure, "run", "nonconvex", *MOSQUITTO, "--external", 5, "--duration", 30, "--out", out)
            while not ((login := out / "logins/5.json").exists() or run.done()):
                time.sleep(0.05)
            subprocess.run([sys.executable, EXAMPLE_PROGRAM, login], check=True)
            rates.append(run.result().summary["steps_per_second"])
    row("an external agent in Python, over Mosquitto", f"{median(rates):,.0f} steps/s", "300", median(rates) >= 300)


def at_scale(folder: Path) -> None:
    for size in (1000, 50):
        large_network(size, duration=40).save(folder / f"{size}.toml")
    run = measure("run", folder / "1000.toml", "--engine", "batch")
    row(
        "1,000 agents, 4,000 links, batch",
        f"{run.summary['status']} in {run.seconds:.0f} s and {run.launcher_bytes / MEGABYTE:,.0f} MB",
        "converged, 300 s, 2 GiB",
        run.summary["status"] == "converged" and run.seconds <= 300 and run.launcher_bytes <= 2**31,
    )
    run = measure("run", folder / "50.toml", *MOSQUITTO)
    measured = f"{run.summary['status']} in {run.seconds:.0f} s, {run.agent_bytes / MEGABYTE:.0f} MB an agent"
    row("50 agent processes over Mosquitto", measured, "100 MB", run.agent_bytes <= 100 * MEGABYTE)


def to_the_answer(python: str, data: Path, folder: Path, repeats: int) -> None:
    """Stepping time until every agent is within 1e-6, on ridge regression."""
    cost = {"kind": "least-squares", "data": data / "diabetes.csv", "target": "progression", "ridge": 1}
    scenario = consensim.Scenario(PAPER_EDGES, cost, algorithm="newton", tolerance=1e-6, duration=5)
    scenario.replace(duration=consensim.run(scenario, engine="batch", diagnosis=False).settling_time).save(
        folder / "ridge.toml"
    )
    for peer, options, target in (("disropt", MOSQUITTO, 20), ("tvopt", ("--engine", "batch"), 5)):
        pairs = [
            (measure("run", folder / "ridge.toml", *options).summary, ridge_by_peer(python, peer, cost["data"]))
            for _ in range(repeats)
        ]
        seconds, theirs = (
            median(pair)
            for pair in zip(*((a["steps"] / a["steps_per_second"], b["seconds"]) for a, b in pairs), strict=True)
        )
        ours, rival = pairs[0]
        measured = (
            f"{seconds:.2f} s, {ours['steps']} steps, {ours['numbers_sent']:,} numbers: {theirs / seconds:.0f}× {peer} "
            f"({theirs:.2f} s, {rival['rounds']:,} rounds, {rival['numbers_sent']:,} numbers)"
        )
        row(
            f"newton to 1e-6, {' '.join(options)}",
            measured,
            f"{target}×",
            ours["status"] == "converged" and theirs >= target * seconds,
        )


def with_local_sets(python: str, folder: Path, repeats: int) -> None:
    """Stepping time until every agent is within 1e-6. Each has a quadratic in R⁴, and three half-spaces."""
    random = np.random.RandomState(0)
    centres = random.normal(3, 2, (5, 4))
    normals = random.normal(size=(5, 3, 4))
    offsets = random.uniform(0.5, 2, (5, 3))
    scenario = consensim.Scenario(
        PAPER_EDGES,
        costs={at + 1: f"norm(s - {centres[at].tolist()})^2" for at in range(5)},
        constraints={at + 1: {"kind": "linear", "A": normals[at], "b": offsets[at]} for at in range(5)},
        dimension=4,
        algorithm="newton",
        tolerance=1e-6,
        duration=5,
    )
    trial = consensim.run(scenario, engine="batch", diagnosis=False)
    scenario.replace(duration=trial.settling_time).save(folder / "sets.toml")
    runs = [measure("run", folder / "sets.toml", *MOSQUITTO).summary for _ in range(repeats)]
    seconds = median(run["steps"] / run["steps_per_second"] for run in runs)
    problem = {"centres": centres, "normals": normals, "offsets": offsets, "optimum": trial.optimum}
    (folder / "sets.json").write_text(json.dumps({key: value.tolist() for key, value in problem.items()}))
    target = 20
    best = local_sets_by_disropt(python, folder / "sets.json", target * seconds)
    measured = (
        f"{seconds:.2f} s, {runs[0]['steps']} steps. DISROPT's {best['method']} at {best['step']:.2g} was "
        f"{best['error']:.1g} off after {best['rounds']} rounds, in {best['seconds'] / seconds:.0f}× that time"
    )
    row("newton to 1e-6 with local sets", measured, f"{target}×", best["seconds"] >= target * seconds)


def as_users_wait(data: Path | None, folder: Path, repeats: int) -> None:
    consensim.Scenario(PAPER_EDGES, "norm(s - i)^2", dimension=1000).save(folder / "wide.toml")
    commands = [("--help", 0.3), ("check nonconvex", 1.2), (f"check {folder}/wide.toml", 5)]
    commands += [("run nonconvex", 8), ("run nonconvex --engine batch", 3)]
    commands += [(f"run {data.parent}/scenarios/backbone.toml --engine batch --until-settled", 8)] if data else []
    for command, target in commands:
        seconds = median(seconds_of(*command.split()) for _ in range(repeats))
        row(f"`consensim {re.sub(r'/[^ ]*/', '', command)}`", f"{seconds:.2f} s", f"{target} s", seconds <= target)


def newton_ten_times_larger(folder: Path) -> None:
    random, runs = np.random.default_rng(0), {}
    for rows, duration in ((10**4, 10), (10**5, 10), (10**4, 100)):
        data = random.normal(size=(rows, 10))
        cost = {"kind": "logistic", "data": data, "target": data.sum(axis=1) > random.normal(0, 3, rows), "ridge": 1}
        consensim.Scenario(PAPER_EDGES, cost, algorithm="newton", duration=duration).save(
            path := folder / f"{rows}-{duration}.toml"
        )
        runs[rows, duration] = measure("run", path, "--engine", "batch")
    for what, key in (("rows", (10**5, 10)), ("duration", (10**4, 100))):
        short, long = runs[10**4, 10], runs[key]
        slower, larger = long.seconds / short.seconds, long.launcher_bytes / short.launcher_bytes
        measured = f"{slower:.1f}× the time, {larger:.2f}× the memory"
        row(f"newton, ten times the {what}", measured, "about 10×", slower < 12.5 and (what == "rows" or larger < 1.25))


def ten_times_longer() -> None:
    for engine, options in (("batch", ("--engine", "batch")), ("Mosquitto, delay 0.2", (*MOSQUITTO, "--delay", 0.2))):
        pairs = [[measure("run", "nonconvex", *options, "--duration", time) for time in (200, 2000)] for _ in range(3)]
        slower = median(
            10 * short.summary["steps_per_second"] / long.summary["steps_per_second"] for short, long in pairs
        )
        short, long = pairs[0]
        larger = max(long.launcher_bytes / short.launcher_bytes, long.agent_bytes / (short.agent_bytes or 1))
        measured = f"{slower:.1f}× the time stepping, {larger:.2f}× the memory"
        row(f"ten times the duration, {engine}", measured, "about 10× and 1×", slower < 12.5 and larger < 1.25)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", required=True, help="a Python that has DISROPT and tvopt")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--data", type=Path, help="the folder with diabetes.csv; without it, those rows are left out")
    parser.add_argument("--baseline", type=Path, help="a checkout of an earlier release, to compare with")
    options = parser.parse_args()
    python, data = str(Path(options.peers).absolute()), options.data and options.data.absolute()
    print(f"Medians of {options.repeats}. The algorithms differ, and all processes share {os.cpu_count()} cores.")
    beside_the_peers(python, options.repeats)
    by_hand.main()
    cost_of_a_trigger(options.repeats)
    with tempfile.TemporaryDirectory() as folder:
        if data:
            to_the_answer(python, data, Path(folder), options.repeats)
        with_an_external_agent(Path(folder), options.repeats)
        with_local_sets(python, Path(folder), options.repeats)
        if options.baseline:
            beside_the_baseline(options.baseline.absolute(), Path(folder), options.repeats)
        as_users_wait(data, Path(folder), options.repeats)
        newton_ten_times_larger(Path(folder))
        at_scale(Path(folder))
    ten_times_longer()


if __name__ == "__main__":
    main()
