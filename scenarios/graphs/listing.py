"""A graph as a file lists it, and how that becomes links. Whatever is left out is noted."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from agent.errors import InputError, counted, join_some, located
from scenarios import limits
from scenarios.graphs.attributes import Reading, read_titles
from scenarios.graphs.coordinates import NOWHERE, Coordinates, Units
from scenarios.graphs.position_files import of_nodes
from scenarios.schema import Edge
from scenarios.sections import validate
from scenarios.tables.ids import clean_id
from scenarios.tables.quantities import to_number
from scenarios.tables.table import TableUse

# A delay of more seconds than this, given with no unit, was more likely measured in milliseconds.
PLAUSIBLE_SECONDS = 2.0
PLAUSIBLE_BITS = 10_000  # a second. A smaller bandwidth may well be in kilobits or megabits.
_HEXADECIMAL = re.compile(r"(?i)[+-]?0x[\da-f]+(\.[\da-f]*)?p[+-]?\d{1,3}")  # as graph-tool writes floats


class Link(NamedTuple):
    source: Any
    target: Any
    attributes: Mapping[str, Any]
    both_ways: bool = False
    place: str = ""  # in the file, for messages


@dataclass
class Listing:
    """What a reader found in a file."""

    links: list[Link]
    nodes: list[Any] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    unused: Counter[tuple[str, str]] = field(default_factory=Counter)  # attributes, by (what has it, its name)
    node_attributes: dict[str, Mapping[str, Any]] = field(default_factory=dict)
    graph_attributes: dict[str, Any] = field(default_factory=dict)
    places: Coordinates = NOWHERE  # `to_edges` finds them among those
    use: TableUse | None = None  # of the file, if it is a table of links

    def describe(self, node: Any, attributes: Mapping[str, Any]) -> None:
        """Notes a node's attributes, of which only coordinates are used."""
        self.node_attributes[clean_id(str(node))] = attributes
        self.ignore("node", attributes)

    def describe_graph(self, attributes: Mapping[str, Any]) -> None:
        """Notes the graph's own attributes, of which only a coordinate system is used."""
        self.graph_attributes |= attributes
        self.ignore("graph", attributes)

    def ignore(self, owner: str, names: Iterable[Any]) -> None:
        """Counts attributes of a "link", a "node" or the "graph" as not used."""
        self.unused.update((owner, str(name)) for name in names)


class GraphFormat(NamedTuple):
    name: str  # for graph.format
    suffixes: tuple[str, ...]
    recognises: Callable[[str], object]  # gets the opening of the text, and gives something true for its own
    read: Callable[[str], Listing]


def check_counts(agents: int, links: int) -> None:
    """Refuses a graph past the limits. Readers call it before they parse, on a count of tags or lines."""
    limits.at_most(agents, limits.AGENTS["batch"], "agents", "Use a smaller graph.")
    limits.at_most(links, limits.LINKS, "links", "Use a sparser graph.")


def named_by_label(labels: Mapping[Any, Any], notes: list[str]) -> dict[Any, Any]:
    """Each node's label by its id, unless labels repeat: then the ids themselves."""
    counts = Counter(str(label).strip() for label in labels.values())
    repeated = [label for label, count in counts.items() if count > 1 or not label]
    if not repeated:
        return dict(labels)
    shown = join_some([repr(label) for label in repeated], 5)
    notes.append(
        f"the agents go by their ids, not their labels: {counted(len(repeated), 'label')} repeated or empty ({shown})"
    )
    return {node: node for node in labels}


def value_as_weight(attributes: dict[str, Any]) -> dict[str, Any]:
    """Gephi's GML and D3's JSON call a link's weight its `value`."""
    if "value" in attributes and "weight" not in attributes:
        return {"weight" if title == "value" else title: each for title, each in attributes.items()}
    return attributes


def from_networkx(graph: Any) -> Listing:
    defaults = graph.graph.get("edge_default", {})
    both_ways = not graph.is_directed()
    links = [Link(source, target, {**defaults, **own}, both_ways) for source, target, own in graph.edges(data=True)]
    listed = Listing(links, list(graph.nodes), graph_attributes=dict(graph.graph))
    for node, own in graph.nodes(data=True):
        listed.describe(node, own)
    return listed


def to_edges(
    listed: Listing, *, undirected: bool = False, units: Units = None
) -> tuple[list[Edge], list[str], list[str]]:
    """One-way links, all nodes, and notes. `units` are those of coordinates whose names state none."""
    check_counts(len(listed.nodes), len(listed.links))
    nodes = [clean_id(str(node)) for node in listed.nodes]
    if len(set(nodes)) < len(nodes):
        raise InputError(f"two nodes are named '{Counter(nodes).most_common(1)[0][0]}'. Give each its own name.")
    readings = read_titles(dict.fromkeys(str(title) for link in listed.links for title in link.attributes))
    of_each_node = {name: listed.node_attributes.get(name, {}) for name in nodes}
    listed.places, used = of_nodes(of_each_node, listed.graph_attributes, units)
    unused = Counter(
        {(owner, name): count for (owner, name), count in listed.unused.items() if owner == "link" or name not in used}
    )
    edges = []
    skipped: dict[str, list[str]] = {"self-loop": [], "zero-weight link": []}
    for link in listed.links:
        name = f"{link.source} -> {link.target}"
        with located(link.place or f"link {name}"):
            ends = {"source": clean_id(str(link.source)), "target": clean_id(str(link.target))}
            settings = {}
            for title, value in link.attributes.items():
                if value in (None, ""):
                    continue
                if reading := readings.get(str(title)):
                    settings[reading.setting] = _number(title, value, reading.units)
                else:
                    unused["link", str(title)] += 1
            is_loop = ends["source"] == ends["target"]
            if is_loop or settings.get("weight") == 0:
                skipped["self-loop" if is_loop else "zero-weight link"].append(name)
                nodes += ends.values()
            else:
                edges.append(validate(Edge, {**ends, **settings, "both_ways": link.both_ways}))

    notes = list(listed.notes)
    notes += [f"{counted(len(names), kind)} skipped: {join_some(names, 5)}" for kind, names in skipped.items() if names]
    for title, reading in readings.items():
        values = [link.attributes[title] for link in listed.links if title in link.attributes]
        if empty := sum(value in (None, "") for value in values):
            notes.append(f"'{title}' is empty on {counted(empty, 'link')}, where the default stands")
        notes += doubts_about_unit(title, reading, values)
    if unused:
        notes.append(_unused_note(unused))
    weighted = any(reading.setting == "weight" for reading in readings.values())
    return _merge_parallel(one_way(edges, notes, undirected=undirected), notes, weighted=weighted), nodes, notes


def doubts_about_unit(title: str, reading: Reading, values: Iterable[Any]) -> list[str]:
    """A note where numbers that come with no unit are implausible as seconds, or as bits a second.

    Raises an InputError where the title is as often used for another unit.
    """
    if reading.names_unit or not {"ms", "bps"} & reading.units.keys():
        return []
    bare = [value for value in values if value not in (None, "") and not str(value)[-1:].isalpha()]
    longest = max((_number(title, value, reading.units) for value in bare), default=0.0)
    if "bps" in reading.units:
        doubt = f"'{title}' has no unit, and was read as bits a second. If it is not, call it such as '{title}_mbps'"
        return [doubt] if bare and longest <= PLAUSIBLE_BITS else []
    if reading.needs_unit and longest:
        raise InputError(
            f"'{title}' has no unit, and could be in seconds or in milliseconds. Call it '{title}_ms' or '{title}_s'."
        )
    if longest <= PLAUSIBLE_SECONDS:
        return []
    return [
        f"'{title}' has no unit, and was read as seconds: up to {longest:g} s. If those are milliseconds, "
        f"call it '{title}_ms', and if they are seconds, '{title}_s'"
    ]


def one_way(edges: list[Edge], notes: list[str], *, undirected: bool) -> list[Edge]:
    """Adds the reverse of each two-way link. With `undirected`, one listed alike in both directions is not doubled."""
    already_listed = {edge for edge in edges if not edge.both_ways} if undirected else set()
    reverses = [turn(edge) for edge in edges if edge.both_ways or undirected]
    if mirrored := sum(edge in already_listed for edge in reverses) // 2:
        notes.append(f"{counted(mirrored, 'link')} listed in both directions already, and not doubled")
    return [*edges, *(edge for edge in reverses if edge not in already_listed)]


def turn(edge: Edge) -> Edge:
    return edge.model_copy(update={"source": edge.target, "target": edge.source})


def _number(title: str, value: Any, units: Mapping[str, str]) -> float:
    if getattr(value, "size", 0) == 1:  # a number of numpy's
        value = value.item()
    if isinstance(value, str) and _HEXADECIMAL.fullmatch(value):
        value = float.fromhex(value)
    if type(value) in (int, float) and units[""] != "1":  # as text, it is scaled by its title's unit
        value = repr(value)
    try:
        return to_number(value, units)
    except ValueError as error:
        raise InputError(f"{title}: {error}") from None


def _unused_note(unused: Counter[tuple[str, str]]) -> str:
    groups = []
    for kind in ("link", "node"):
        if names := [f"{name} ({count:,})" for (owner, name), count in unused.items() if owner == kind]:
            groups.append(f"of {kind}s, {join_some(names, 20)}")
    if names := [name for owner, name in unused if owner == "graph"]:
        groups.append(f"of the graph, {join_some(names, 4)}")
    return f"{counted(len(unused), 'attribute')} not used: {'; '.join(groups)}"


def _merge_parallel(edges: list[Edge], notes: list[str], *, weighted: bool) -> list[Edge]:
    merged: dict[tuple[str, str], Edge] = {}
    absorbed = []
    for edge in edges:
        pair = edge.source, edge.target
        first = merged.setdefault(pair, edge)
        if first is edge:
            continue
        if first.given() != edge.given():
            raise InputError(
                f"the parallel links {edge.source} -> {edge.target} differ in their faults ({first.given()} and "
                f"{edge.given()}), so they cannot become one. Keep one, or make them alike."
            )
        if weighted:
            merged[pair] = first.model_copy(update={"weight": math.fsum([first.weight, edge.weight])})
        if not edge.both_ways or edge.source < edge.target:  # a two-way link is named once
            absorbed.append(f"{edge.source} {'<->' if edge.both_ways else '->'} {edge.target}")
    if absorbed:
        how = "whose weight is now their sum" if weighted else "whose weight stays 1"
        notes.append(
            f"{counted(len(absorbed), 'parallel link')} merged into the first, {how}: {join_some(absorbed, 5)}"
        )
    return list(merged.values())
