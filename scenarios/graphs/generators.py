"""Strongly connected digraphs on the ids 1 to size, repeatable from the seed."""

import itertools
import math

import numpy as np

from agent.errors import InputError
from agent.randomness import uniforms
from scenarios import limits
from scenarios.graphs.digraph import connectivity_gap

Pairs = set[tuple[int, int]]
DEFAULT_DEGREE = 3
RANGE_GROWTH = 1.1  # of the radios, at each try


def generate(name: str, size: int, degree: float | None, seed: int) -> list[tuple[str, str]]:
    if degree is not None and name != "random":
        raise InputError(f"degree applies to the random generator only. Remove it for {name}.")
    if name == "ring":
        pairs = _ring(list(range(size)))
    elif name == "complete":
        limits.at_most(size * (size - 1), limits.LINKS, "links", "Lower graph.size.")
        pairs = set(itertools.permutations(range(size), 2))
    elif name in ("line", "star", "grid"):
        one_way = _line_star_or_grid(name, size)
        pairs = one_way | {(target, source) for source, target in one_way}
    elif name == "random":
        pairs = _random(size, min(DEFAULT_DEGREE, size - 1) if degree is None else degree, seed)
    else:
        pairs = _geometric(size, seed)
    return [(str(source + 1), str(target + 1)) for source, target in sorted(pairs)]


def _ring(order: list[int]) -> Pairs:
    return set(zip(order, order[1:] + order[:1], strict=True))


def _line_star_or_grid(name: str, size: int) -> Pairs:
    """The first agent is the star's centre. The grid is filled row by row, and is as nearly square as can be."""
    if name == "star":
        return {(0, agent) for agent in range(1, size)}
    width = size if name == "line" else math.ceil(math.sqrt(size))
    along_rows = {(agent - 1, agent) for agent in range(size) if agent % width}
    return along_rows | {(agent - width, agent) for agent in range(width, size)}


def _random(size: int, degree: float, seed: int) -> Pairs:
    """A ring in random order, then random links until there are size × degree."""
    if degree > size - 1:
        raise InputError(f"degree {degree:g} is more than {size} agents can have. Give at most {size - 1}.")
    wanted = round(size * degree)
    limits.at_most(wanted, limits.LINKS, "links", "Lower graph.size or graph.degree.")
    pairs = _ring(np.argsort(uniforms(size, seed, "ring")).tolist())
    batches = (uniforms(2 * wanted, seed, "links", skip=drawn) for drawn in itertools.count(step=2 * wanted))
    candidates = (pair for batch in batches for pair in (batch * size).astype(int).reshape(-1, 2).tolist())
    while len(pairs) < wanted:
        source, target = next(candidates)
        if source != target:
            pairs.add((source, target))
    return pairs


def _geometric(size: int, seed: int) -> Pairs:
    """Radios in a unit square, with ranges that differ by up to a factor of two and grow until all connect."""
    x, y = uniforms(2 * size, seed, "positions").reshape(2, size)
    reach = (1 + uniforms(size, seed, "ranges")) * math.sqrt(math.log(size) / (math.pi * size)) / 2
    distance = np.hypot(x[:, None] - x, y[:, None] - y)
    np.fill_diagonal(distance, np.inf)
    ids = [str(agent) for agent in range(size)]
    while True:
        pairs = {(source, target) for source, target in np.argwhere(distance <= reach[:, None]).tolist()}
        if not connectivity_gap(ids, ((ids[source], ids[target]) for source, target in pairs)):
            return pairs
        reach *= RANGE_GROWTH
