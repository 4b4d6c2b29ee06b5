"""What `consensim stress` finds in the built-in algorithms: python benchmarks/stress_ourselves.py own|all|long|speed

`own` stresses `robust` and `newton` on the bundled scenarios and on convex problems, with and without patience.
`all` gives the table of every algorithm on Example 1. `long` tries outages that outlast the patience there.
`speed` compares a stress test with a sweep of as much work.
"""

import argparse
import json
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from measuring import row

import consensim
from agent.algorithms import BUILT_IN
from consensim.stressing.lines import outcome_table
from scenarios.loading import bundled_names

PATIENCES = {"the default": {"stress.permanent": True}, "no end of": {"algorithm.patience": "never"}}
LONG_FAULTS = {"stress.outage": 40, "stress.delay": 0.3}
TWO_WAY = ("dgd", "extra", "gradient-tracking", "diffusion", "admm")
STEP_SIZES = [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3]


def problems() -> Iterator[consensim.Scenario]:
    for generator in ("ring", "star", "random"):
        graph = {"generator": generator, "size": 6}
        cost = "i * (s1 - i)^2 + (s2 + s1 / 2)^2 + log(cosh(s2 - i))"
        yield consensim.Scenario(graph, cost, dimension=2, x0={"uniform": [-5, 5]}, name=generator, duration=100)
    yield from map(consensim.Scenario.load, bundled_names())


def stress_our_own(names: list[str], algorithms: list[str], runs: int) -> None:
    total = 0
    for scenario in problems():
        for algorithm in algorithms if not names or scenario.name in names else ():
            for name, patience in PATIENCES.items():
                which = f"{scenario.name}, {algorithm}, {name} patience"
                try:
                    result = consensim.stress(scenario, None, patience, algorithm=algorithm, runs=runs, diagnosis=False)
                except consensim.InputError as error:
                    print(f"{which}: refused: {error}", flush=True)
                    continue
                total += result.summary["total_runs"]
                outcomes = outcome_table(result.summary).rows or [["", "the baseline does not succeed"]]
                print(f"{which}: {' | '.join(outcomes[0][1:])} ({result.summary['wall_seconds']:.0f} s)", flush=True)
                for example in result.counterexamples:
                    print(f"    {example['status']}: {example['fault']}. {example['message']}", flush=True)
    print(f"{total:,} runs in all")


def stress_all(names: list[str]) -> None:
    """An algorithm that needs links both ways gets those."""
    for algorithm in (each for each in BUILT_IN if not names or each.name in names):
        settings = {"algorithm.name": algorithm.name, "graph.undirected": algorithm.name in TWO_WAY}
        try:
            consensim.check("nonconvex", settings)
        except consensim.InputError as error:
            print(f"| `{algorithm.name}` | | {error} |", flush=True)
            continue
        if "alpha" in algorithm.defaults:
            swept = consensim.sweep("nonconvex", {"algorithm.alpha": STEP_SIZES}, settings)
            times, errors = (
                np.nan_to_num(swept.array(key).ravel(), nan=np.inf) for key in ("settling_time", "optimality_error")
            )
            settings["algorithm.alpha"] = min(zip(times, errors, STEP_SIZES, strict=True))[2]
        result = consensim.stress("nonconvex", None, settings, diagnosis=False)
        baseline = result.summary["subjects"][0]["baseline"]
        cells = (outcome_table(result.summary).rows or [["", f"ends {baseline['status']} with no fault"]])[0][1:]
        print(f"| `{algorithm.name}` | {settings.get('algorithm.alpha', '')} | {' | '.join(cells)} |", flush=True)


def outlast_the_patience() -> None:
    vary = {"algorithm.name": ["newton", "robust"], "algorithm.patience": [10, "never"]}
    for cells in outcome_table(consensim.stress("nonconvex", vary, LONG_FAULTS, runs=40, diagnosis=False).summary).rows:
        print(f"| {' | '.join(cells)} |")


def beside_a_sweep() -> None:
    with tempfile.TemporaryDirectory() as folder:
        stressed = consensim.stress("nonconvex", algorithm="robust", out=folder, report=False, diagnosis=False).summary[
            "wall_seconds"
        ]
        times = [json.loads(line)["time"] for line in Path(folder, "runs.jsonl").read_text().splitlines()]
    began = time.perf_counter()
    duration = round(np.mean(times), 2)
    consensim.sweep("nonconvex", algorithm="robust", delay=0.1, loss=0.1, duration=duration, seeds=len(times))
    swept = time.perf_counter() - began
    figure = f"{stressed:.1f} s against {swept:.1f} s: {stressed / swept:.2f}×"
    row(f"`stress`, over a sweep of {len(times)} runs of {duration:g} s", figure, "1.5×", stressed <= 1.5 * swept)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", choices=["own", "all", "long", "speed"])
    parser.add_argument("names", nargs="*", help="just these problems, or for all these algorithms")
    parser.add_argument("--algorithms", nargs="+", default=["robust", "newton"], help="for own")
    parser.add_argument("--runs", type=int, default=80, help="for own")
    options = parser.parse_args()
    {
        "own": lambda: stress_our_own(options.names, options.algorithms, options.runs),
        "all": lambda: stress_all(options.names),
        "long": outlast_the_patience,
        "speed": beside_a_sweep,
    }[options.work]()
