"""From a scenario's [graph] to a digraph."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from agent.errors import InputError, counted, located, name_agents
from agent.links.effects import link_settings
from scenarios.graphs.coordinates import NOWHERE, Coordinates
from scenarios.graphs.digraph import Digraph
from scenarios.graphs.formats import read_graph
from scenarios.graphs.formats.matrix import WHICH_WAY, from_matrix
from scenarios.graphs.generators import generate
from scenarios.graphs.link_table import LinkTable
from scenarios.graphs.listing import one_way, to_edges, turn
from scenarios.loading import WrittenScenario
from scenarios.places.places import Places
from scenarios.places.radio import links_within_range, refuse_gap, without_those_out_of_range
from scenarios.schema import CheckedScenario, Edge, Graph
from scenarios.tables.table import TableUse


class _Listed(NamedTuple):
    """What a scenario's own form of graph gives, before any range applies."""

    edges: list[Edge] | None  # None where the range alone gives the links
    nodes: list[str]
    notes: list[str]
    place: str  # what errors call it
    label: str  # and what notes call it
    places: Coordinates = NOWHERE
    guesses: tuple[str, ...] = ()
    use: TableUse | None = None


def build_graph(
    checked: CheckedScenario, written: WrittenScenario, *, may_be_led: bool
) -> tuple[Digraph, Places, list[str]]:
    """Gives the digraph, where its agents are, and notes on how both were read."""
    graph = checked.graph
    _check_form(checked)
    listed = _list(graph, written, checked.seed)
    notes = list(listed.notes)
    places = Places(checked, written, listed.places)
    edges = list(map(turn, listed.edges)) if graph.transpose and listed.edges else listed.edges
    nodes = [*listed.nodes, *(places.table.points or checked.agents)] if edges is None else listed.nodes
    with located(listed.place):
        links = LinkTable.of_edges(edges or [], nodes)
    ids = links.ids
    places.refuse_strangers(ids)
    if places.has_a_range or graph.positions is not None or places.paths:
        places.require_all(ids, "graph.positions" if graph.positions is not None else "graph")
    if places.has_a_range:
        places.refuse_doubtful_distances(ids)
        if len(ids) < 2:
            raise InputError("graph: a range needs at least two agents. Give graph.positions, or graph.size.")
        allowed = None if edges is None else links
        links = links_within_range(places, ids) if edges is None else without_those_out_of_range(places, links, notes)
        if not graph.component:
            refuse_gap(places, links, allowed, may_be_led=may_be_led)
    with located(listed.place):
        digraph = _finish(links, graph, notes, may_be_led=may_be_led)
    return digraph, places, [*listed.guesses, *(f"{listed.label}: {note}." for note in notes), *places.notes]


def _list(graph: Graph, written: WrittenScenario, seed: int) -> _Listed:
    if graph.file is not None:
        with located(f"graph.file: {graph.file}"):
            keys = graph.model_dump_json(include={"encoding", "format", "undirected", "transpose", "units"})
            listed = _from_file(graph.file, written.read(graph.file), keys, tuple(map(repr, link_settings().values())))
            written.note_use(graph.file, listed.use)
            return listed
    place = "graph.edges" if graph.edges is not None else "graph" if graph.matrix is None else "graph.matrix"
    notes: list[str] = []
    with located(place):
        if graph.matrix is not None:
            is_rectangular = len(set(map(len, graph.matrix))) == 1
            matrix = np.array(graph.matrix if is_rectangular else [])
            edges, nodes, notes = to_edges(from_matrix(matrix), undirected=graph.undirected)
            notes.remove(WHICH_WAY)  # the key's own definition
            return _Listed(edges, nodes, notes, place, place)
        if graph.generator is None and graph.edges is None:
            return _Listed(None, [*graph.nodes, *map(str, range(1, (graph.size or 0) + 1))], notes, place, place)
        given = _generated(graph, seed) if graph.generator else graph.edges or []
        return _Listed(one_way(given, notes, undirected=graph.undirected), graph.nodes, notes, place, place)


def is_random(graph: Graph) -> bool:
    return graph.generator in ("random", "geometric") and graph.seed is None


def _check_form(checked: CheckedScenario) -> None:
    graph = checked.graph
    forms = (graph.edges, graph.matrix, graph.file, graph.generator)
    count = sum(form is not None for form in forms)
    if count > 1 or not (count or checked.has_a_range):
        raise InputError("graph: give exactly one of edges, matrix, file and generator, or else a range.")
    if not count and (graph.undirected or graph.transpose):
        raise InputError("graph: the ranges alone say which way each link runs. Remove undirected and transpose.")
    if graph.generator is None and ((graph.size and count) or graph.degree or graph.seed is not None):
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
def _from_file(name: str, content: bytes, keys: str, _settings: tuple[str, ...]) -> _Listed:
    """Cached, since a sweep builds the graph for every run. Which columns are read depends on the link settings."""
    graph = Graph.model_validate_json(keys)
    listed, guessed = read_graph(name, content, graph.encoding, graph.format)
    edges, nodes, notes = to_edges(listed, undirected=graph.undirected, units=graph.units)
    if graph.transpose and WHICH_WAY in notes:
        notes.remove(WHICH_WAY)
    use = listed.use and listed.use._replace(encoding=graph.encoding)
    return _Listed(edges, nodes, notes, f"graph.file: {name}", name, listed.places, tuple(guessed), use)


def _finish(links: LinkTable, graph: Graph, notes: list[str], *, may_be_led: bool) -> Digraph:
    digraph = Digraph(links, largest=bool(graph.component), may_be_led=may_be_led)
    if digraph.lookalikes:
        notes.append(f"{digraph.lookalikes}, and count as two agents")
    if digraph.dropped:
        dropped_links = counted(len(links) - len(digraph.links), "link")
        notes.append(
            f"the largest strongly connected part was kept, which drops {counted(len(digraph.dropped), 'agent')} "
            f"and {dropped_links}: {name_agents(digraph.dropped)}"
        )
    return digraph
