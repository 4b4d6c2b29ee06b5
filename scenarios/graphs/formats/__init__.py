"""The formats of graph files. A file's content shows its format, and failing that its name does."""

import re
from typing import NamedTuple

from agent.errors import InputError, suggest
from scenarios.graphs.formats import edge_list, gml, market, matpower, matrix, node_link, pajek
from scenarios.graphs.formats.xml_formats import GEXF, GRAPHML
from scenarios.graphs.listing import GraphFormat, Listing
from scenarios.tables.text import OPENING_CHARACTERS, decode, guess_note

# In the order in which they are asked whether they recognise a file.
FORMATS: dict[str, GraphFormat] = {
    each.name: each
    for each in (
        GRAPHML,
        GEXF,
        market.FORMAT,
        matpower.FORMAT,
        node_link.FORMAT,
        pajek.FORMAT,
        gml.FORMAT,
        matrix.FORMAT,
        edge_list.FORMAT,
    )
}


class _NotRead(NamedTuple):
    """A format that is refused by its name, since some of these would pass for an edge list of another graph."""

    name: str
    fix: str
    opening: str  # a pattern
    suffixes: tuple[str, ...] = ()


_NOT_READ = (
    _NotRead(
        "Graphviz's DOT format",
        "Convert it with Graphviz's gv2gml, or with networkx: write_graphml(nx.nx_pydot.read_dot(...), ...).",
        r"(?is)\A(?>\s|//[^\n]*\n|/\*.*?\*/|#[^\n]*\n)*+(strict\s+)?(di)?graph\b[^\n\[,]*\s*\{",
    ),
    _NotRead(
        "an adjacency list of networkx",
        "Save it with write_edgelist or write_graphml.",
        r"\A#[^\n]*\n# GMT ",
        (".adjlist",),
    ),
    _NotRead(
        "igraph's LGL format",
        "Save it with write_graphml or write_ncol.",
        r"\A(# \S+\n(?:[^\s#,;]+(?: [-+.\deE]+)?\n)++){3}",  # "# name", and then that node's neighbours, three times
        (".lgl",),
    ),
    _NotRead("a GDF or UCINET file", "Export it from Gephi as GEXF or GraphML.", r"(?i)\Anodedef>|\Adl\s+n\s*="),
    _NotRead("a DIMACS file", "Save its links as a table, headed source,target.", r"\A(c\b.*\n)*p \w+ \d+ \d+\s"),
    _NotRead("the Trivial Graph Format", "Export it as GraphML.", r"\A1\b.*\n(\d+\b.*\n)+#\n\d+ \d", (".tgf",)),
    _NotRead("XML, but neither GraphML nor GEXF", "Export the graph as GraphML.", r"\A\s*(<\?xml|<!|<html|<svg)"),
)


def read_graph(name: str, content: bytes, encoding: str | None, chosen: str | None) -> tuple[Listing, list[str]]:
    """What the file lists, and a note where its encoding had to be guessed. `chosen` is graph.format."""
    if chosen is not None and chosen not in FORMATS:
        raise InputError(f"graph.format: unknown format '{chosen}'. {suggest(chosen, FORMATS)}")
    if content.startswith(matrix.NPY):
        return matrix.read_npy(content), []
    text, guessed_encoding = decode(content, encoding)
    known = FORMATS[chosen] if chosen else _recognise(name.lower(), text[:OPENING_CHARACTERS])
    listed = known.read(text) if known else (matrix.read_if_matrix(text) or edge_list.read(text))
    return listed, guess_note(name, guessed_encoding)


def _recognise(name: str, opening: str) -> GraphFormat | None:
    """None for a table, which may be a matrix or an edge list."""
    for known in FORMATS.values():
        if known.recognises(opening):
            return known
    for refused in _NOT_READ:
        if re.search(refused.opening, opening) or name.endswith(refused.suffixes):
            raise InputError(f"this is {refused.name}, which is not read. {refused.fix}")
    return next((known for known in FORMATS.values() if name.endswith(known.suffixes)), None)
