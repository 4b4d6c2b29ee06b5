"""GraphML and GEXF. The XML is walked here, because networkx misreads ordinary files of both.

It refuses Gephi's mixed graphs and graph-tool's numbers, makes an agent of each of yEd's groups, and overlooks the
default of a key that is for all.
"""

import re
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from agent.errors import InputError, counted, join_some
from scenarios.graphs.listing import GraphFormat, Link, Listing, check_counts

_IS_DIRECTED = {"true": True, "1": True, "directed": True, "false": False, "0": False, "undirected": False}
_GRAPHML_STRUCTURE = ("id", "source", "target", "directed", "sourceport", "targetport")
_OPENING = re.compile(r"<(\w+:)?graphml[\s>]")
_GEXF_STRUCTURE = ("id", "source", "target", "networkx_key")
_RUNS_BOTH_WAYS = {"directed": False, "undirected": True, "mutual": True}


def the_graph(text: str, kind: str) -> tuple[ElementTree.Element, ElementTree.Element]:
    """The root and its first graph, with tags free of their namespaces."""
    if "<!ENTITY" in text:
        raise InputError("the file defines XML entities, which are not read. Export it without them.")
    check_counts(*(len(re.findall(rf"<(?:\w+:)?{tag}\s", text)) for tag in ("node", "edge")))
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except ElementTree.ParseError as error:
        raise InputError(f"this is not valid {kind} ({error}). Export it again.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if (graph := root.find("graph")) is None:
        raise InputError(f"this {kind} holds no <graph>. Export it again.")
    return root, graph


def required(element: ElementTree.Element, key: str) -> str:
    if (value := element.get(key)) is None:
        raise InputError(f"a <{element.tag}> has no {key}. Export the file again.")
    return value


def read_graphml(text: str) -> Listing:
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
            in_the_tag = {title: value for title, value in edge.attrib.items() if title not in _GRAPHML_STRUCTURE}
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


GRAPHML = GraphFormat("graphml", suffixes=(".graphml", ".xml"), recognises=_OPENING.search, read=read_graphml)


def read_gexf(text: str) -> Listing:
    _, graph = the_graph(text, "GEXF")
    default_type = graph.get("defaultedgetype", "undirected").lower()
    if default_type not in _RUNS_BOTH_WAYS:
        raise InputError(f"defaultedgetype is '{default_type[:40]}'. Set it to directed or undirected.")
    titles: dict[tuple[str, str], str] = {}  # by class and id
    edge_defaults: dict[str, str] = {}
    for group in graph.findall("attributes"):
        for declared in group.findall("attribute"):
            title = declared.get("title", required(declared, "id"))
            titles[group.get("class", ""), declared.attrib["id"]] = title
            if group.get("class") == "edge" and (default := declared.findtext("default")):
                edge_defaults[title] = default

    listed = Listing([])
    for node in graph.iter("node"):
        name = required(node, "id")
        listed.nodes.append(name)
        listed.describe(name, {title: value for title, value in _attributes(node, titles).items() if value != name})
    for edge in graph.iter("edge"):
        # networkx writes an attribute of the user's that is called `type` where the direction belongs.
        direction = edge.attrib.pop("type").lower() if edge.get("type", "").lower() in _RUNS_BOTH_WAYS else default_type
        attributes = edge_defaults | _attributes(edge, titles)
        listed.links.append(
            Link(required(edge, "source"), required(edge, "target"), attributes, _RUNS_BOTH_WAYS[direction])
        )
    return listed


def _attributes(element: Element, titles: dict[tuple[str, str], str]) -> dict[str, Any]:
    """Those in its tag, those declared for it, and the names of its other children, such as a colour."""
    attributes: dict[str, Any] = dict(element.attrib)
    values = element.findall("attvalues/attvalue")
    keys = [value.get("for", value.get("id", "")) for value in values]
    if len(set(keys)) < len(keys) and element.tag == "edge":
        raise InputError("an attribute of a link changes over time, which is not read. Use [[events]] for that.")
    for key, value in zip(keys, values, strict=True):
        attributes[titles.get((element.tag, key), key)] = required(value, "value")
    attributes |= {
        child.tag: child.attrib if child.tag == "position" else "yes" for child in element if child.tag != "attvalues"
    }
    return {title: value for title, value in attributes.items() if title not in _GEXF_STRUCTURE}


GEXF = GraphFormat("gexf", suffixes=(".gexf",), recognises=re.compile(r"<gexf[\s>]").search, read=read_gexf)
