"""The links that a range allows. Where an agent moves, they are all those that it may ever have."""

import bisect
import itertools
import math
from collections.abc import Sequence

import numpy as np

from agent.errors import InputError, counted
from scenarios import limits
from scenarios.graphs.digraph import connectivity_gap
from scenarios.places.places import Places
from scenarios.schema import Edge

RANGE_SLACK = 1 + 1e-12  # so that a distance of 0.1 + 0.2 is within a range of 0.3


class OutOfRange(InputError):
    """The range leaves agents unconnected for good."""


def links_within_range(places: Places, ids: Sequence[str]) -> list[Edge]:
    """It takes time in proportion to the links."""
    from scipy.spatial import KDTree  # slow to import

    moving = [name for name in ids if places.moves(name)]
    fixed = [name for name in ids if not places.moves(name)]
    limits.at_most(
        len(moving) * (len(ids) - 1 + len(fixed)), limits.LINKS, "links that may exist", "Let fewer agents move."
    )
    pairs = [*itertools.permutations(moving, 2), *itertools.product(moving, fixed), *itertools.product(fixed, moving)]
    if fixed:
        points = places.fixed.in_space(fixed)
        tree = KDTree(points)
        ranges = RANGE_SLACK * np.array([places.range_of(name) for name in fixed])  # no chord is longer than its arc
        candidates = tree.query_ball_point(points, ranges, return_length=True).sum() - len(fixed)
        limits.at_most(candidates, limits.LINKS, "links", "Use a shorter range.")
        for source, near in enumerate(tree.query_ball_point(points, ranges)):
            distances = places.fixed.distance(np.linalg.norm(points[near] - points[source], axis=1))
            within = itertools.compress(near, distances <= ranges[source])
            pairs += [(fixed[source], fixed[target]) for target in within if target != source]
    plain_link = Edge.model_construct(source="", target="")  # copying it is ten times as quick as making another
    return [plain_link.model_copy(update={"source": source, "target": target}) for source, target in pairs]


def without_those_out_of_range(places: Places, edges: list[Edge], notes: list[str]) -> list[Edge]:
    def may_exist(edge: Edge) -> bool:
        if places.moves(edge.source) or places.moves(edge.target):
            return True
        return fixed_distance(places, edge.source, edge.target) <= RANGE_SLACK * places.range_of(edge.source)

    kept = list(filter(may_exist, edges))
    if len(kept) < len(edges):
        notes.append(f"{counted(len(edges) - len(kept), 'link')} left out, as out of range")
    return kept


def fixed_distance(places: Places, one: str, other: str) -> float:
    if not places.fixed.geographic:
        return math.dist(places.fixed.points[one], places.fixed.points[other])
    return float(places.fixed.distance(np.array(math.dist(*places.fixed.in_space([one, other])))))


def refuse_gap(
    places: Places, ids: Sequence[str], edges: list[Edge], allowed: list[Edge] | None, *, may_be_led: bool
) -> None:
    """The `edges` are those within range, of the `allowed` ones if the graph lists any."""

    def gap_in(links: list[Edge]) -> str | None:
        return connectivity_gap(ids, ((edge.source, edge.target) for edge in links), may_be_led=may_be_led)

    if not (gap := gap_in(edges)) or (allowed is not None and gap_in(allowed)):
        return
    if allowed is None:
        needed = _longest_link_of_a_spanning_tree(places, ids)
    else:
        lengths = [
            0.0
            if places.moves(edge.source) or places.moves(edge.target)
            else fixed_distance(places, edge.source, edge.target)
            for edge in allowed
        ]
        in_order = sorted(set(lengths))
        first = bisect.bisect_left(
            in_order,
            True,
            key=lambda most: (
                not gap_in([edge for edge, length in zip(allowed, lengths, strict=True) if length <= most])
            ),
        )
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
