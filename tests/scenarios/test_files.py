"""Files as people save them."""

import re
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.expected import RING, assert_close

import consensim
from scenarios.loading import BUNDLED
from scenarios.tables.datasets import Columns, read_dataset

EDGES = "source,target,delay,loss\nZürich,Köln,0.04,0.05\nKöln,Málaga,0.5,0\nMálaga,Zürich,0,0.2\n"
LINKS = {("Zürich", "Köln"): (0.04, 0.05), ("Köln", "Málaga"): (0.5, 0), ("Málaga", "Zürich"): (0, 0.2)}
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]


def links_of(graph, **common):
    setup = consensim.Scenario(graph, "s1^2", dimension=1, **common)._setup
    return {(link.source, target): (link.faults["delay"], link.faults["loss"]) for link, target in setup.links}


def saved(name, text, encoding="utf-8"):
    Path(name).write_bytes(text.encode(encoding))
    return name


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(
    "text",
    [
        EDGES.replace("\n", "\r\n"),
        EDGES.replace(",", ";").replace(".", ","),
        EDGES.replace(",", "\t"),
        EDGES.replace(",", "  "),
        "Links measured in May\n\n" + EDGES.replace("\nKöln", "\n,,,\n\nKöln"),
        EDGES.replace("source,target,delay", "From,TO, Delay "),
        EDGES.replace("0.04,0.05", "40 ms,5%"),
        EDGES.replace("delay", "delay (ms)").replace("0.04", "40").replace("0.5,", "500,"),
    ],
    ids=["crlf", "semicolons", "tabs", "spaces", "title", "headings", "units", "unit in heading"],
)
def test_edge_lists(text, encoding):
    assert links_of(saved("links.csv", text, encoding)) == LINKS


def test_an_edge_list_without_a_header():
    assert set(links_of(saved("links.txt", "1 2\n2 3\n3 1\n"))) == {("1", "2"), ("2", "3"), ("3", "1")}


def test_a_cyrillic_code_page():
    text = "source,target\nМосква,Казань\nКазань,Самара\nСамара,Москва\n"
    assert ("Москва", "Казань") in links_of(saved("links.csv", text, "cp1251"))


@pytest.mark.parametrize(("name", "write"), [("g.graphml", nx.write_graphml), ("G.GML", nx.write_gml)])
def test_graph_files(name, write):
    write(nx.DiGraph([(*pair, {"delay": delay, "loss": loss}) for pair, (delay, loss) in LINKS.items()]), name)
    assert links_of(name) == LINKS
    write(nx.path_graph(["a", "b"]), name)
    assert set(links_of(name)) == {("a", "b"), ("b", "a")}


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_scenario_files(encoding):
    text = (BUNDLED / "rough-network.toml").read_text().replace("rough-network", "Zürich")
    text = text.replace("[links]", "[Links]").replace("jitter = 0.05", 'Jitter = "50 ms"').replace("\n", "\r\n")
    text = text.replace("seed = ", "seed\N{NO-BREAK SPACE}= ")
    scenario = consensim.Scenario.load(saved("s.toml", text, encoding))
    assert scenario.name == "Zürich"
    assert scenario._setup.agents == consensim.Scenario.load("rough-network")._setup.agents


@given(
    st.integers(1, 4).flatmap(
        lambda width: st.lists(st.lists(st.floats(-1e6, 1e6), min_size=width, max_size=width), min_size=2, max_size=6)
    ),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), (" ", ".")]),
    st.sampled_from(ENCODINGS),
    st.sampled_from(["\n", "\r\n", "\n\n"]),
    st.sampled_from(["", "Readings"]),
)
def test_a_table_reads_back_however_it_is_saved(rows, marks, encoding, line_end, title):
    separator, decimal = marks
    cells = [[f"{value:.4f}" for value in row] for row in rows]
    lines = [separator.join("abcd"[: len(rows[0])]), *(separator.join(row).replace(".", decimal) for row in cells)]
    content = line_end.join([title, *lines]).encode(encoding)
    assert read_dataset("t", content, None, Columns()).data.tolist() == np.array(cells, dtype=float).tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,y\n1,2\n3,\n5,6\n", "row 3, column 2 (y): the cell is empty"),
        ("a,y\n1,2\nn/a,4\n5,6\n", "row 3, column 1 (a): 'n/a' is not a number"),
        ("a,y\n1,2\nnan,4\n5,6\n", "row 3, column 1 (a)"),
        ("a,y\n1,2\n3,4,5\n5,6\n", "row 3, column 3"),
        ("a\ty\n1,234\t2\n3\t4\n5\t6\n", "could be 1234 or 1.234"),
        ("agent,a,y\n1,1,2\n9,3,4\n", "row 3, column agent: there is no agent '9'"),
        ("a,b\n1,2\n3,4\n5,6\n", "no column 'y'"),
        ("a,y\n1,2\n", "no row for agents 2, 3"),
        ("", "empty"),
    ],
)
def test_bad_data_is_placed(text, message):
    with pytest.raises(consensim.InputError, match=r"rows\.csv: .*" + re.escape(message)):
        consensim.Scenario(RING, {"kind": "least-squares", "data": saved("rows.csv", text), "target": "y"})


def test_a_title_with_commas_a_column_of_remarks_and_ids_written_as_floats():
    text = "Prices, in May, by shop, net\nagent,a,note,y\n1.0,1,ok,2\n2.000e+00,1,,4\n3.0,1,late,9\n"
    scenario = consensim.Scenario(RING, {"kind": "least-squares", "data": saved("rows.csv", text), "target": "y"})
    assert [agent.cost.arguments["target"].tolist() for agent in scenario._setup.agents] == [[2], [4], [9]]
    assert "skipped as a title" in scenario.warnings[0]
    assert "column 3 (note) holds no numbers" in scenario.warnings[1]


@pytest.mark.parametrize(("header", "dealt"), [("a", [[1, 4], [2], [3]]), ("a,Agent", [[3], [2, 4], [1]])])
def test_rows_go_to_their_agent_or_in_turn(header, dealt):
    rows = ["1,3", "2,2", "3,1", "4,2"] if "," in header else "1234"
    cost = {"kind": "huber", "data": saved("rows.csv", "\n".join([header, *rows])), "threshold": 9}
    scenario = consensim.Scenario(RING, cost)
    assert [agent.cost.arguments["data"].ravel().tolist() for agent in scenario._setup.agents] == dealt
    assert_close(consensim.check(scenario).optimum, 2.5, 1e-9)


@given(st.sampled_from(["ring", "complete", "random", "geometric"]), st.integers(2, 30), st.integers(0, 99))
def test_generated_graphs_are_strongly_connected_and_repeat(generator, size, seed):
    first, again = (list(links_of({"generator": generator, "size": size}, seed=seed)) for _ in range(2))
    assert first == again
    assert nx.is_strongly_connected(nx.DiGraph(first))
    assert {source for source, _ in first} == {str(number + 1) for number in range(size)}


def test_the_random_generator_follows_degree_and_seed():
    one, other = (links_of({"generator": "random", "size": 50, "degree": 4}, seed=seed) for seed in (0, 1))
    assert len(one) == len(other) == 200
    assert one != other
