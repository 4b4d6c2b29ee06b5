"""From a scenario's [graph] to a digraph."""

from functools import lru_cache

import numpy as np

from agent.errors import InputError, counted, located, name_agents
from agent.links.effects import link_settings
from scenarios.graphs.digraph import Digraph
from scenarios.graphs.formats import read_graph
from scenarios.graphs.formats.matrix import WHICH_WAY, from_matrix
from scenarios.graphs.generators import generate
from scenarios.graphs.listing import one_way, to_edges, turn
from scenarios.loading import WrittenScenario
from scenarios.schema import Edge, Graph


def build_graph(graph: Graph, written: WrittenScenario, seed: int, *, may_be_led: bool) -> tuple[Digraph, list[str]]:
    """The digraph, and notes on how it was read."""
    _check_form(graph)
    if graph.file is not None:
        with located(f"graph.file: {graph.file}"):
            keys = graph.model_dump_json(exclude_unset=True)
            settings = tuple(map(repr, link_settings().values()))
            return _from_file(graph.file, written.read(graph.file), keys, settings, may_be_led=may_be_led)
    place = "graph" if graph.generator else "graph.edges" if graph.matrix is None else "graph.matrix"
    with located(place):
        if graph.matrix is not None:
            is_rectangular = len(set(map(len, graph.matrix))) == 1
            matrix = np.array(graph.matrix if is_rectangular else [])
            edges, nodes, notes = to_edges(from_matrix(matrix), undirected=graph.undirected)
            notes.remove(WHICH_WAY)  # the key's own definition
        else:
            nodes = graph.nodes
            notes = []
            listed = _generated(graph, seed) if graph.generator else graph.edges or []
            edges = one_way(listed, notes, undirected=graph.undirected)
        digraph = _finish(edges, nodes, graph, notes, may_be_led=may_be_led)
    return digraph, [f"{place}: {note}." for note in notes]


def is_random(graph: Graph) -> bool:
    return graph.generator in ("random", "geometric") and graph.seed is None


def _check_form(graph: Graph) -> None:
    forms = (graph.edges, graph.matrix, graph.file, graph.generator)
    if sum(form is not None for form in forms) != 1:
        raise InputError("graph: give exactly one of edges, matrix, file and generator.")
    if graph.generator is None and (graph.size or graph.degree or graph.seed is not None):
        raise InputError("graph: size, degree and seed belong to a generator. Remove them, or set graph.generator.")
    if graph.format and graph.file is None:
        raise InputError("graph: format belongs to a file. Remove it, or set graph.file.")
    if graph.nodes and (graph.file is not None or graph.matrix is not None):
        raise InputError("graph: nodes belongs to a list of edges. Remove it: a file or a matrix names its own agents.")


def _generated(graph: Graph, seed: int) -> list[Edge]:
    if graph.size is None:
        raise InputError("a generator needs a size. Add one, such as size = 10.")
    pairs = generate(graph.generator or "", graph.size, graph.degree, seed if graph.seed is None else graph.seed)
    return [Edge.model_construct(source=start, target=end) for start, end in pairs]


@lru_cache(maxsize=8)
def _from_file(
    name: str, content: bytes, keys: str, _settings: tuple[str, ...], *, may_be_led: bool
) -> tuple[Digraph, list[str]]:
    """Cached, since a sweep builds the graph for every run. Which columns are read depends on the link settings."""
    graph = Graph.model_validate_json(keys)
    listed, guessed = read_graph(name, content, graph.encoding, graph.format)
    edges, nodes, notes = to_edges(listed, undirected=graph.undirected)
    if graph.transpose and WHICH_WAY in notes:
        notes.remove(WHICH_WAY)
    digraph = _finish(edges, nodes, graph, notes, may_be_led=may_be_led)
    return digraph, guessed + [f"{name}: {note}." for note in notes]


def _finish(edges: list[Edge], nodes: list[str], graph: Graph, notes: list[str], *, may_be_led: bool) -> Digraph:
    edges = list(map(turn, edges)) if graph.transpose else edges
    digraph = Digraph(edges, nodes, largest=bool(graph.component), may_be_led=may_be_led)
    if digraph.lookalikes:
        notes.append(f"{digraph.lookalikes}, and count as two agents")
    if digraph.dropped:
        links = counted(len(edges) - len(digraph.edges), "link")
        notes.append(
            f"the largest strongly connected part was kept, which drops {counted(len(digraph.dropped), 'agent')} "
            f"and {links}: {name_agents(digraph.dropped)}"
        )
    return digraph
