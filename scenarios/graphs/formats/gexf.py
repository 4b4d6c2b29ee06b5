"""Gephi's GEXF, of any version. networkx refuses mixed directions, so the XML is walked here."""

import re
from typing import Any
from xml.etree.ElementTree import Element

from agent.errors import InputError
from scenarios.graphs.formats.markup import required, the_graph
from scenarios.graphs.listing import GraphFormat, Link, Listing

_STRUCTURE = ("id", "source", "target", "networkx_key")
_RUNS_BOTH_WAYS = {"directed": False, "undirected": True, "mutual": True}


def read(text: str) -> Listing:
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
    return {title: value for title, value in attributes.items() if title not in _STRUCTURE}


FORMAT = GraphFormat("gexf", suffixes=(".gexf",), recognises=re.compile(r"<gexf[\s>]").search, read=read)
