"""Prints the speed table, with ratios to two peers measured in the same run. Use `make bench`."""

import argparse
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from statistics import median

from cases import quadratics
from measuring import MEGABYTE, disropt_rounds, measure, seconds_of, tvopt_agent_steps

MOSQUITTO = ("--broker", "mosquitto")
SWEEP = ("sweep", "nonconvex", "--vary", "links.delay=0,0.05,0.1,0.2", "--loss", 0.1, "--seeds", 64)


def row(work: str, measured: str, target: str, met: bool) -> None:
    print(f"| {work} | {measured} | {target} | {'met' if met else 'missed'} |", flush=True)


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
    for work, name, target in (("one batch run", "batch", 2), ("a sweep of 256 runs", "sweep", 50)):
        ratio = rate[name] / rate["tvopt"]
        row(work, f"{rate[name]:,.0f} agent-steps/s: {ratio:.1f}× tvopt", f"{target}×", ratio >= target)


def at_scale(folder: Path) -> None:
    for size in (1000, 50):
        scenario = quadratics({"generator": "random", "size": size, "degree": 4})
        scenario.replace(algorithm="robust", delay=0.2, step=0.02, duration=40).save(folder / f"{size}.toml")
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


def as_users_wait(repeats: int) -> None:
    for arguments, target in ((["--help"], 0.3), (["run", "nonconvex"], 20)):
        seconds = median(seconds_of(*arguments) for _ in range(repeats))
        row(f"`consensim {' '.join(arguments)}`", f"{seconds:.2f} s", f"{target} s", seconds <= target)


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
    options = parser.parse_args()
    print(f"Medians of {options.repeats}. The algorithms differ, and all processes share {os.cpu_count()} cores.")
    beside_the_peers(str(Path(options.peers).absolute()), options.repeats)
    with tempfile.TemporaryDirectory() as folder:
        at_scale(Path(folder))
    as_users_wait(options.repeats)
    ten_times_longer()


if __name__ == "__main__":
    main()
