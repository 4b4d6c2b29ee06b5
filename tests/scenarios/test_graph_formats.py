"""Networks as other tools save them."""

import json
import re
import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from support.commands import cli_json
from support.expected import CASES, outside, random_edges

import consensim


def scenario(graph, **keys):
    return consensim.Scenario(graph, "s1^2", dimension=1, settings={f"graph.{key}": keys[key] for key in keys})


def links(loaded, setting="weight"):
    return {(link.source, target): link.faults.get(setting, link.weight) for link, target in loaded._setup.links}


def saved(text, name="graph.txt"):
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return name


@pytest.mark.parametrize(
    ("case", "agents", "count", "warning"),
    [
        ("gephi-undirected", "ash elm oak", 6, ""), ("directed-zero", "ash elm oak", 6, ""),
        ("mixed", "ash elm oak", 4, ""), ("two-way-arrow", "1 2", 2, ""), ("float-ids", "1 2", 2, ""),
        ("parallel", "ash elm oak", 4, "1 parallel link"), ("parallel-gml", "ash elm", 2, "1 parallel link"),
        ("same-label", "0 1 2", 4, "go by their ids"),
        ("yed-group", "ash elm oak", 3, "only group others: site"), ("bus-header", "1 2", 2, ""),
        ("fbus", "1 2", 2, "r (2), x (2)"), ("commented-link", "ash elm", 2, "comment"),
        ("nx-default", "ash elm", 2, ""), ("market", "1 2 3", 3, "row i holds"),
        ("matrix4", "1 2 3 4", 4, "row i holds"), ("matrix3", "1 2 3", 3, "row i holds"),
    ],
)  # fmt: skip
def test_cases(case, agents, count, warning):
    loaded = consensim.Scenario.load(CASES / f"files/{case}.toml")
    assert (loaded.agents, len(links(loaded))) == (agents.split(), count)
    assert [warning in text for text in loaded.warnings] == ([True] if warning else [])


def test_self_loops_and_an_assumed_weight_each_draw_a_warning():
    loaded = consensim.Scenario.load(CASES / "files/zero-and-self.toml")
    assumed, loops = loaded.warnings
    assert (len(links(loaded)), "read as the weight" in assumed, "2 self-loops" in loops) == (2, True, True)


@pytest.mark.parametrize("case", ["delay-ms", "latency", "key-for-all"])
def test_a_delay_in_graphml_is_read_as_in_a_heading(case):
    assert set(links(consensim.Scenario.load(CASES / f"files/{case}.toml"), "delay").values()) == {0.2}


def test_gml_values_are_weights_and_infinities_do_no_harm():
    assert links(consensim.Scenario.load(CASES / "files/value-gml.toml")) == {("0", "1"): 5, ("1", "0"): 1}
    nx.write_gml(nx.Graph([("a", "b", {"capacity": np.inf, "price": np.nan, "delayMs": 5})]), "g.gml")
    assert links(scenario("g.gml"), "delay") == {("a", "b"): 0.005, ("b", "a"): 0.005}
    assert "capacity (1), price (1)" in scenario("g.gml").warnings[0]


def test_an_empty_default_in_graphml():
    key = '<key id="k" for="edge" attr.name="up" attr.type="boolean"><default/></key>'
    assert len(links(scenario(saved(f'<graphml>{key}<graph><edge source="a" target="b"/></graph></graphml>')))) == 2


@pytest.mark.parametrize("header", ["src,dst", "node1,node2", "u,v", "i,j", "From Node,To Node", "upstream,downstream"])
def test_headers(header):
    assert set(links(scenario(saved(f"{header}\n1,2\n2,3\n3,1\n")))) == {("1", "2"), ("2", "3"), ("3", "1")}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("u,v\nv,w\nw,u\n", {"uv": 1, "vw": 1, "wu": 1}),
        ("# Directed graph\n# Nodes: 2 Edges: 2\n# FromNodeId\tToNodeId\n0\t1\n1\t0\n", {"01": 1, "10": 1}),
        ("% asym positive\n% 2 2\n1 2 5\n2 1 7\n", {"12": 5, "21": 7}),
        ("1 2\n2 1\n", {"12": 1, "21": 1}),
        ("1,2,4\n2,3,5\n3,1,6\n", {"12": 4, "23": 5, "31": 6}),
        ("a b 1\na b 2\nb a 0\nb a 1\n", {"ab": 3, "ba": 1}),
        ("a b {'weight': np.float64(2.0)}\nb a {}\n", {"ab": 2, "ba": 1}),
        ("A = [0 2 0; 0 0 3; 4 0 0];", {"21": 2, "32": 3, "13": 4}),
        ("# name: A\n# type: matrix\n 0 2 0\n 0 0 3\n 4 0 0\n", {"21": 2, "32": 3, "13": 4}),
        ("0;0;0;1\n2;0;0;0\n0;3;0;0\n0,5;0;4;0\n", {"41": 1, "12": 2, "23": 3, "14": 0.5, "34": 4}),
        ('"a" "b"\n"a" 0 2\n"b" 3 0\n', {"ba": 2, "ab": 3}),
        (",b,a\na,True,False\nb,False,True\n", {"ba": 1, "ab": 1}),
        ("*Vertices 3\n*Arcs\n1 2 5\n*Edges\n2 3\n*Arcslist\n3 1\n", {"12": 5, "23": 1, "32": 1, "31": 1}),
        ('*vertices 2\n1 "a"\n2 "b"\n*matrix\n0 2\n3 0\n', {"ab": 2, "ba": 3}),
        (
            '{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 0, "target": 1, "value": 2}]}',
            {"ab": 2, "ba": 2},
        ),
        ("%%MatrixMarket matrix coordinate real symmetric\n2 2 1\n2 1 0.5\n", {"12": 0.5, "21": 0.5}),
    ],
)
def test_forms(text, expected):
    assert links(scenario(saved(text))) == {tuple(pair): weight for pair, weight in expected.items()}


def hears(graph):
    return nx.to_numpy_array(graph, nodelist=sorted(graph)).T


def as_frame(graph):
    return pd.DataFrame(hears(graph), sorted(graph), sorted(graph))


def as_bytes(path, write):
    with Path(path).open("wb") as file:
        write(file)


WRITERS = {
    "graphml": nx.write_graphml,
    "gml": nx.write_gml,
    "gexf": nx.write_gexf,
    "pajek": nx.write_pajek,
    "edgelist": nx.write_edgelist,
    "weighted edgelist": nx.write_weighted_edgelist,
    "node-link": lambda graph, path: Path(path).write_text(json.dumps(nx.node_link_data(graph))),
    "pandas edges": lambda graph, path: nx.to_pandas_edgelist(graph).to_csv(path),
    "pandas matrix": lambda graph, path: as_frame(graph).to_csv(path),
    "pandas matrix, no index": lambda graph, path: as_frame(graph).to_csv(path, index=False),
    "savetxt": lambda graph, path: np.savetxt(path, hears(graph)),
    "npy": lambda graph, path: as_bytes(path, lambda file: np.save(file, hears(graph))),
    "dense mtx": lambda graph, path: as_bytes(path, lambda file: scipy.io.mmwrite(file, hears(graph))),
    "sparse mtx": lambda graph, path: as_bytes(
        path, lambda f: scipy.io.mmwrite(f, scipy.sparse.coo_array(hears(graph)))
    ),
}
OBJECTS = [lambda graph: graph, lambda graph: graph.edges(data=True), lambda graph: list(graph.edges(data=True))]
OBJECTS += [hears, as_frame, nx.to_pandas_edgelist, lambda graph: scipy.sparse.csr_array(hears(graph))]
OBJECTS += [lambda graph: {"matrix": hears(graph)}, lambda graph: {"matrix": hears(graph).T, "transpose": True}]


@settings(max_examples=15)
@given(st.integers(3, 12), st.integers(0, 999))
def test_a_random_digraph_reads_back_from_every_format_whatever_the_file_is_called(size, seed):
    edges = random_edges(np.random.default_rng(seed), size, weight=(0.1, 9))
    graph = nx.DiGraph([(edge["source"], edge["target"], {"weight": edge["weight"]}) for edge in edges])
    expected = {(str(source), str(target)): weight for source, target, weight in graph.edges(data="weight")}
    for name, write in WRITERS.items():
        if name != "pandas matrix, no index":
            write(graph, "saved")
            assert links(scenario("saved")) == expected, name
    WRITERS["pandas matrix, no index"](nx.relabel_nodes(graph, lambda node: f"n{node:02}"), "saved")
    assert links(scenario("saved")) == {tuple(f"n{end:0>2}" for end in pair): expected[pair] for pair in expected}
    for convert in OBJECTS:
        assert links(scenario(convert(graph))) == expected


@pytest.mark.parametrize("separator", [";", "\t", "|", " "])
@settings(max_examples=15)
@given(st.lists(st.sampled_from([1, 2, 0.25, 12.5, 2.5e-5]), min_size=4, max_size=6))
def test_decimal_commas_need_no_header(separator, weights):
    ring = {(str(at + 1), str((at + 1) % len(weights) + 1)): weight for at, weight in enumerate(weights)}
    edges = pd.DataFrame([(*ends, weight) for ends, weight in ring.items()])
    for table in (edges, pd.DataFrame(np.roll(np.diag(weights), 1, axis=0))):
        table.to_csv("saved", sep=separator, decimal=",", float_format="%G", header=False, index=False)
        assert links(scenario("saved")) == ring


@pytest.mark.parametrize("name", ["graphml", "gml", "gexf", "pajek", "node-link", "npy", "sparse mtx"])
def test_an_undirected_graph_runs_both_ways_and_its_folder_stands_alone(name):
    Path("input").mkdir()
    WRITERS[name](nx.path_graph([1, 2, 3]), "input/saved")
    consensim.run(scenario("input/saved"), engine="batch", duration=0.1, out="out", report=False)
    shutil.rmtree("input")
    assert set(links(consensim.Scenario.load("out"))) == {("1", "2"), ("2", "1"), ("2", "3"), ("3", "2")}


@pytest.mark.parametrize("name", ["Abilene.graphml", "Geant2012.graphml", "Easynet.gml", "ieee30-lines.csv"])
def test_real_networks_have_networkxs_counts(name):
    path = outside(f"data/real/{name}")
    if name.endswith(".gml"):
        graph = nx.parse_gml(path.read_text().replace("graph [", "graph [ multigraph 1", 1), label="id")
    else:
        graph = (
            nx.read_graphml(path) if "graphml" in name else nx.from_pandas_edgelist(pd.read_csv(path), "fbus", "tbus")
        )
    loaded = scenario(path, undirected=name.endswith(".csv"))
    assert (len(loaded.agents), len(links(loaded))) == (len(graph), 2 * nx.Graph(graph).number_of_edges())


def test_the_ways_out_of_a_graph_that_is_not_connected():
    assert len(links(consensim.Scenario.load(CASES / "files/line-once.toml", {"graph.undirected": True}))) == 4
    assert links(scenario([(1, 2, 3), (2, 1, 3)], undirected=True)) == {("1", "2"): 3, ("2", "1"): 3}
    graph = nx.DiGraph([(1, 2), (2, 1), (2, 3), (3, 4), (4, 5), (5, 3)])
    graph.add_node(9)
    with pytest.raises(consensim.InputError, match=r'graph.component = "largest"'):
        scenario(graph)
    kept = scenario(graph, component="largest")
    assert kept.agents == ["3", "4", "5"]
    assert "drops 3 agents and 3 links: agents 1, 2, 9" in kept.warnings[0]


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ((CASES / "files/line-once.csv").read_text(), {}, "set graph.undirected = true"),
        ((CASES / "files/matrix2.csv").read_text(), {}, 'graph.format = "matrix" or "edges"'),
        ((CASES / "files/graphviz.dot").read_text(), {}, "Graphviz's DOT format, which is not read. Convert"),
        ((CASES / "files/hyperedge.graphml").read_text(), {}, "hyperedges, which are not read"),
        (b"PK\x03\x04\x14\0\x06\0\x08\0\0\0!\0", {}, "xlsx"),
        (b"MATLAB 5.0 MAT-file\0\0", {}, "writematrix"),
        ("0,1,0,1\n1,0,1,0\n0,1,0,1\n", {}, "not square: it has 3 rows and 4 columns"),
        ("id,a,b,c,d\na,0,1,0,1\nb,0,0,1,0\nc,1,0,0,0\n", {}, "not square: the column 'd' has no row"),
        ("0,1\n1,0\n1,1\n", {"format": "matrix"}, "not square"),
        ("0,1,0,0\n0,0,-1,0\n0,0,0,1\n1,0,0,0\n", {}, "row 2, column 3: the entry -1 is negative"),
        ("0,1,0,0\n0,0,1,0\n0,0,0,1\n1,x,0,0\n", {}, "row 4, column 2: 'x' is not a number"),
        ("source,target,delay\na,b,1\na,b,2\nb,a,1\n", {}, "parallel links a -> b differ in their faults"),
        ("source,target,dealy\na,b,1\nb,a,1\n", {}, "Did you mean 'delay'"),
        ("a,b\nb,a\n", {"format": "graphlm"}, "Did you mean 'graphml'"),
        ("%%MatrixMarket matrix array real general\n900000 900000\n1\n", {}, "past the limit of 5,000"),
        ("%%MatrixMarket matrix coordinate real general\n9 9 9000000000\n1 2 1\n", {}, "past the limit of 250,000"),
        ("*Vertices 9000000000\n", {}, "past the limit of 5,000"),
        ("<gexf><graph>" + '<node id="a"/>' * 5001, {}, "past the limit of 5,000"),
        ("0," * 6000 + "0\n", {}, "past the limit of 5,000"),
        ('{"directed": true, "adjacency": []}', {}, "not in node-link form"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_refusal_names_the_true_cause(content, keys, message):
    with pytest.raises(consensim.InputError, match=rf"graph\.txt: .*{re.escape(message)}"):
        scenario(saved(content), **keys)


@pytest.mark.parametrize("size", [3, 4, 5])
@pytest.mark.parametrize("own_weight", [0, 0.5])
@pytest.mark.parametrize("rows", ["in lower case", "in lower case and another order", "numbered", "unnamed"])
def test_a_matrix_headed_a_b_c_is_not_taken_for_links_from_a_to_b(size, own_weight, rows):
    weights = np.roll(np.diag(np.arange(size) + 1.5), 1, axis=0) + own_weight * np.eye(size)
    letters = list("ABCDE"[:size])
    ids = {"numbered": list("01234"[:size]), "unnamed": letters}.get(rows, list("abcde"[:size]))
    frame = pd.DataFrame(weights, index=ids, columns=letters)
    frame[letters[::-1] if "order" in rows else letters].to_csv("a.csv", index=rows != "unnamed")
    assert links(scenario("a.csv")) == {(ids[at], ids[(at + 1) % size]): at + 1.5 for at in range(size)}


@pytest.mark.parametrize("header", [",A,B,weight", ",A,B,C", ",u,v,w"])
def test_three_links_beside_their_row_numbers_are_not_taken_for_a_matrix(header):
    loaded = scenario(saved(f"{header}\n0,1,2,1\n1,2,3,1\n2,3,1,1\n"))
    assert set(links(loaded)) == {("1", "2"), ("2", "3"), ("3", "1")}


def test_labels_that_differ_only_in_case_stay_apart():
    loaded = scenario(saved(",b,A,a\na,3,0,0\nA,0,0,1\nb,0,2,0\n"))
    assert links(loaded) == {("a", "A"): 1, ("A", "b"): 2, ("b", "a"): 3}


def test_check_shows_what_was_understood():
    found = cli_json("check", CASES / "files/delay-ms.toml", "--loss", "5%")
    first = found["link_settings"][0]
    assert {"source": "elm", "target": "ash", "weight": 1, "delay": 0.2, "loss": 0.05}.items() <= first.items()
    assert (found["links"], found["coordinates"]) == (2, ["x1"])


def test_an_event_may_name_both_directions():
    events = [{"link": "1 <-> 2", "down": True, "at": 0.5}]
    result = consensim.run(scenario(["1 <-> 2", "2 <-> 3"]), {"events": events}, engine="batch", duration=1)
    assert [link["lost"] for link in result.summary["links"]] == [50, 50, 0, 0]


@pytest.mark.parametrize("cell", ["NaN", "n/a", "#REF!"])
def test_a_bad_cell_in_a_matrix_is_named(cell):
    Path("a.csv").write_text(f"0,0,0,1\n{cell},0,0,0\n0,1,0,0\n0,0,1,0\n")
    with pytest.raises(consensim.InputError, match="row 2, column 1"):
        consensim.Scenario("a.csv", "s1^2", dimension=1)


def test_an_empty_attribute_draws_a_warning():
    links = '{"source": 1, "target": 2, "weight": null}, {"source": 2, "target": 1, "weight": 2}'
    Path("a.json").write_text(f'{{"directed": true, "links": [{links}]}}')
    assert "'weight' is empty on 1 link" in consensim.Scenario("a.json", "s1^2", dimension=1).warnings[0]


def test_gephis_type_is_read_in_any_letter_case_and_never_guessed():
    text = (CASES / "files/gephi.json").read_text()
    assert consensim.check(scenario(saved(text.replace('"directed"', '" Directed"')))).links == 3
    with pytest.raises(consensim.InputError, match="Did you mean 'directed'"):
        scenario(saved(text.replace('"directed"', '"direced"')))


@pytest.mark.parametrize(("name", "is_noted"), [("d", False), ("Total", True)])
def test_a_last_position_that_holds_the_sums_is_an_agent_and_is_noted_if_it_may_be_a_total(name, is_noted):
    Path("square.csv").write_text(f"id,x,y\na,0,0\nb,10,0\nc,0,10\n{name},10,10\n")
    square = consensim.Scenario({"positions": "square.csv", "range": 11}, dimension=1)
    assert name in square.agents
    assert any("holds the sums" in warning for warning in square.warnings) == is_noted
