"""Seeded random convex problems, each with the plain functions that another solver needs to solve it too."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import consensim

KINDS = ("least squares", "logistic", "LASSO", "local sets")
GRAPHS = ("ring", "geometric", "random")
FAULTS = {"delay": 0.05, "loss": 0.2}
SHAPES = ("ball", "box", "half-space", "matrix", "ellipsoid", "equality")


@dataclass(frozen=True)
class LocalSet:
    written: Any  # as a scenario has it
    room: Callable[[np.ndarray], np.ndarray]  # not negative inside
    is_equality: bool = False  # then `room` must be zero


@dataclass(frozen=True)
class LocalSetsProblem:
    """The summed cost is ½·Σ weights·s² − pull·s, up to a constant."""

    scenario: consensim.Scenario
    sets: list[LocalSet]
    weights: np.ndarray
    pull: np.ndarray
    inside: np.ndarray  # a point of all the sets


def problem_for(seed: int) -> tuple[str, consensim.Scenario]:
    """Its description, and the scenario. Every 24 seeds cover each kind on each graph, with and without faults."""
    random = np.random.RandomState(seed)
    kind = KINDS[seed % len(KINDS)]
    generator = GRAPHS[seed // len(KINDS) % len(GRAPHS)]
    is_faulty = seed // (len(KINDS) * len(GRAPHS)) % 2 == 1
    graph = {"generator": generator, "size": random.randint(5, 41)}
    if generator == "random":
        graph["degree"] = random.randint(2, 5)
    dimension = random.randint(2, 9)
    if kind == "local sets":
        scenario = with_local_sets(random, graph, dimension).scenario
    else:
        scenario = raw_fit(random, graph, dimension, kind)
    description = (
        f"{kind} in {dimension} dimensions, {generator} of {graph['size']}, {'faulty' if is_faulty else 'clean'}"
    )
    return description, scenario.replace(FAULTS if is_faulty else {}, algorithm="newton", seed=seed)


def raw_fit(random: np.random.RandomState, graph: dict[str, Any], dimension: int, kind: str) -> consensim.Scenario:
    """Correlated columns with sizes from 0.01 to 10,000, whose means may be a hundred times their spread."""
    features = dimension - 1
    rows = graph["size"] * random.randint(2, 9) + 20 * dimension
    standard = random.normal(size=(rows, features)) + random.uniform(0, 1) * random.normal(size=(rows, 1))
    offsets = 10 ** random.uniform(-1, 2, features)
    data = (standard + offsets) * 10 ** random.uniform(-2, 4, features)
    signal = standard @ (random.normal(size=features) * (random.uniform(size=features) < 0.7))
    if kind == "logistic":
        cost = {"kind": "logistic", "target": signal + random.logistic(size=rows) * 2 > 0}
    else:
        cost = {"kind": "least-squares", "target": 10 * signal + random.normal(30, 5, rows)}
    l1 = rows * 10 ** random.uniform(-2, 1) if kind == "LASSO" else 0
    return consensim.Scenario(graph, {**cost, "data": data, "intercept": True}, l1=l1)


def with_local_sets(random: np.random.RandomState, graph: dict[str, Any], dimension: int) -> LocalSetsProblem:
    """Each agent has a set that holds one common point. One problem in four has linear costs, and a common box."""
    agents = range(1, graph["size"] + 1)
    inside = random.normal(0, 2, dimension)
    is_linear = random.uniform() < 0.25
    weights = random.uniform(0.2, 2, (len(agents), dimension)) * (not is_linear)
    pulls = random.normal(0, 3, (len(agents), dimension)) + random.normal(0, 5, dimension)
    costs = {
        agent: f"dot({(weight / 2).tolist()}, s^2) - dot({pull.tolist()}, s)"
        for agent, weight, pull in zip(agents, weights, pulls, strict=True)
    }
    # Only the first agent may have an equality, so that some freedom is left.
    sets = [local_set(random, random.choice(SHAPES if agent == 1 else SHAPES[:-1]), inside) for agent in agents]
    constraints = {agent: each.written for agent, each in zip(agents, sets, strict=True)}
    common = {"constraint": "-20 <= s <= 20"} if is_linear else {}
    if is_linear:
        sets.append(LocalSet(None, lambda s: np.concatenate([s + 20, 20 - s])))
    scenario = consensim.Scenario(graph, costs=costs, constraints=constraints, dimension=dimension, **common)
    return LocalSetsProblem(scenario, sets, weights.sum(axis=0), pulls.sum(axis=0), inside)


def local_set(random: np.random.RandomState, shape: str, inside: np.ndarray) -> LocalSet:
    dimension = len(inside)
    centre = inside + random.normal(size=dimension)
    margin = random.uniform(0.3, 2)
    normals = random.normal(size=(3, dimension))
    normal = normals[0]
    match shape:
        case "ball":
            radius = np.linalg.norm(centre - inside) + margin
            written = {"kind": "ball", "centre": centre, "radius": radius}
            return LocalSet(written, lambda s: radius**2 - np.sum((s - centre) ** 2))
        case "box":
            lower, upper = inside + random.uniform(0.3, 3, (2, dimension)) * [[-1], [1]]
            written = {"kind": "box", "lower": lower, "upper": upper}
            return LocalSet(written, lambda s: np.concatenate([s - lower, upper - s]))
        case "half-space":
            offset = normal @ inside + margin
            return LocalSet(f"dot({normal.tolist()}, s) <= {offset}", lambda s: offset - normal @ s)
        case "matrix":
            offsets = normals @ inside + margin
            return LocalSet({"kind": "linear", "A": normals, "b": offsets}, lambda s: offsets - normals @ s)
        case "ellipsoid":
            axes = random.uniform(0.2, 3, dimension)
            level = axes @ (inside - centre) ** 2 + margin
            written = f"dot({axes.tolist()}, (s - {centre.tolist()})^2) <= {level}"
            return LocalSet(written, lambda s: level - axes @ (s - centre) ** 2)
    written = f"dot({normal.tolist()}, s) == {normal @ inside}"
    return LocalSet(written, lambda s: normal @ (s - inside), is_equality=True)
