"""What a study costs beside plain sweeps of the same runs: python benchmarks/studies.py

Each figure is a ratio within this run, of medians over five turns.
"""

import tempfile
import time
import tracemalloc
from pathlib import Path
from statistics import median

from measuring import row

import consensim

TURNS = 5
CONDITIONS = {"clean": {}, "loss": {"links.loss": 0.2}, "delay": {"links.delay": 0.05}}
UNTUNED = ("newton", "robust")
TUNED = {"algorithm.name": "asy-sonata", "tune": {"algorithm.alpha": [0.001, 3]}}


def design(seeds, duration=20):
    methods = {name: {"algorithm.name": name} for name in UNTUNED} | {"asy-sonata": TUNED}
    settings = {"run.duration": duration}
    return {"scenario": "nonconvex", "settings": settings, "seeds": seeds, "methods": methods, "conditions": CONDITIONS}


def as_sweeps(found, folder):
    """One sweep for all of a search's trials, as if they had been known beforehand, and one for each cell."""
    summary = found.summary
    for number, tuning in enumerate(summary["tunings"]):
        alphas = [trial["settings"]["algorithm.alpha"] for trial in tuning["trials"]]
        settings = {
            **CONDITIONS[tuning["condition"]],
            "algorithm": tuning["method"],
            "seed": summary["tuning_seeds"][0],
        }
        seeds, out = len(summary["tuning_seeds"]), folder / f"trials-{number}"
        consensim.sweep(
            "nonconvex", {"algorithm.alpha": alphas}, settings, duration=20, seeds=seeds, out=out, report=False
        )
    for number, cell in enumerate(found.cells):
        settings = {**CONDITIONS[cell["condition"]], "algorithm": cell["method"], **cell["tuned"]}
        out = folder / f"cell-{number}"
        consensim.sweep("nonconvex", None, settings, duration=20, seeds=cell["runs"], out=out, report=False)


def beside_sweeps():
    ratios = []
    for _ in range(TURNS):
        with tempfile.TemporaryDirectory() as name:
            began = time.perf_counter()
            found = consensim.study(design(10), out=Path(name, "study"), report=False)
            between = time.perf_counter()
            as_sweeps(found, Path(name))
            ratios.append((between - began) / (time.perf_counter() - between))
            made = consensim.study(design(10), out=Path(name, "study"), report=False).summary["runs_made"]
    row("a tuned study, over sweeps of the same runs", f"{median(ratios):.2f}×", "1.2×", median(ratios) <= 1.2)
    row("runs made when it is run again", str(made), "0", made == 0)


def beside_one_sweep(seeds=64):
    """With nothing to tune, one sweep can make all the runs."""
    vary = {"algorithm.name": ["newton", "robust", "adaptive"], "links.loss": [0, 0.2, 0.4]}
    methods, conditions = ({str(value): {key: value} for value in values} for key, values in vary.items())
    untuned = design(seeds) | {"methods": methods, "conditions": conditions}
    ratios = []
    for _ in range(TURNS):
        with tempfile.TemporaryDirectory() as name:
            began = time.perf_counter()
            consensim.study(untuned, out=Path(name, "study"), report=False)
            between = time.perf_counter()
            consensim.sweep("nonconvex", vary, duration=20, seeds=seeds, out=Path(name, "sweep"), report=False)
            ratios.append((between - began) / (time.perf_counter() - between))
    row("an untuned study, over one sweep", f"{median(ratios):.2f}×", "1.2×", median(ratios) <= 1.2)


def memory(fewer=200, more=1000):
    peaks = []
    for seeds in (fewer, fewer, more):  # the first turn loads the libraries
        tracemalloc.start()
        runs = consensim.study(design(seeds, duration=1), workers=1).summary["runs_made"]
        peaks.append((runs, tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
    (few, least), (many, most) = peaks[1:]
    print(f"Each further run takes {(most - least) / (many - few):,.0f} bytes of memory.")


if __name__ == "__main__":
    beside_sweeps()
    beside_one_sweep()
    memory()
