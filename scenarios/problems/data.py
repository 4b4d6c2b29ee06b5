"""Whose rows are whose, and what is done to all the agents' rows together."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from agent.arrays import Array
from agent.costs.base import Scaling
from agent.errors import InputError, counted, join_some, located, name_agents, suggest
from agent.randomness import normals
from scenarios import limits
from scenarios.graphs.digraph import Digraph
from scenarios.problem_schema import Draw
from scenarios.tables.datasets import Dataset, label_key
from scenarios.tables.headings import conversion, take_apart
from scenarios.tables.ids import whole_id

Shares: TypeAlias = dict[str, Dataset]  # by agent
Class = float | str  # a label, whatever its spelling


def check_room_for(draws: Sequence[Draw]) -> None:
    """Refuses data that would not fit in memory, before any is drawn. There is a draw for each agent that has one."""
    for draw in draws:
        limits.at_most(draw.rows * len(draw.mean), limits.DRAWN_NUMBERS, "drawn numbers", "Lower rows.")
    needed = limits.BYTES_PER_DATUM * sum(draw.rows * len(draw.mean) for draw in draws)
    limits.within_memory(needed, "Draw fewer rows, or use fewer agents.")


def draw_dataset(draw: Draw, seed: int, agent: str) -> Dataset:
    width = len(draw.mean)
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


def align(shares: Shares, dimension: int | None, notes: list[str], *, in_order: Collection[str]) -> Shares:
    """Matches the columns of different agents' files by name, and gives them the first file's order and units.

    The agents `in_order` have said which of their columns is which. A sparse file may stop short.
    """
    first, model = max(shares.items(), key=lambda item: len(item[1].names))
    aligned = {}
    nameless = []
    for agent, share in shares.items():
        if share.sparse:
            aligned[agent] = _padded(share, [each for each in shares.values() if each.sparse], dimension)
            continue
        if len(share.names) != len(model.names):  # the dimensions are compared later
            aligned[agent] = share
            continue
        order = _order_by_name(share.names, model.names)
        if order is None and not {agent, first} & set(in_order):
            if _has_names(share) and _has_names(model):
                raise InputError(
                    f"agent {agent} has the columns {join_some(share.names)}, and agent {first} has "
                    f"{join_some(model.names)}, so it is not clear which is which. Name them alike, or list agent "
                    f"{agent}'s in the order of the others, with features = [...] in its cost's table."
                )
            if _has_names(share) or _has_names(model):
                nameless.append(agent)
        with located(f"the data of agents {first} and {agent}"):
            aligned[agent] = _like(model, share, order or range(len(share.names)))
    if nameless:
        notes.append(
            f"The columns of {name_agents(nameless)} are not named {join_some(model.names)}, and go by their order."
        )
    return aligned


def _order_by_name(names: Sequence[str], wanted: Sequence[str]) -> list[int] | None:
    """Gives the column of each wanted name, whatever its letter case and its unit. None if the names differ."""
    for spelling in (str, str.casefold, lambda name: take_apart(name).key):
        own, others = ([spelling(name) for name in each] for each in (names, wanted))
        if sorted(own) == sorted(set(others)):
            return [own.index(name) for name in others]
    return list(range(len(names))) if names == wanted else None


def _has_names(share: Dataset) -> bool:
    """Columns without a heading, and those of an array, are only numbered."""
    return bool(share.headings) and share.names != tuple(f"a{column + 1}" for column in range(len(share.names)))


def _like(model: Dataset, share: Dataset, order: Sequence[int]) -> Dataset:
    """Gives the share with its columns in that order, and in the model's units."""

    def factor(heading: str, wanted: str) -> float:
        with located(f"the columns '{heading}' and '{wanted}'"):
            return conversion(take_apart(heading).unit, take_apart(wanted).unit)

    factors = [factor(share.names[column], wanted) for column, wanted in zip(order, model.names, strict=True)]
    if list(order) != sorted(order) or set(factors) != {1}:
        share = replace(share, data=share.data[:, order] * factors)
    if share.target is not None and share.target.dtype.kind == "f":
        share = replace(share, target=share.target * factor(share.target_heading, model.target_heading))
    return replace(share, names=model.names)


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


def signs(labels: Mapping[str, Array], positives: Mapping[str, str | None]) -> dict[str, Array]:
    """±1 for each row, by agent.

    `positives` gives the label that each agent's cost names as +1. Where a cost names none, all the agents' rows
    together must have just two labels, and +1 is the later in sort order.
    """
    class_of = {text: label_key(text) for own in labels.values() for text in np.unique(own).tolist()}
    classes = set(class_of.values())
    named = {_named_class(positive, classes) for positive in positives.values() if positive is not None}
    default = _default_class(classes, named) if None in positives.values() else None
    signs_by_agent = {}
    for agent, own in labels.items():
        positive = positives[agent]
        chosen = default if positive is None else label_key(positive)
        spellings = [text for text, each in class_of.items() if each == chosen]
        signs_by_agent[agent] = np.where(np.isin(own, spellings), 1.0, -1.0)
    return signs_by_agent


def _named_class(positive: str, classes: set[Class]) -> Class:
    if label_key(positive) not in classes:
        raise InputError(f"positive: the label '{positive}' never occurs. {suggest(positive, _shown(classes))}")
    return label_key(positive)


def _default_class(classes: set[Class], named: set[Class]) -> Class:
    if len(classes) != 2:
        fix = "Name the one that counts as +1 with positive" if len(classes) > 2 else "Correct the column"
        raise InputError(
            f"a target of labels needs exactly two values over all the agents' rows, and this has {len(classes)} "
            f"({join_some(_shown(classes), 5)}). {fix}, or choose another target."
        )
    later = max(classes, key=lambda each: (isinstance(each, str), each))
    if named - {later}:
        raise InputError(
            f"some agents set positive = {_shown(named - {later})[0]}, while for the others {_shown([later])[0]} "
            "would count as +1. Set positive for every agent."
        )
    return later


def _shown(classes: Collection[Class]) -> list[str]:
    return sorted(each if isinstance(each, str) else f"{each:g}" for each in classes)
