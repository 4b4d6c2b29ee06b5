"""The links that a range allows. Where an agent moves, they are all those that it may ever have."""

import bisect
import math
from collections.abc import Sequence

import numpy as np

from agent.arrays import Array
from agent.errors import InputError, counted
from scenarios import limits
from scenarios.graphs.digraph import connectivity_gap
from scenarios.graphs.link_table import LinkTable
from scenarios.places.places import Places

RANGE_SLACK = 1 + 1e-12  # so that a distance of 0.1 + 0.2 is within a range of 0.3


class OutOfRange(InputError):
    """The range leaves agents unconnected for good."""


def links_within_range(places: Places, ids: list[str]) -> LinkTable:
    """It takes time in proportion to the links."""
    moves = np.array([places.moves(name) for name in ids])
    moving, fixed = np.flatnonzero(moves), np.flatnonzero(~moves)
    limits.at_most(
        len(moving) * (len(ids) - 1 + len(fixed)), limits.LINKS, "links that may exist", "Let fewer agents move."
    )
    ends = [_every_pair(moving, np.arange(len(ids))), _every_pair(fixed, moving)]
    if len(fixed):
        among_the_fixed = _pairs_within_range(places, [ids[position] for position in fixed])
        ends.append(fixed[among_the_fixed])
    sources, targets = np.concatenate(ends, axis=1)
    return LinkTable(ids, sources, targets, np.ones(len(sources))).select(sources != targets)


def _every_pair(sources: Array, targets: Array) -> Array:
    """Gives them as a row of sources over a row of targets."""
    return np.array([np.repeat(sources, len(targets)), np.tile(targets, len(sources))])


def _pairs_within_range(places: Places, fixed: Sequence[str]) -> Array:
    """Gives a row of sources over a row of targets, as positions in `fixed`. It pairs each agent with itself too."""
    from scipy.spatial import KDTree  # slow to import

    points = places.fixed.in_space(fixed)
    tree = KDTree(points)
    ranges = RANGE_SLACK * np.array([places.range_of(name) for name in fixed])  # no chord is longer than its arc
    candidates = tree.query_ball_point(points, ranges, return_length=True)
    limits.at_most(candidates.sum() - len(fixed), limits.LINKS, "links", "Use a shorter range.")
    sources = np.repeat(np.arange(len(fixed)), candidates)
    targets = np.concatenate(tree.query_ball_point(points, ranges))
    distances = places.fixed.distance(np.linalg.norm(points[targets] - points[sources], axis=1))
    return np.array([sources, targets])[:, distances <= ranges[sources]]


def without_those_out_of_range(places: Places, links: LinkTable, notes: list[str]) -> LinkTable:
    ranges = RANGE_SLACK * np.array([places.range_of(name) for name in links.ids])
    kept = links.select(_least_lengths(places, links) <= ranges[links.sources])
    if len(kept) < len(links):
        notes.append(f"{counted(len(links) - len(kept), 'link')} left out, as out of range")
    return kept


def _least_lengths(places: Places, links: LinkTable) -> Array:
    """A link with an end that moves may become as short as any."""
    return np.array([0.0 if any(map(places.moves, pair)) else fixed_distance(places, *pair) for pair in links.pairs])


def fixed_distance(places: Places, one: str, other: str) -> float:
    if not places.fixed.geographic:
        return math.dist(places.fixed.points[one], places.fixed.points[other])
    return float(places.fixed.distance(np.array(math.dist(*places.fixed.in_space([one, other])))))


def refuse_gap(places: Places, links: LinkTable, allowed: LinkTable | None, *, may_be_led: bool) -> None:
    """The `links` are those within range, of the `allowed` ones if the graph lists any."""

    def gap_in(some: LinkTable) -> str | None:
        return connectivity_gap(some.ids, some.pairs, may_be_led=may_be_led)

    if not (gap := gap_in(links)) or (allowed is not None and gap_in(allowed)):
        return
    if allowed is None:
        needed = _longest_link_of_a_spanning_tree(places, links.ids)
    else:
        lengths = _least_lengths(places, allowed)
        in_order = np.unique(lengths).tolist()
        first = bisect.bisect_left(in_order, True, key=lambda most: not gap_in(allowed.select(lengths <= most)))
        needed = in_order[first]
    digit = 10.0 ** (math.floor(math.log10(needed)) - 3)
    raise OutOfRange(
        f"graph.range: it leaves the agents unconnected: {gap}. The smallest range that would do for all is "
        f"{math.ceil(needed / RANGE_SLACK / digit) * digit:.10g}."
    )


def _longest_link_of_a_spanning_tree(places: Places, ids: Sequence[str]) -> float:
    """By Prim's method, which needs no matrix of all the distances."""
    newest, *others = places.fixed.in_space(ids)
    outside = np.array(others)
    nearest = np.full(len(outside), np.inf)
    longest = 0.0
    while len(outside):
        nearest = np.minimum(nearest, np.linalg.norm(outside - newest, axis=1))
        joining = nearest.argmin()
        longest, newest = max(longest, nearest[joining]), outside[joining]
        outside, nearest = np.delete(outside, joining, axis=0), np.delete(nearest, joining)
    return float(places.fixed.distance(np.array(longest)))
