"""Node-link JSON, as networkx, D3, Gephi and graphology write it."""

import json
import re
from typing import Any

from agent.errors import InputError, counted, suggest
from scenarios.graphs.listing import GraphFormat, Link, Listing, check_counts, value_as_weight

_NODE_NAMES = ("id", "key", "name")  # the first that a node has is its id
_LINK_STRUCTURE = ("source", "target", "key", "id", "directed", "undirected")
_GRAPH_STRUCTURE = ("nodes", "directed", "multigraph", "graph", "options", "attributes")
IS_DIRECTED = {"directed": True, "mixed": True, "undirected": False}  # by the type that Gephi writes


def read(text: str) -> Listing:
    check_counts(0, len(re.findall(r'"target"\s*:', text)))
    try:
        parsed = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not valid JSON ({error}). Export it again.") from None
    document = _table(parsed)
    links_key = "links" if "links" in document else "edges"
    nodes = document.get("nodes", [])
    links: Any = document.get(links_key)
    if not (_are_tables(nodes) and _are_tables(links) and all({"source", "target"} <= set(link) for link in links)):
        raise InputError(
            "this JSON is not in node-link form: a list `nodes`, and a list `links` or `edges`, each with a source and "
            "a target. Save it with networkx's node_link_data."
        )

    listed = Listing([])
    listed.describe_graph(_table(document.get("graph")) | _table(document.get("attributes")))
    listed.ignore("graph", (key for key in document if key not in (*_GRAPH_STRUCTURE, links_key)))
    for position, node in enumerate(nodes):
        naming_key = next((key for key in _NODE_NAMES if key in node), "")
        listed.nodes.append(_name(node.get(naming_key, position)))
        listed.describe(listed.nodes[-1], _attributes(node, (naming_key,)))

    ends = _ends(links, listed)
    directions = [_is_directed(link, document) for link in links]
    if None in directions:
        listed.notes.append(
            f'it does not say "directed": true or false, so {counted(directions.count(None), "link")} '
            "were taken to run both ways"
        )
    for link, (source, target), directed in zip(links, ends, directions, strict=True):
        attributes = value_as_weight(_attributes(link, _LINK_STRUCTURE))
        listed.links.append(Link(source, target, attributes, both_ways=not directed))
    return listed


def _table(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _are_tables(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(item, dict) for item in value)


def _name(value: Any) -> str:
    return str(tuple(value) if isinstance(value, list) else value)


def _attributes(element: dict[str, Any], structure: tuple[str, ...]) -> dict[str, Any]:
    """Gephi keeps them in a table of their own."""
    own = {key: value for key, value in element.items() if key not in structure}
    if isinstance(own.get("attributes"), dict):
        own |= own.pop("attributes")
    return own


def _is_directed(link: dict[str, Any], document: dict[str, Any]) -> bool | None:
    """What the link says of itself, or else what the file says of all. None where neither says anything."""
    if isinstance(link.get("undirected"), bool):
        return not link["undirected"]
    for holder in (link, document):
        if isinstance(holder.get("directed"), bool):
            return bool(holder["directed"])
    # In Gephi's mixed graphs, a link is directed unless it says otherwise.
    if (kind := _table(document.get("options")).get("type")) is None:
        return None
    if (name := str(kind).strip().lower()) not in IS_DIRECTED:
        raise InputError(f"options.type is {kind!r}. {suggest(name, IS_DIRECTED)}")
    return IS_DIRECTED[name]


def _ends(links: list[dict[str, Any]], listed: Listing) -> list[tuple[str, str]]:
    """Each link's source and target. Older files give a node's position in the list in place of its name."""
    names = listed.nodes
    known = set(names)
    may_be_positions = not any(map(str.isdecimal, names))

    def find(end: Any, number: int) -> str:
        if _name(end) in known or not names:
            return _name(end)
        if may_be_positions and type(end) is int and 0 <= end < len(names):
            return str(names[end])
        raise InputError(f"link {number}: there is no node '{_name(end)[:40]}'. Add it to the nodes.")

    ends = [(find(link["source"], number), find(link["target"], number)) for number, link in enumerate(links, start=1)]
    if names and any(_name(link["source"]) not in known for link in links):
        listed.notes.append("the ends of its links were read as positions in the list of nodes, counted from 0")
    return ends


FORMAT = GraphFormat("json", suffixes=(".json",), recognises=re.compile(r'\s*\{\s*"').match, read=read)
