"""The cases of the robustness table. The tests run the quick ones."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

import consensim

SWEEP = ("sweep", "nonconvex", "--vary", "links.delay=0,0.05,0.1,0.2", "--loss", 0.1, "--seeds", 64)
PAPER_EDGES = ["1 -> 2", "2 -> 3", "2 -> 5", "3 -> 1", "3 -> 4", "4 -> 5", "5 -> 1"]
DELAYS = (0.4, 0.1, 0.2, 0.05, 0.0, 0.3, 0.5)
DELAYED_EDGES = [
    {"source": edge[0], "target": edge[-1], "delay": delay} for edge, delay in zip(PAPER_EDGES, DELAYS, strict=True)
]
CENTRES = {"1": [-4, -5], "3": [-2, -3], "4": [3, 5], "5": [-1, -2]}
NEWTON_TIMES = (0.9, 15, 25, 26, 5.7, 74, 374, 21, 21, 16, 36, 1.1, 1.1, 0.9, 0.8, 2.7, 10, 0.8, 13, 68)
EXAMPLE_1_SETS = {
    "agents.1.constraint": "norm(s) <= 3",
    "agents.2.constraint": "s1 <= 1.2",
    "agents.3.constraint": {"kind": "box", "lower": [-5, -5], "upper": [5, 2.9]},
    "agents.4.constraint": "s1 + s2 <= 3.9",
    "agents.5.constraint": "norm(s - [1, 1]) <= 2",
}
PATIENT = {"algorithm.patience": 5}


@dataclass(frozen=True)
class Case:
    name: str
    budget: float  # robust must be within 1e-4 from this time on
    settings: dict[str, Any] = field(default_factory=dict)
    base: consensim.Scenario | str = "nonconvex"
    newton_time: float = 0  # when an independent implementation of newton arrived


def quadratics(graph: dict[str, Any], seed: int = 0) -> consensim.Scenario:
    """Costs k‖s − c‖² in two dimensions, with k from U(0.5, 2) and c from N(0, 4I). All start at zero."""
    random = np.random.RandomState(seed)
    costs = {
        agent: f"{random.uniform(0.5, 2)} * norm(s - {random.normal(0, 2, 2).tolist()})^2"
        for agent in range(1, graph["size"] + 1)
    }
    return consensim.Scenario(graph, costs=costs, dimension=2, seed=seed)


def cases(data: Path | None = None) -> list[Case]:
    """The last two need diabetes.csv and grenoble-links.csv in `data`."""
    found = [
        Case("Example 1, clean links", 44),
        Case("delay 0.2", 44, {"delay": 0.2}),
        Case("delays of 0 to 0.5 by link", 54, {"graph.edges": DELAYED_EDGES}),
        Case("the same, jitter 0.05, loss 0.3", 52, {"graph.edges": DELAYED_EDGES, "jitter": 0.05, "loss": 0.3}),
        Case("loss 0.9", 42, {"loss": 0.9}),
        Case("delay 1", 282, {"delay": 1}),
        Case("delay 5", 2182, {"delay": 5, "step": 0.02}),
        Case("link 2→3 down from 1 to 20", 70, {"events": [{"link": "2 -> 3", "down": True, "at": 1, "until": 20}]}),
        Case("agent 3 crashed from 10 to 20", 84, {"events": [{"crash": 3, "at": 10, "until": 20}]}),
        Case(
            "link 2→5 gone at 10, patience 5", 70, {"events": [{"link": "2 -> 5", "down": True, "at": 10}], **PATIENT}
        ),
        Case("agent 4 gone at 30, patience 5", 98, {"events": [{"crash": 4, "at": 30}], **PATIENT}),
        Case("starts within ±100", 38, {f"agents.{agent}.x0": {"uniform": [-100, 100]} for agent in range(1, 6)}),
        Case(
            "agents 1, 3, 4, 5 start on their centres", 80, {f"agents.{agent}.x0": x0 for agent, x0 in CENTRES.items()}
        ),
        Case("every cost times 10⁶", 44, {"algorithm.gain": 1e6}),
        Case("Example 2, gain 1", 38, {"algorithm.gain": 1}, "huber"),
        Case("directed ring of 10", 224, {}, quadratics({"generator": "ring", "size": 10})),
        Case("directed ring of 20", 2032, {}, quadratics({"generator": "ring", "size": 20})),
        Case("100 agents, 400 random links", 52, {}, quadratics({"generator": "random", "size": 100, "degree": 4})),
    ]
    if data is not None:
        ridge = {"kind": "least-squares", "data": data / "diabetes.csv", "target": "progression", "ridge": 50}
        five, fifty = (consensim.Scenario(graph, ridge) for graph in (PAPER_EDGES, data / "grenoble-links.csv"))
        found += [
            Case("ridge on the diabetes data, 5 agents, delay 0.2, loss 0.2", 734, {"delay": 0.2, "loss": 0.2}, five),
            Case("the same on 50 radio nodes' measured links, delay 0.05", 642, {"delay": 0.05, "step": 0.02}, fifty),
        ]
    return [replace(case, newton_time=time) for case, time in zip(found, NEWTON_TIMES, strict=False)]


def run_case(case: Case, algorithm: str) -> consensim.Result:
    """On to 1e-6, for at most twice the budget."""
    budget = max(5, 2 * case.newton_time) if algorithm == "newton" else case.budget
    early = not (
        algorithm == "newton" and "algorithm.patience" in case.settings
    )  # it may settle before a link is dropped
    settings = {"algorithm": algorithm, "duration": 2 * budget, "until_settled": early, "run.tolerance": 1e-6}
    return consensim.run(case.base, case.settings | settings, engine="batch", diagnosis=False)


def arrival(result: consensim.Result, tolerance: float = 1e-4) -> float:
    """The time from which every agent stays within the tolerance. Infinite where there is none."""
    first = np.flatnonzero(~(result.optimality_errors <= tolerance)).max(initial=-1) + 1
    return float(np.append(result.times, np.inf)[first])


def problems(data: Path) -> list[Case]:
    """Real networks and data, sets and penalties. A budget of 0 is for `newton` alone."""
    real, faulty, late = data / "real", {"delay": 0.05, "loss": 0.2}, {"delay": 0.2, "loss": 0.2}
    abilene, buses = real / "Abilene.graphml", {"file": real / "ieee30-lines.csv", "undirected": True}
    found = []

    def add(
        name: str, base: Any, times: list[tuple[str, dict[str, Any], float]], own: Any = None, budget: float = 0
    ) -> None:
        found.extend(Case(name + links, budget, {**(own or {}), **faults}, base, time) for links, faults, time in times)

    for name, graph, time in (
        ("Abilene", abilene, 1.8),
        ("Geant2012", real / "Geant2012.graphml", 5.2),
        ("the 30 buses", buses, 3.6),
    ):
        add(f"quadratics on {name}", consensim.Scenario(graph, "norm(s - [i, 0])^2", dimension=2), [("", {}, time)])
    for name, file, keys, times in (
        (
            "logistic, banknote",
            "banknote_authentication.csv",
            {"kind": "logistic", "target": 5, "ridge": 1},
            (1.5, 8.9),
        ),
        ("logistic, ionosphere", "ionosphere.csv", {"kind": "logistic", "target": 35, "ridge": 1}, (1.9, 12)),
        ("least squares, abalone", "abalone.csv", {"kind": "least-squares", "target": 9, "drop": [1]}, (2, 12)),
    ):
        scenario = consensim.Scenario(abilene, {**keys, "data": real / file})
        add(f"{name}, on Abilene", scenario, [("", {}, times[0]), (", delay 0.05, loss 0.2", faulty, times[1])])
    rosenbrock = consensim.Scenario(PAPER_EDGES, "100 * (s2 - s1^2)^2 + (1 - s1)^2", dimension=2)
    add("Rosenbrock's function", rosenbrock, [(", delay 0.05, loss 0.2", faulty, 7.9)])
    grid = consensim.Scenario(buses, {"kind": "dispatch", "data": real / "ieee30-buses.csv"})
    add("dispatch on the 30 buses", grid, [("", {}, 2.5), (", delay 0.05, loss 0.1", {"delay": 0.05, "loss": 0.1}, 15)])
    for name, clean_time, faulty_time in (("pjm5", 1.8, 10), ("ieee14", 3.3, 19), ("rts24", 4.8, 33)):
        lines = {"file": real / f"{name}-lines.csv", "undirected": True}
        grid = consensim.Scenario(lines, {"kind": "dispatch", "data": real / f"{name}-buses.csv"}, algorithm="newton")
        times = [("", {}, clean_time), (", delay 0.05, loss 0.2", faulty, faulty_time)]
        add(f"dispatch with linear costs on {name}", grid, times)
    times = [("", {}, 0.9), (", delay 0.05, loss 0.2", faulty, 5)]
    add("Example 1 with a set for each agent", "nonconvex", times, EXAMPLE_1_SETS)
    lasso = consensim.Scenario(
        PAPER_EDGES, {"kind": "least-squares", "data": data / "diabetes.csv", "target": "progression"}
    )
    for name, base, own, time, budget in (
        ("Example 1 with s1 ≤ 1", "nonconvex", {"constraint": {"kind": "box", "upper": [1, "inf"]}}, 16, 52),
        ("Example 1 within 2 of the origin", "nonconvex", {"constraint": {"kind": "ball", "radius": 2}}, 14, 0),
        ("LASSO on the diabetes data, λ = 20", lasso, {"l1": 20}, 11, 168),
    ):
        add(name, base, [("", {}, 1), (", delay 0.2, loss 0.2", late, time)], own, budget)
    return found


def large_network(size: int, duration: float) -> consensim.Scenario:
    scenario = quadratics({"generator": "random", "size": size, "degree": 4})
    return scenario.replace(algorithm="robust", delay=0.2, step=0.02, duration=duration)
