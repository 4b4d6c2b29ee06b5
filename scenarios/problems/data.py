"""Whose rows are whose, and what is done to all the agents' rows together."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np

from agent.costs.base import Scaling
from agent.errors import InputError, counted, join_some, name_agents, suggest
from agent.randomness import normals
from scenarios import limits
from scenarios.graphs.digraph import Digraph
from scenarios.problem_schema import Draw
from scenarios.tables.datasets import Dataset
from scenarios.tables.ids import whole_id

Shares: TypeAlias = dict[str, Dataset]  # by agent


def draw_dataset(draw: Draw, seed: int, agent: str) -> Dataset:
    width = len(draw.mean)
    limits.at_most(draw.rows * width, limits.DRAWN_NUMBERS, "drawn numbers", "Lower rows.")
    noise = normals(draw.rows * width, seed, "data", agent).reshape(draw.rows, width)
    names = tuple(f"x{axis + 1}" for axis in range(width))
    return Dataset(np.array(draw.mean) + np.sqrt(draw.variance) * noise, names)


def deal(dataset: Dataset, takers: list[str], graph: Digraph, notes: list[str]) -> Shares:
    """By the `agent` column, or else in turn."""
    if dataset.owners is None:
        rows = {name: list(range(turn, len(dataset.data), len(takers))) for turn, name in enumerate(takers)}
    else:
        rows = {name: [] for name in takers}
        dropped = set(graph.dropped)
        for row, (line, cell) in enumerate(dataset.owners):
            owner = cell if cell in graph.index else whole_id(cell)
            if owner in rows:
                rows[owner].append(row)
            elif owner not in dropped:
                cause = (
                    f"agent {owner} has a cost of its own, so this row would go unused. Remove one of the two."
                    if owner in graph.index
                    else f"there is no agent '{owner}' in the graph. {suggest(owner, graph.ids)}"
                )
                raise InputError(f"row {line}, column agent: {cause}")
        if unused := len(dataset.data) - sum(map(len, rows.values())):
            notes.append(f"{counted(unused, 'row')} of data not used: their agents are outside the largest component.")
    if idle := [name for name in takers if not rows[name]]:
        raise InputError(f"there is no row for {name_agents(idle)}. Add rows, or give each a cost of its own.")
    return {name: dataset.rows(np.array(numbers)) for name, numbers in rows.items()}


def align(shares: Shares, dimension: int | None, notes: list[str]) -> Shares:
    """Files of different agents may order their columns differently, and a sparse one may stop short."""
    model = max((share.names for share in shares.values()), key=len)
    aligned = {}
    unlike = []
    for agent, share in shares.items():
        if share.sparse:
            share = _padded(share, [each for each in shares.values() if each.sparse], dimension)
        elif share.names != model and sorted(share.names) == sorted(set(model)):
            share = replace(share, data=share.data[:, [share.names.index(name) for name in model]], names=model)
        elif share.names != model and len(share.names) == len(model):
            unlike.append(agent)
        aligned[agent] = share
    if unlike:
        notes.append(f"The columns of {name_agents(unlike)} are not named {join_some(model)}, and go by their order.")
    return aligned


def _padded(share: Dataset, all_sparse: list[Dataset], dimension: int | None) -> Dataset:
    """Adds zeros for the features that only other agents' files have. Each is named as in "feature 7"."""
    first = min(int(each.names[0].split()[-1]) for each in all_sparse)
    last = max(int(each.names[-1].split()[-1]) for each in all_sparse)
    width = max(last + 1 - first, dimension or 0)
    names = tuple(f"feature {index}" for index in range(first, first + width))
    before = names.index(share.names[0])
    after = width - before - len(share.names)
    return replace(share, data=np.pad(share.data, ((0, 0), (before, after))), names=names)


def standardise(shares: Shares) -> tuple[Shares, Scaling]:
    """Gives each column mean 0 and variance 1 over all the agents' rows."""
    pooled = np.concatenate([share.data for share in shares.values()])
    names = next(iter(shares.values())).names
    if constant := [name for name, column in zip(names, pooled.T, strict=True) if (column == column[0]).all()]:
        raise InputError(
            f"standardise: {join_some(constant)} is constant, so it has no variance to scale by. "
            f"Leave it out with drop = {constant}. For a constant term, set intercept = true."
        )
    scaling = Scaling(names, pooled.mean(axis=0), pooled.std(axis=0))
    scaled = {
        agent: replace(share, data=(share.data - scaling.means) / scaling.deviations) for agent, share in shares.items()
    }
    return scaled, scaling


def with_intercept(share: Dataset) -> Dataset:
    data = np.column_stack([share.data, np.ones(len(share.data))])
    return replace(share, data=data, names=(*share.names, "intercept"))
