"""The links and the agents without which a digraph is too poorly connected for its goal."""

from collections.abc import Iterable
from typing import NamedTuple

from scenarios.graphs.digraph import Digraph, connectivity_gap
from scenarios.graphs.link_table import Pair, name_link

MOST_LINKS_TO_TRY = 150  # up to here, trying each is quicker than importing networkx


class Critical(NamedTuple):
    """Both are in the digraph's own order."""

    links: list[Pair]
    agents: list[str]

    @property
    def named_links(self) -> list[str]:
        return list(map(name_link, self.links))


def critical_parts(graph: Digraph) -> Critical:
    pairs = graph.links.pairs
    if len(pairs) <= MOST_LINKS_TO_TRY:
        return Critical(
            [pair for pair in pairs if falls_apart(graph, links=[pair])],
            [name for name in graph.ids if falls_apart(graph, agents=[name])],
        )
    links, agents = _by_dominators(graph)
    return Critical([pair for pair in pairs if pair in links], [name for name in graph.ids if name in agents])


def falls_apart(graph: Digraph, *, links: Iterable[Pair] = (), agents: Iterable[str] = ()) -> bool:
    """Whether what is left without those links and agents lacks the connection that the goal needs."""
    gone = set(agents)
    survivors = [name for name in graph.ids if name not in gone]
    working = (pair for pair in graph.pairs.difference(links) if gone.isdisjoint(pair))
    return not survivors or connectivity_gap(survivors, working, may_be_led=graph.may_be_led) is not None


def _by_dominators(graph: Digraph) -> tuple[set[Pair], set[str]]:
    """A part is critical if every path from a root to some agent, or back, passes through it.

    That is from Italiano, Laura and Santaroni (Theoretical Computer Science 447, 2012).
    """
    leaders = set(graph.leaders or graph.ids)
    root = min(leaders)
    links, agents = _dominating(graph.pairs, root)
    if graph.may_be_led:  # a leader that is cut off from the root can take its place
        links = {pair for pair in links if pair[1] not in leaders}
        doubtful = (agents & leaders) | {root}
    else:
        links_back, agents_back = _dominating({pair[::-1] for pair in graph.pairs}, root)
        links |= {pair[::-1] for pair in links_back}
        agents |= agents_back
        doubtful = {root}
    return links, (agents - doubtful) | {name for name in doubtful if falls_apart(graph, agents=[name])}


def _dominating(pairs: set[Pair], root: str) -> tuple[set[Pair], set[str]]:
    """Gives the links and the agents that lie on every path from the root to some other agent."""
    import networkx  # slow to import

    graph = networkx.DiGraph(list(pairs))
    dominator_of = networkx.immediate_dominators(graph, root)
    agents = {dominator for name, dominator in dominator_of.items() if name != root}
    # Only a link from an agent's dominator can be on all its paths. Each such link becomes a node of its own.
    for source, target in [pair for pair in pairs if pair[1] != root and dominator_of[pair[1]] == pair[0]]:
        graph.remove_edge(source, target)
        networkx.add_path(graph, [source, (source, target), target])
    return {each for each in networkx.immediate_dominators(graph, root).values() if isinstance(each, tuple)}, agents
