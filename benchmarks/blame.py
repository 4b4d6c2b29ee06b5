"""Diagnoses those of the twenty cases in which `adaptive` diverges: python benchmarks/blame.py [DATA]"""

import sys
from pathlib import Path

from cases import cases

import consensim
from consensim.diagnosis import bench

bench.LEAST_BUDGET *= 3  # the usual one leaves the larger cases undecided

for case in cases(Path(sys.argv[1]).resolve() if sys.argv[1:] else None):
    settings = {**case.settings, "algorithm": "adaptive", "duration": 60}
    if consensim.run(case.base, settings, engine="batch", diagnosis=False).status == "diverged":
        diagnosis = consensim.run(case.base, settings, engine="batch").diagnosis
        steps = {trial["value"]: trial["status"] for trial in diagnosis["trials"] if trial["key"] == "run.step"}
        print(case.name, diagnosis["message"], steps, sep=" | ", flush=True)
