"""GraphML. networkx refuses mixed directions and takes yEd's groups for nodes, so the XML is walked here."""

import re
from xml.etree.ElementTree import Element

from agent.errors import InputError, counted, join_some
from scenarios.graphs.formats.markup import required, the_graph
from scenarios.graphs.listing import GraphFormat, Link, Listing

_IS_DIRECTED = {"true": True, "1": True, "directed": True, "false": False, "0": False, "undirected": False}
_STRUCTURE = ("id", "source", "target", "directed", "sourceport", "targetport")


def read(text: str) -> Listing:
    root, graph = the_graph(text, "GraphML")
    if graph.find(".//hyperedge") is not None:
        raise InputError(
            "this GraphML has hyperedges, which are not read: a link has one source and one target. "
            "Replace each <hyperedge> by an <edge> for every pair that talks."
        )
    titles = {}  # by key
    edge_defaults = {}
    for key in root.findall("key"):
        title = key.get("attr.name") or key.get("yfiles.type") or required(key, "id")
        titles[required(key, "id")] = title
        default = key.findtext("default", "").strip()
        if default and key.get("for", "all") in ("edge", "all"):
            edge_defaults[title] = default

    def data_of(element: Element) -> dict[str, str]:
        by_key = {required(data, "key"): (data.text or "").strip() for data in element.findall("data")}
        return {titles.get(key, key): value for key, value in by_key.items()}

    listed = Listing([])
    undeclared = 0
    for part in graph.iter("graph"):
        listed.describe_graph(data_of(part))
        for edge in part.findall("edge"):
            direction = edge.get("directed") or part.get("edgedefault") or graph.get("edgedefault")
            undeclared += direction is None
            in_the_tag = {title: value for title, value in edge.attrib.items() if title not in _STRUCTURE}
            attributes = edge_defaults | in_the_tag | data_of(edge)
            both_ways = not _is_directed(direction or "undirected")
            listed.links.append(Link(required(edge, "source"), required(edge, "target"), attributes, both_ways))
    if undeclared:
        listed.notes.append(f"it has no edgedefault, so {counted(undeclared, 'link')} were taken to run both ways")

    linked = {end for link in listed.links for end in (link.source, link.target)}
    groups = []
    for node in graph.iter("node"):
        name = required(node, "id")
        if node.find("graph") is not None and name not in linked:
            groups.append(name)
        else:
            listed.nodes.append(name)
        listed.describe(name, data_of(node))
    if groups:
        listed.notes.append(f"{counted(len(groups), 'node')} skipped that only group others: {join_some(groups, 5)}")
    if further_graphs := len(root.findall("graph")) - 1:
        listed.notes.append(f"{counted(further_graphs, 'further graph')} in the file not used")
    return listed


def _is_directed(direction: str) -> bool:
    if direction.lower() not in _IS_DIRECTED:
        raise InputError(
            f"'{direction[:40]}' is no direction. Set directed to true or false, and edgedefault likewise."
        )
    return _IS_DIRECTED[direction.lower()]


_OPENING = re.compile(r"<(\w+:)?graphml[\s>]")
FORMAT = GraphFormat("graphml", suffixes=(".graphml", ".xml"), recognises=_OPENING.search, read=read)
