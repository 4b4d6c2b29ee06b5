"""Diagnoses those conditions of a study under which `adaptive` diverges: python benchmarks/blame.py [STUDY]"""

import sys

from cases import conditions_of

import consensim
from consensim.diagnosis import bench

bench.LEAST_BUDGET *= 3  # the usual one leaves the larger cases undecided

for name, (scenario, own) in conditions_of(sys.argv[1] if sys.argv[1:] else "hard-cases").items():
    settings = {**own, "algorithm": "adaptive", "run.duration": 60, "run.until_settled": False}
    if consensim.run(scenario, settings, engine="batch", diagnosis=False).status == "diverged":
        diagnosis = consensim.run(scenario, settings, engine="batch").diagnosis
        steps = {trial["value"]: trial["status"] for trial in diagnosis["trials"] if trial["key"] == "run.step"}
        print(name, diagnosis["message"], steps, sep=" | ", flush=True)
