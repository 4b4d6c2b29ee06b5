"""Scenarios that the benchmarks and the tests share."""

import tomllib
from pathlib import Path
from typing import Any

import numpy as np

import consensim
from consensim.studies.design import Design

STUDIES = Path(__file__).resolve().parent.parent / "studies"
SWEEP = ("sweep", "nonconvex", "--vary", "links.delay=0,0.05,0.1,0.2", "--loss", 0.1, "--seeds", 64)
PAPER_EDGES = ["1 -> 2", "2 -> 3", "2 -> 5", "3 -> 1", "3 -> 4", "4 -> 5", "5 -> 1"]


def conditions_of(study: str) -> dict[str, tuple[Any, dict[str, Any]]]:
    """Gives each condition of one of the repository's studies, as a scenario and the settings on top of it."""
    path = STUDIES / f"{study}.toml"
    written = tomllib.loads(path.read_text())
    design = Design.read(path)
    found = {}
    for condition in design.conditions:
        scenario = written["conditions"][condition.name].get("scenario", written["scenario"])
        tables = (written.get("settings", {}), condition.table)
        settings = {key: value for table in tables for key, value in design.keys_of(table, condition.base).items()}
        found[condition.name] = (STUDIES / scenario if scenario.endswith(".toml") else scenario), settings
    return found


def quadratics(graph: dict[str, Any], seed: int = 0) -> consensim.Scenario:
    """Costs k‖s − c‖² in two dimensions, with k from U(0.5, 2) and c from N(0, 4I). All start at zero."""
    random = np.random.RandomState(seed)
    costs = {
        agent: f"{random.uniform(0.5, 2)} * norm(s - {random.normal(0, 2, 2).tolist()})^2"
        for agent in range(1, graph["size"] + 1)
    }
    return consensim.Scenario(graph, costs=costs, dimension=2, seed=seed)


def arrival(result: consensim.Result, tolerance: float = 1e-4) -> float:
    """The time from which every agent stays within the tolerance. Infinite where there is none."""
    first = np.flatnonzero(~(result.optimality_errors <= tolerance)).max(initial=-1) + 1
    return float(np.append(result.times, np.inf)[first])


def large_network(size: int, duration: float) -> consensim.Scenario:
    scenario = quadratics({"generator": "random", "size": size, "degree": 4})
    return scenario.replace(algorithm="robust", delay=0.2, step=0.02, duration=duration)
