"""The two agents that are nearest to each other, at each of many moments."""

import numpy as np

from agent.arrays import Array

MOST_FOR_ALL_PAIRS = 12  # agents. Among more, sorting them first is the quicker.
MOST_SHIFTS = 3  # after which a moment is left to a tree, if most of its agents are still to be compared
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
    so on, only while that gap is less than the least distance so far. That serves all moments at once. Where agents
    are evenly spaced, as on a grid, little is pruned, and a k-d tree takes over.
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
        goes_on = rank + shift < agents
        if shift == MOST_SHIFTS:
            is_crowded = 2 * np.bincount(moment, minlength=moments) > agents
            goes_on &= ~is_crowded[moment]
            for each in np.flatnonzero(is_crowded):
                least[each], pairs[each] = _by_a_tree(places[each], least[each], pairs[each])
        moment, rank = moment[goes_on], rank[goes_on]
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


def _by_a_tree(places: Array, least: float, pair: Array) -> tuple[float, Array]:
    """For one moment. It looks only for a pair that is nearer than the one so far, whose distance is squared."""
    from scipy.spatial import KDTree  # slow to import

    present = np.flatnonzero(np.isfinite(places).all(axis=1))
    tree = KDTree(places[present], balanced_tree=False, compact_nodes=False)
    near = present[tree.query_pairs(least**0.5, output_type="ndarray")]
    offsets = places[near[:, 0]] - places[near[:, 1]]
    squares = np.einsum("pk,pk->p", offsets, offsets)
    return (squares.min(), near[squares.argmin()]) if len(near) else (least, pair)
