"""`newton` on seeded random convex problems: python benchmarks/random_problems.py [FIRST SEED] [COUNT]"""

import sys
from collections import Counter

import numpy as np
from convex_problems import problem_for

import consensim

DURATION = 300
TARGET = 0.97  # of the runs must converge, and none may diverge


def main(first: int = 0, count: int = 300) -> int:
    statuses = Counter[str]()
    times = []
    for seed in range(first, first + count):
        description, scenario = problem_for(seed)
        result = consensim.run(scenario, engine="batch", diagnosis=False, duration=DURATION, until_settled=True)
        statuses[result.status.value] += 1
        if result.status == "converged":
            times.append(result.settling_time)
        ending = f"t = {result.settling_time:g}" if result.status == "converged" else result.message
        print(f"seed {seed}, {description}: {result.status}, {ending}", flush=True)
    print(f"{dict(statuses)}. The median is t = {np.median(times):g}, and the latest t = {max(times):g}.")
    return int("diverged" in statuses or statuses["converged"] < TARGET * count)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
