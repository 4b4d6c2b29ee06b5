"""The same work by this checkout and by an earlier release, in turn."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
from cases import SWEEP, large_network
from measuring import measure, row, seconds_of

import consensim

MOST_SLOWDOWN = 1.05


def wide_logistic() -> consensim.Scenario:
    """30,000 rows of 123 binary features, shared among 20 agents."""
    random = np.random.RandomState(0)
    data = random.uniform(size=(30_000, 123)) < random.uniform(0.02, 0.2, 123)
    labels = data @ random.normal(size=123) + random.logistic(size=len(data)) > 0
    cost = {"kind": "logistic", "data": data.astype(float), "target": labels, "ridge": 1}
    graph = {"generator": "random", "size": 20, "degree": 4}
    return consensim.Scenario(graph, cost, algorithm="newton", until_settled=True)


def large_allocation() -> consensim.Scenario:
    cost = {"kind": "allocation", "cost": "(1 + i / 50) * norm(p)^2 + exp(p1 / 5)", "demand": [3, 4], "lower": 0}
    return consensim.Scenario({"generator": "random", "size": 100, "degree": 4}, cost, algorithm="newton", duration=1)


def seconds_stepping(*arguments: object, checkout: Path | None) -> float:
    summary = measure(*arguments, checkout=checkout).summary
    return float(summary["steps"] / summary["steps_per_second"])


def seconds_sweeping(checkout: Path | None) -> float:
    return float(measure(*SWEEP, checkout=checkout).summary["wall_seconds"])


def beside_the_baseline(baseline: Path, folder: Path, repeats: int) -> None:
    wide = folder / "wide-logistic.toml"
    large = folder / "large.toml"
    wide_logistic().save(wide)
    large_network(1000, duration=4).save(large)
    large_allocation().save(allocation := folder / "allocation.toml")
    batch = ("--engine", "batch")
    over_mqtt = ("run", "nonconvex", "--broker", "mosquitto", "--no-report")
    works: dict[str, Callable[..., float]] = {
        "the steps of one batch run": partial(seconds_stepping, "run", "nonconvex", *batch),
        "the steps over Mosquitto": partial(seconds_stepping, *over_mqtt),
        "the same, delay 0.2": partial(seconds_stepping, *over_mqtt, "--delay", 0.2),
        "a sweep of 256 runs": seconds_sweeping,
        "200 steps of `robust` on 1,000 agents": partial(seconds_stepping, "run", large, *batch),
        "100 steps of an allocation among 100 agents": partial(seconds_stepping, "run", allocation, *batch),
        "`check nonconvex`": partial(seconds_of, "check", "nonconvex"),
        "`check` on 30,000 × 123": partial(seconds_of, "check", str(wide)),
        "`newton` on those": partial(seconds_of, "run", str(wide), *batch, "--no-report"),
    }
    for work, seconds in works.items():
        pairs = [(seconds(checkout=None), seconds(checkout=baseline)) for _ in range(repeats)]
        now, before = map(median, zip(*pairs, strict=True))
        measured = f"{now:.2f} s: {now / before:.2f}× the baseline's {before:.2f} s"
        row(work, measured, f"{MOST_SLOWDOWN}×", now <= MOST_SLOWDOWN * before)
