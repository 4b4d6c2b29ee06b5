"""GML, parsed by networkx. An agent's id is its node's label, or else its name, or else its id."""

import re
from collections.abc import Iterator

from agent.errors import InputError
from scenarios.graphs.listing import GraphFormat, Link, Listing, check_counts, named_by_label, value_as_weight

_TOKEN = re.compile(r'"[^"]*"|#.*|[\[\]]|[^\s\[\]"]+|\n')
_NUMBER = re.compile(r"(?i)[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?inf|nan")
_NAMING_KEYS = ("id", "source", "target", "label", "name")
# networkx acts on these keys itself, and would lose a link's own direction or merge parallel links.
_RENAMED_KEYS = {"directed": "is_directed", "multigraph": "is_multigraph", "key": "link_key"}


def read(text: str) -> Listing:
    import networkx  # slow to import

    check_counts(*(len(re.findall(rf"(?i)\b{key}\s*\[", text)) for key in ("node", "edge")))
    try:
        graph = networkx.parse_gml(" ".join(_tokens_for_networkx(text)), label=None)
    except (networkx.NetworkXError, ValueError, TypeError, AttributeError, IndexError, RecursionError) as error:
        raise InputError(f"this is not valid GML ({error}). Export it again.") from None
    listed = Listing([])
    graph.graph.pop("is_multigraph", None)
    directed_by_default = _is_true(graph.graph.pop("is_directed", 0))
    listed.describe_graph(graph.graph)

    naming_key = "label" if any("label" in own for _, own in graph.nodes(data=True)) else "name"
    names = named_by_label({node: own.pop(naming_key, node) for node, own in graph.nodes(data=True)}, listed.notes)
    listed.nodes = list(names.values())
    for node, own in graph.nodes(data=True):
        listed.describe(names[node], own)
    for source, target, own in graph.edges(data=True):
        directed = _is_true(own.pop("is_directed", directed_by_default))
        attributes = {key: value for key, value in own.items() if key not in ("id", "link_key")}
        listed.links.append(Link(names[source], names[target], value_as_weight(attributes), both_ways=not directed))
    return listed


def _is_true(flag: object) -> bool:
    if str(flag).lower() not in ("0", "1", "false", "true"):
        raise InputError(f"directed is {str(flag)[:40]}. Set it to 1 or 0.")
    return str(flag).lower() in ("1", "true")


def _tokens_for_networkx(text: str) -> Iterator[str]:
    """GML alternates keys and values. networkx is strict about both, and is made to keep each link as it is listed."""
    key = None  # whose value comes next
    for token in _TOKEN.findall(text):
        if token in ("\n", "]") or token.startswith("#"):
            yield token
        elif key is None:
            key = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", "_", token).lower()
            yield _RENAMED_KEYS.get(key, key)
        else:
            yield "[ directed 1 multigraph 1" if (key, token) == ("graph", "[") else _value(key, token)
            key = None


def _value(key: str, token: str) -> str:
    """networkx wants words in quotes, INF and NAN in capitals, and 1.0e-05 for 1e-05."""
    if token == "[" or token.startswith('"'):
        return token
    if key in _NAMING_KEYS or not _NUMBER.fullmatch(token):
        return f'"{token}"'
    return re.sub(r"^([+-]?\d+)(?=E)", r"\1.0", token.upper())


_OPENING = re.compile(r"(?is)\A(?:[^{\[]*\s)?graph\s*\[")
FORMAT = GraphFormat("gml", suffixes=(".gml",), recognises=_OPENING.search, read=read)
