"""The two agents that are nearest to each other, at each of many moments."""

import numpy as np

from agent.arrays import Array

MOST_FOR_ALL_PAIRS = 12  # agents. Among more, sorting them first is the quicker.
GOLDEN_RATIO = (1 + 5**0.5) / 2


def closest_pairs(places: Array) -> tuple[Array, Array]:
    """From (moments, agents, k), gives each moment's least distance, and its two agents as (moments, 2).

    An agent whose place is NaN is left out. With fewer than two, the distance is NaN.
    """
    squares, pairs = (among_all_pairs if places.shape[1] <= MOST_FOR_ALL_PAIRS else by_sweep_and_prune)(places)
    return np.where(squares < np.inf, np.sqrt(squares), np.nan), pairs


def among_all_pairs(places: Array) -> tuple[Array, Array]:
    """Gives the squares of those distances."""
    pairs = np.transpose(np.triu_indices(places.shape[1], k=1))
    by_agent = np.ascontiguousarray(places.T)  # so that every operation runs along the moments
    offsets = by_agent[:, pairs[:, 0]] - by_agent[:, pairs[:, 1]]
    squares = np.fmin(np.einsum("kpm,kpm->pm", offsets, offsets), np.inf)
    return squares.min(axis=0), pairs[squares.argmin(axis=0)]


def by_sweep_and_prune(places: Array) -> tuple[Array, Array]:
    """Gives the same through a spatial index: the agents in their order along one direction.

    Two agents are at least as far apart as they are along it. So each is compared with the next, the next but one, and
    so on, only while that gap is less than the least distance so far. Unlike a tree, it serves all moments at once.
    """
    moments, agents, width = places.shape
    direction = GOLDEN_RATIO ** -np.arange(width)  # along which no rows of a grid or a formation line up
    along = places @ (direction / np.linalg.norm(direction))
    order = np.argsort(along, axis=1)
    rows = (order + agents * np.arange(moments)[:, None]).ravel()
    along = along.ravel()[rows]
    ordered = places.reshape(-1, width).take(rows, axis=0)

    least = np.full(moments, np.inf)
    pairs = np.zeros((moments, 2), dtype=int)
    moment, rank = np.divmod(np.arange(len(rows)), agents)
    for shift in range(1, agents):
        has_a_partner = rank + shift < agents
        moment, rank = moment[has_a_partner], rank[has_a_partner]
        first = moment * agents + rank
        is_near = np.flatnonzero((along[first + shift] - along[first]) ** 2 < least[moment])
        if not len(is_near):
            break
        moment, rank, first = moment[is_near], rank[is_near], first[is_near]
        offsets = ordered.take(first + shift, axis=0) - ordered.take(first, axis=0)
        squares = np.einsum("pk,pk->p", offsets, offsets)
        np.minimum.at(least, moment, squares)
        wins = np.flatnonzero(squares == least[moment])
        pairs[moment[wins]] = order.ravel()[first[wins, None] + (0, shift)]
    return least, np.sort(pairs, axis=1)
