"""`newton` on fits with kinks: python benchmarks/kinks.py random [FIRST SEED] [COUNT] | rows | peer PYTHON ABALONE"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from convex_problems import FAULTS, GRAPHS
from measuring import median_by_disropt, row
from peers.problem import hears

import consensim

DURATION = 150
NEAR = 1e-4  # of the optimum's length
SHARE_THAT_MUST_ARRIVE = 0.95
LEAD = 20  # over DISROPT
PAPERS_GRAPH = [f"{source + 1} -> {target + 1}" for target, source in np.argwhere(hears())]


def random_fit(random: np.random.RandomState, kind: str, rows: int, features: int) -> dict:
    """Correlated columns with sizes from 0.01 to 1,000, whose means may be ten times their spread."""
    standard = random.normal(size=(rows, features)) + random.uniform(0, 1) * random.normal(size=(rows, 1))
    data = (standard + 10 ** random.uniform(-1, 1, features)) * 10 ** random.uniform(-2, 3, features)
    noisy = standard @ random.normal(size=features) + random.standard_t(3, rows)
    if kind == "hinge":
        own = {"target": noisy > 0, "ridge": float(random.choice([0, 1]))}
    else:
        own = {"target": 30 + 10 * noisy, "quantile": random.uniform(0.1, 0.9)}
    return {"kind": kind, "data": data, "intercept": True, **own}


def to_the_answer(scenario: consensim.Scenario, engine: str = "batch", near: float | None = None) -> consensim.Result:
    tolerance = near or NEAR * np.linalg.norm(consensim.check(scenario).optimum)
    settings = {"run.tolerance": float(tolerance), "run.duration": DURATION, "run.until_settled": True}
    return consensim.run(scenario, settings, engine=engine, diagnosis=False)


def try_seed(seed: int) -> tuple[str, float | None]:
    random = np.random.RandomState(seed)
    kind = ("quantile", "hinge")[seed % 2]
    graph = {"generator": GRAPHS[seed // 2 % 3], "size": random.randint(5, 21)}
    is_faulty = seed // 6 % 2 == 1
    extra = {1: {"l1": 10 ** random.uniform(-2, 0)}, 3: {"constraint": "s1 <= 0"}}.get(seed % 5, {})
    features = random.randint(1, 8)
    cost = random_fit(random, kind, graph["size"] * random.randint(2, 9) + 20 * features, features)
    faults = FAULTS if is_faulty else {}
    result = to_the_answer(consensim.Scenario(graph, cost, algorithm="newton", seed=seed, **extra, **faults))
    if result.status != "converged":
        print(
            f"seed {seed}, {kind} in {features + 1} dimensions, {graph}, {faults | extra}: {result.message}", flush=True
        )
    return result.status.value, result.settling_time


def random_fits(first: str = "0", count: str = "200") -> None:
    with ProcessPoolExecutor() as pool:
        statuses, times = zip(*pool.map(try_seed, range(int(first), int(first) + int(count))), strict=True)
    arrived = [time for time in times if time is not None]
    measured = f"{len(arrived)} arrive, at a median of t = {np.median(arrived):g}; {statuses.count('diverged')} diverge"
    is_met = "diverged" not in statuses and len(arrived) >= SHARE_THAT_MUST_ARRIVE * len(times)
    row(f"{count} fits with kinks", measured, "95%, and none", is_met)


def stepping_seconds(result: consensim.Result) -> float:
    return result.settling_time / result.summary["time"] * result.summary["steps"] / result.summary["steps_per_second"]


def more_rows() -> None:
    costs = (random_fit(np.random.RandomState(0), "quantile", rows, 7) for rows in (5_000, 50_000))
    few, many = (
        stepping_seconds(to_the_answer(consensim.Scenario(PAPERS_GRAPH, cost, algorithm="newton"))) for cost in costs
    )
    row("50,000 rows, over 5,000", f"{many:.2g} s against {few:.2g} s: {many / few:.1f}×", "10×", many <= 10 * few)


def beside_disropt(python: str, abalone: str) -> None:
    cost = {"kind": "quantile", "data": abalone, "target": "9", "intercept": True}
    result = to_the_answer(consensim.Scenario(PAPERS_GRAPH, cost, algorithm="newton"), "mqtt", NEAR)
    seconds = stepping_seconds(result)
    peer = median_by_disropt(python, abalone, result.optimum.tolist(), LEAD * seconds)
    measured = f"{seconds:.2g} s. In {LEAD} times that, DISROPT gets to {peer}"
    row("median regression on the abalone data", measured, f"{LEAD}×", peer["error"] > NEAR)


if __name__ == "__main__":
    {"random": random_fits, "rows": more_rows, "peer": beside_disropt}[sys.argv[1]](*sys.argv[2:])
