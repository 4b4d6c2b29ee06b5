"""A graph is r-robust if, of any two disjoint sets of agents, one has a member with r in-neighbours outside its set.

The largest r is an integer program: Usevitch and Panagou, "Determining r- and (r, s)-robustness of digraphs using mixed
integer linear programming", Automatica 111, 2020.
"""

from functools import lru_cache

import numpy as np

from scenarios.graphs.digraph import Digraph

MOST_AGENTS = 40
MOST_BRANCHES = 3000  # a few seconds. It is no time limit, so that every machine gives the same answer.


def robustness(graph: Digraph) -> int | None:
    """None if finding it would take too long."""
    if len(graph.ids) > MOST_AGENTS:
        return None
    return _solve(len(graph.ids), tuple(zip(graph.links.sources.tolist(), graph.links.targets.tolist(), strict=True)))


def doubts_about_trim(graph: Digraph, trim: int) -> list[str]:
    if trim == 0:
        return []
    needed = 2 * trim + 1
    found = robustness(graph)
    at_most = max(1, int(graph.in_degrees.min()))
    if found is None and at_most >= needed:
        return [f"The graph is too large to tell whether it is {needed}-robust, which suffices for trim = {trim}."]
    if found is not None and found >= needed:
        return []
    reached = f"at most {at_most}" if found is None else f"only {found}"
    return [
        f"The graph is {reached}-robust, and trim = {trim} is sure to work only on one that is {needed}-robust. "
        "The agents may never agree. Add links, or lower algorithm.trim."
    ]


@lru_cache(maxsize=64)
def _solve(size: int, links: tuple[tuple[int, int], ...]) -> int | None:
    """The variables say who is in the first set, who is in the second, and then r."""
    from scipy.optimize import Bounds, LinearConstraint, milp  # slow to import

    hears = np.zeros((size, size))
    for source, target in links:
        hears[target, source] = 1
    # For a member of a set, the Laplacian counts its in-neighbours outside. For any other agent it is not positive.
    laplacian = np.diag(hears.sum(axis=1)) - hears
    outsiders_at_most_r = np.column_stack([np.kron(np.eye(2), laplacian), -np.ones(2 * size)])
    memberships = np.column_stack([np.eye(size), np.eye(size), np.zeros(size)])
    sizes = np.column_stack([np.kron(np.eye(2), np.ones(size)), np.zeros(2)])
    constraints = [
        LinearConstraint(outsiders_at_most_r, ub=0),
        LinearConstraint(memberships, ub=1),
        LinearConstraint(sizes, lb=1),
    ]
    found = milp(
        np.append(np.zeros(2 * size), 1),
        integrality=1,
        bounds=Bounds(0, np.append(np.ones(2 * size), size)),
        constraints=constraints,
        options={"node_limit": MOST_BRANCHES},
    )
    return round(found.fun) if found.status == 0 else None
