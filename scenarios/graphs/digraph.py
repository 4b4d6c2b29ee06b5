"""A checked digraph. It is strongly connected, or at least has an agent that reaches all."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np

from agent.arrays import Array
from agent.errors import InputError, name_agents, suggest
from scenarios import limits
from scenarios.graphs.link_table import LinkTable, Pair, name_link
from scenarios.tables.ids import link_readings

FEW_AGENTS = 500
BALANCE_SLACK = 1e-12
MOST_LINKS_TO_SUGGEST = 1000  # comparing a slip with more would be slow
_SPELLING_DIFFERENCES: dict[str, Callable[[str], str]] = {
    "letter case": str.casefold,
    "spaces": lambda name: "".join(name.split()),
    "how the number is written": lambda name: re.sub(r"^0*(\d+)(\.0*)?$", r"\1", name),
}


class Digraph:
    """Agents are in natural order, and `links` by target, then source."""

    def __init__(self, links: LinkTable, *, largest: bool = False, may_be_led: bool = False) -> None:
        """With `largest`, the agents outside the largest strongly connected part are `dropped`.

        If it `may_be_led`, it is enough that one agent reaches all.
        """
        if not links:
            raise InputError('the graph has no links. Add some, such as "1 -> 2" and "2 -> 1".')
        limits.at_most(len(links), limits.LINKS, "links", "Use a sparser graph.")
        limits.at_most(len(links.ids), limits.AGENTS["batch"], "agents", "Use a smaller graph.")
        self.dropped: list[str] = []
        if largest:
            kept = _largest_part(links.ids, set(links.pairs))
            self.dropped = [name for name in links.ids if name not in kept]
            links = links.among(kept)
        self.links = links.select(np.lexsort((links.sources, links.targets)))
        self.ids = links.ids
        self.index = {name: position for position, name in enumerate(self.ids)}
        self.may_be_led = may_be_led
        if gap := connectivity_gap(self.ids, self.links.pairs, may_be_led=may_be_led):
            fix = f"{self.lookalikes}. If they are one agent, spell them alike." if self.lookalikes else None
            cause = "no agent reaches all the others" if may_be_led else "the graph is not strongly connected"
            raise InputError(f"{cause}: {gap}. {fix or _way_out(self.pairs)}")

    @cached_property
    def pairs(self) -> set[Pair]:
        """The links, for looking one up."""
        return set(self.links.pairs)

    @cached_property
    def leaders(self) -> list[str]:
        """The agents that reach all, unless every agent does."""
        listeners, speakers = _neighbours(self.links.pairs)
        reaching_all = _reachable(_most_upstream(self.ids, listeners), speakers)
        return [name for name in self.ids if name in reaching_all] if len(reaching_all) < len(self.ids) else []

    @cached_property
    def lookalikes(self) -> str | None:
        """In words, two ids that may be meant for the same agent. None where there are none."""
        for difference, plain_form in _SPELLING_DIFFERENCES.items():
            first_spelling: dict[str, str] = {}
            for name in (*self.ids, *self.dropped):
                first = first_spelling.setdefault(plain_form(name), name)
                if first != name:
                    return f"The ids '{first}' and '{name}' differ only in {difference}"
        return None

    @property
    def in_degrees(self) -> Array:
        return np.bincount(self.links.targets, minlength=len(self.ids))

    @property
    def out_degrees(self) -> Array:
        return np.bincount(self.links.sources, minlength=len(self.ids))

    @cached_property
    def in_weights(self) -> Array:
        """The total weight with which each agent hears."""
        return np.bincount(self.links.targets, self.links.weights, len(self.ids))

    @cached_property
    def laplacian(self) -> Array:
        matrix = np.diag(self.in_weights)
        matrix[self.links.targets, self.links.sources] = -self.links.weights
        return matrix

    @cached_property
    def balanced(self) -> bool:
        """Whether each agent is heard with as much weight as it hears."""
        out_weights = np.bincount(self.links.sources, self.links.weights, len(self.ids))
        imbalances = np.abs(self.in_weights - out_weights)
        return bool(imbalances.max() <= BALANCE_SLACK * self.in_weights.max())

    @cached_property
    def left_eigenvector(self) -> Array:
        """ξ, with ξᵀL = 0 and Σξ = 1."""
        if len(self.ids) > FEW_AGENTS and self.balanced:  # which spares a large matrix
            return np.full(len(self.ids), 1 / len(self.ids))
        system = self.laplacian.T / self.laplacian.max()
        right_side = np.zeros(len(system))
        system[-1] = right_side[-1] = 1  # one equation is redundant, and gives way to Σξ = 1
        xi = np.linalg.solve(system, right_side)
        return xi * np.isin(self.ids, self.leaders) + 0.0 if self.may_be_led and self.leaders else xi

    def require_agent(self, name: str) -> None:
        if name not in self.index:
            raise InputError(f"there is no agent '{name}' in the graph. {suggest(name, self.ids)}")

    def find_links(self, text: str) -> list[Pair]:
        """One for "A -> B", two for "A <-> B", and all for "*"."""
        if text.strip() == "*":
            return list(self.links.pairs)
        for source, target, both_ways in link_readings(text):
            pairs = [(source, target), (target, source)] if both_ways else [(source, target)]
            if self.pairs.issuperset(pairs):
                return pairs
        links = list(map(name_link, self.links.pairs[:MOST_LINKS_TO_SUGGEST]))
        raise InputError(f"there is no link '{text}' in the graph. {suggest(text, links)}")


def _way_out(pairs: set[Pair]) -> str:
    if any((target, source) in pairs for source, target in pairs):
        return 'Add the missing links, or keep the largest connected part with graph.component = "largest".'
    return "No link has its reverse. If each runs both ways, set graph.undirected = true."


def _largest_part(ids: list[str], pairs: set[Pair]) -> set[str]:
    """Among parts of equal size, it takes that of the earliest agent."""
    import networkx  # slow to import

    parts = networkx.strongly_connected_components(networkx.DiGraph(list(pairs)))
    positions = {name: position for position, name in enumerate(ids)}
    largest: set[str] = max(parts, key=lambda part: (len(part), -min(positions[name] for name in part)))
    if len(largest) == 1:
        raise InputError(f"no two agents can reach each other, so there is no part to keep. {_way_out(pairs)}")
    return largest


def connectivity_gap(ids: Sequence[str], pairs: Iterable[Pair], *, may_be_led: bool = False) -> str | None:
    """In words, who cannot be reached from whom. None where the graph is strongly connected, or is led and may be."""
    listeners, speakers = _neighbours(pairs)
    first = _most_upstream(ids, listeners) if may_be_led else ids[0]
    downstream = _reachable(first, listeners)
    if cut_off := [name for name in ids if name not in downstream]:
        return f"{name_agents(cut_off)} cannot be reached from agent {first}"
    upstream = _reachable(first, speakers)
    if not may_be_led and (unheard := [name for name in ids if name not in upstream]):
        return (
            f"{name_agents([name for name in ids if name in upstream])} cannot be reached from {name_agents(unheard)}"
        )
    return None


def _neighbours(pairs: Iterable[Pair]) -> tuple[Mapping[str, list[str]], Mapping[str, list[str]]]:
    """Each agent's listeners, and those that it hears."""
    listeners = defaultdict[str, list[str]](list)
    speakers = defaultdict[str, list[str]](list)
    for source, target in pairs:
        listeners[source].append(target)
        speakers[target].append(source)
    return listeners, speakers


def _most_upstream(ids: Sequence[str], listeners: Mapping[str, list[str]]) -> str:
    """The last agent that no earlier one reaches. If any agent reaches all, this one does."""
    reached: set[str] = set()
    for name in ids:
        if name not in reached:
            last = name
            _reachable(name, listeners, reached)
    return last


def _reachable(start: str, neighbours: Mapping[str, list[str]], reached: set[str] | None = None) -> set[str]:
    """Every run needs this, and importing networkx for it would take longer than a short run does."""
    reached = set() if reached is None else reached
    reached.add(start)
    frontier = [start]
    while frontier:
        fresh = [name for name in neighbours[frontier.pop()] if name not in reached]
        reached.update(fresh)
        frontier += fresh
    return reached
