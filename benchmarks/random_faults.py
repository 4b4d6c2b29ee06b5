"""`newton` and `robust` under seeded random faults: python benchmarks/random_faults.py [FIRST SEED] [COUNT]"""

import sys
from collections import Counter

import numpy as np

import consensim

GRAPHS = ("ring", "star", "random")
LONGEST_DELAY = 0.3
LONGEST_OUTAGE = 10.0
PATIENCE = 1.0
DURATION = 600
STEP = 0.02


def schedule_for(seed: int) -> tuple[consensim.Scenario, np.ndarray]:
    """Quadratic costs under delays, outages and perhaps a crash, and the minimiser of their sum in closed form.

    Every 12 seeds cover each graph, with and without patience and a crash. The first outage begins at t = 0.
    """
    random = np.random.RandomState(seed)
    size = random.randint(3, 7)
    graph = {"generator": GRAPHS[seed % 3], "size": size}
    scales = random.uniform(0.5, 3, size)
    centres = random.normal(0, 2, (size, 2))
    costs = {at + 1: f"{scales[at]} * norm(s - {centres[at].tolist()})^2" for at in range(size)}
    clean = consensim.Scenario(graph, costs=costs, dimension=2, seed=seed, step=STEP, duration=DURATION)
    links = [f"{link['source']} -> {link['target']}" for link in consensim.check(clean).link_settings]

    def window(start: float) -> dict[str, float]:
        return {"at": start, "until": start + random.uniform(0.5, LONGEST_OUTAGE)}

    events = [{"link": link, "delay": random.uniform(0, LONGEST_DELAY), "at": 0} for link in links]
    events += [{"link": str(random.choice(links)), "down": True, **window(at)} for at in (0, random.uniform(0, 5))]
    if seed // 3 % 2:
        events.append({"crash": random.randint(1, size + 1), **window(random.choice([0, random.uniform(0, 5)]))})
    patience = {"algorithm.patience": PATIENCE} if seed // 6 % 2 else {}
    return clean.replace({"events": events, **patience}, until_settled=True), scales @ centres / scales.sum()


def main(first: int = 0, count: int = 216) -> int:
    failures = 0
    for algorithm in ("newton", "robust"):
        statuses = Counter[str]()
        times = []
        for seed in range(first, first + count):
            result = consensim.run(schedule_for(seed)[0], engine="batch", diagnosis=False, algorithm=algorithm)
            statuses[result.status.value] += 1
            if result.status == "converged":
                times.append(result.settling_time)
            else:
                print(f"{algorithm}, seed {seed}: {result.message}", flush=True)
        print(f"{algorithm}: {dict(statuses)}. The median is t = {np.median(times):g}, the latest t = {max(times):g}.")
        failures += count - len(times)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
