"""consensim beside the numpy loops that a researcher would write: python benchmarks/by_hand.py

It compares processor time, in this one process, as the median of five turns.
"""

import time
from collections.abc import Callable
from functools import partial
from statistics import median

import numpy as np
from measuring import row

import consensim

TURNS = 5
STEP = 0.01
NOISE = 0.1
ALPHA = 0.01
TOO_SHORT_TO_COMPILE = 19  # seconds of Example 1
LONG_ENOUGH_TO_COMPILE = 120


@consensim.register_algorithm
class NoisyConsensus(consensim.Algorithm):
    name = "noisy-consensus"
    shared = ("x",)

    def start(self, step):
        return {"x": self.me.x0}

    def step(self, state, inbox):
        return {"x": state["x"] - self.me.h * inbox.gap("x") + NOISE * self.me.h * self.me.normal()}


def noisy_by_hand(seeds: int = 600, agents: int = 20, steps: int = 300) -> np.ndarray:
    random = np.random.default_rng(0)
    x = random.uniform(0, 1, (seeds, agents))
    errors = np.empty((steps, seeds))
    for step in range(steps):
        x = x - STEP * (x - np.roll(x, 1, axis=1)) + NOISE * STEP * random.normal(size=x.shape)
        errors[step] = np.abs(x - x.mean(axis=1, keepdims=True)).max(axis=1)
    return errors


def noisy_sweep(cost: dict | None = None, starts: dict | None = None) -> None:
    ring = {"generator": "ring", "size": 20}
    keys = {"x0": starts or {"uniform": [0, 1]}, "dimension": 1, "algorithm": "noisy-consensus", "duration": 3}
    consensim.sweep(consensim.Scenario(ring, cost, **keys), seeds=600, workers=1)


def logistic_data() -> tuple[np.ndarray, np.ndarray]:
    """100 agents of 20 rows by 10, and their labels."""
    random = np.random.default_rng(0)
    data = random.normal(size=(100, 20, 10))
    return data, np.sign(data @ random.normal(size=10) + 3 * random.logistic(size=(100, 20)))


def dgd_by_hand(steps: int = 5000) -> np.ndarray:
    data, labels = logistic_data()
    mixing = (np.eye(100) + np.roll(np.eye(100), 1, axis=0) + np.roll(np.eye(100), -1, axis=0)) / 3
    x = np.zeros((100, 10))
    for _ in range(steps):
        slopes = -labels / (1 + np.exp(labels * np.einsum("arn,an->ar", data, x)))
        x = mixing @ x - ALPHA * np.einsum("arn,ar->an", data, slopes)
    return x


def dgd_run() -> None:
    data, labels = logistic_data()
    cost = {"kind": "logistic", "data": data.reshape(-1, 10), "target": labels.ravel()}
    ring = {"generator": "ring", "size": 100, "undirected": True}
    consensim.run(consensim.Scenario(ring, cost, algorithm="dgd", duration=50), engine="batch", diagnosis=False)


def sweep_of_faults(fault: dict) -> None:
    events = [[{**fault, "at": 1 + at / 2, "until": 2 + at / 2}] for at in range(20)]
    consensim.sweep("nonconvex", {"events": events}, algorithm="robust", duration=30, workers=1)


def seconds_of_a_step(settings: dict, duration: float = TOO_SHORT_TO_COMPILE) -> float:
    run = consensim.run("nonconvex", settings, engine="batch", diagnosis=False, duration=duration)
    return 1 / run.summary["steps_per_second"]


def seconds_of_robots(graph: dict) -> float:
    robots = consensim.Scenario(graph, "norm(s - i / 10)^2", x0={"uniform": [0, 9]}, dimension=2, plant="integrator")
    run = consensim.run(robots, engine="batch", diagnosis=False, algorithm="robust", duration=5)
    return 1 / run.summary["steps_per_second"]


def sweep_with(metrics: list[str]) -> None:
    consensim.sweep("nonconvex", algorithm="robust", delay=0.1, loss=0.1, seeds=64, metrics=metrics, workers=1)


def lay_out_a_field(agents: int) -> None:
    """Each agent hears about eight others."""
    side = round(agents**0.5)
    positions = {str(agent): divmod(agent, side) for agent in range(agents)}
    consensim.Scenario({"positions": positions, "range": 1.5}, x0=[0])


def processor_seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def main() -> None:
    def timed(work: Callable[..., object], *arguments: object) -> Callable[[], float]:
        return partial(processor_seconds, partial(work, *arguments))

    trigger = {"trigger": {"threshold": 0.5, "decay": 0.2}}
    average = {"kind": "average"}
    starts = {str(agent): [agent / 20] for agent in range(1, 21)}
    comparisons = {
        "600 seeds of noisy consensus, over a numpy loop": (timed(noisy_sweep), timed(noisy_by_hand), 5),
        "the same with the cost `average`": (timed(noisy_sweep, average, starts), timed(noisy_by_hand), 8),
        "the same, with other starts for each seed": (timed(noisy_sweep, average), timed(noisy_by_hand), 8),
        "`dgd` on logistic regression, over a numpy loop": (timed(dgd_run), timed(dgd_by_hand), 2),
        "20 different crashes, over 20 different outages": (
            timed(sweep_of_faults, {"crash": 3}),
            timed(sweep_of_faults, {"link": "3 -> 1", "down": True}),
            2,
        ),
        "a step with a trigger, over one without": (
            partial(seconds_of_a_step, trigger),
            partial(seconds_of_a_step, {}),
            2.5,
        ),
        **{
            f"a sweep with `{name}`, over one without": (timed(sweep_with, [name]), timed(sweep_with, []), 1.2)
            for name in ("mean_squared_error", "gradient_norm", "regret")
        },
        **{
            f"a step with {kind} bodies, over one without": (
                partial(seconds_of_a_step, {"problem.plant": kind}),
                partial(seconds_of_a_step, {}),
                1.5,
            )
            for kind in ("integrator", "double-integrator", "unicycle")
        },
        **{
            f"a step with {name}, over a compiled one without": (
                partial(seconds_of_a_step, settings, LONG_ENOUGH_TO_COMPILE),
                partial(seconds_of_a_step, {}, LONG_ENOUGH_TO_COMPILE),
                None,
            )
            for name, settings in (("a trigger", trigger), ("unicycles", {"problem.plant": "unicycle"}))
        },
        "50 robots on 2,450 links that move, over fixed ones": (
            partial(seconds_of_robots, {"size": 50, "range": 20}),
            partial(seconds_of_robots, {"size": 50, "generator": "complete"}),
            3,
        ),
        "laying out 5,000 agents, over 500": (timed(lay_out_a_field, 5000), timed(lay_out_a_field, 500), 12),
    }
    for work, (ours, theirs, target) in comparisons.items():
        ours()  # which loads the libraries
        seconds, beside = map(median, zip(*((ours(), theirs()) for _ in range(TURNS)), strict=True))
        figure = f"{seconds:.3g} s against {beside:.3g} s: {seconds / beside:.1f}×"
        if target is None:
            row(work, figure)
        else:
            row(work, figure, f"{target}×", seconds <= target * beside)


if __name__ == "__main__":
    main()
