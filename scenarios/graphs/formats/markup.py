"""What the XML formats share."""

import re
from xml.etree import ElementTree

from agent.errors import InputError
from scenarios.graphs.listing import check_counts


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
