"""Positions, ranges and traffic."""

import gc
import itertools
import math
from pathlib import Path

import networkx
import numpy as np
import pytest
from support.expected import batch

import consensim

TABLE = "id,x,y\na,0,0\nb,1500,0\nc,1500,2000.5\n"
POINTS = {"a": (0, 0), "b": (1500, 0), "c": (1500, 2000.5)}


def field(table=TABLE, graph=None, encoding="utf-8", **common):
    Path("places.csv").write_text(table, encoding)
    return consensim.Scenario(
        {"positions": "places.csv", **({"range": 2100} if graph is None else graph)}, **{"x0": [0], **common}
    )


@pytest.mark.parametrize(
    ("table", "encoding"),
    [
        (TABLE, "utf-16"),
        ("Node;X (km);Y [m]\na;0;0\nb;1,5;0\nc;1,5;2000,5\n", "cp1252"),
        ("north_m\teast_m\tsensor id\tbattery\n0\t0\ta\t1\n0\t1500\tb\t1\n2000.5\t1500\tc\t1\n", "utf-8-sig"),
        (",x,y\na,0,0\nb,1500,0\nc,1500,2000.5\n", "utf-8"),
        ("a 0 0\nb 1500 0\nc 1500 2000.5\n", "utf-8"),
    ],
)
def test_a_table_in_any_form(table, encoding):
    assert field(table, encoding=encoding)._setup.motion.starts == POINTS


@pytest.mark.parametrize("write", ["graphml", "gml", "gexf", "pajek", None])
def test_coordinates_in_graph_files(write):
    graph = networkx.cycle_graph("abc")
    for name, (x, y) in POINTS.items():
        graph.nodes[name].update(
            {"viz": {"position": {"x": x, "y": y, "z": 0}}} if write == "gexf" else {"x": x, "y": y}
        )
    if write:
        getattr(networkx, f"write_{write}")(graph, f"graph.{write}")
    setup = consensim.Scenario(f"graph.{write}" if write else graph, x0=[0], range=2100)._setup
    assert {name: point[:2] for name, point in setup.motion.starts.items()} == POINTS
    assert setup.graph.pairs == {("a", "b"), ("b", "a"), ("b", "c"), ("c", "b")}


@pytest.mark.parametrize("seed", range(5))
def test_unequal_ranges_give_the_links_of_brute_force_and_the_least_range_is_that_of_a_spanning_tree(seed):
    random = np.random.default_rng(seed)
    points = {str(agent): point.tolist() for agent, point in enumerate(random.uniform(size=(25, 3)))}
    ranges = dict(zip(points, random.uniform(0.6, 0.9, 25).tolist(), strict=True))
    own = {f"agents.{name}.range": reach for name, reach in ranges.items()}
    distances = {
        (one, other): math.dist(points[one], points[other]) for one, other in itertools.permutations(points, 2)
    }
    scenario = consensim.Scenario({"positions": points}, x0=[0], settings=own)
    assert scenario._setup.graph.pairs == {pair for pair, distance in distances.items() if distance <= ranges[pair[0]]}
    tree = networkx.minimum_spanning_tree(
        networkx.Graph([(*pair, {"weight": length}) for pair, length in distances.items()])
    )
    with pytest.raises(consensim.InputError, match="smallest range") as caught:
        consensim.Scenario({"positions": points, "range": 0.05}, x0=[0])
    advised = float(str(caught.value).split()[-1].rstrip("."))
    assert 0 <= advised - max(length for *_, length in tree.edges(data="weight")) < 1e-4


def test_distances_on_the_globe_cross_the_date_line():
    scenario = field("id,lat,lon\na,0,179.5\nb,0,-179.5\n", {"range": "120 km"}, delay="d / 1e6")
    assert consensim.check(scenario).link_settings[0]["delay"] == pytest.approx(2 * math.pi * 6371008.8 / 360 / 1e6)


def test_the_margin_is_the_smallest_range_that_connects():
    margin = consensim.margin(
        field(x0={"a": [1], "b": [2], "c": [3]}), "graph.range", 1000, 3000, resolution=10, workers=1
    )
    assert margin.bracket == (2010, 2000)
    assert "unconnected" in margin.message


@pytest.mark.parametrize(
    ("table", "graph", "words"),
    [
        (TABLE + "a,1,1\n", None, "row 5.*agent a has a position already"),
        (TABLE + ",1,1\n", None, "row 5.*empty"),
        (TABLE, {"edges": ["a <-> b"]}, "there is no agent 'c'"),
        (TABLE, {"edges": ["a <-> b", "b <-> c", "c <-> d"]}, "none for agent d"),
        ("id,lat,lon\na,91,0\nb,0,0\n", None, "row 2.*latitude 91 is out of range"),
        ("id,x (yd),y\na,0,0\nb,1,1\n", None, "unit 'yd'"),
        ("id,x\na,0\nb,1\n", None, "needs the columns"),
        (TABLE, {"range": 1600}, "smallest range that would do for all is 2001"),
        (TABLE, {"range": 1600, "edges": ["a <-> b", "a <-> c"]}, "for all is 2501"),
    ],
)
def test_bad_places(table, graph, words):
    with pytest.raises(consensim.InputError, match=words):
        field(table, graph)


def test_a_distance_needs_positions():
    with pytest.raises(consensim.InputError, match="d: it needs every agent's place"):
        consensim.Scenario.load("nonconvex", delay="0.01 * d")


def test_a_frame_counts_once_and_a_part_for_one_neighbour_counts_for_each():
    def traffic(result):
        return [(agent["frames_sent"], agent["bytes_sent"]) for agent in result.summary["agents"].values()]

    star = consensim.Scenario({"generator": "star", "size": 4}, "norm(s - i)^2", dimension=2, steps=100, bits=16)
    crash = {"events": [{"crash": 4, "at": 0.5, "until": 0.6}]}
    assert traffic(batch(star, crash, algorithm="dgd")) == [(100, 600)] * 3 + [(90, 540)]
    assert traffic(batch(star, algorithm="admm")) == [(100, 3 * 400)] + [(100, 400)] * 3
    assert consensim.check(star, algorithm="dgd").frame_bytes == 6
    slow = batch(star, algorithm="dgd", bandwidth=48 / 0.035).summary["agents"]["1"]
    assert (slow["frames_sent"], slow["airtime"]) == (25, pytest.approx(25 * 0.035))
    settled = batch(star, algorithm="admm", steps=1000)
    assert settled.summary["agents"]["2"]["bytes_to_settle"] == round(settled.settling_time * 400)


def test_a_link_keeps_its_own_weight_and_delay_when_others_are_left_out():
    positions = {"a": [-9, 0], "b": [0, 0], "c": [1, 0], "d": [2, 0], "e": [3, 0]}
    edges = [
        {"source": "d", "target": "c", "weight": 3, "delay": 0.3},
        {"source": "a", "target": "b", "weight": 9, "delay": 0.9},  # out of range
        {"source": "d", "target": "e", "weight": 5, "delay": 0.5},  # to an agent that nobody hears
        {"source": "c", "target": "b", "weight": 2},
        *("b -> c", "c -> d"),
    ]
    graph = {"edges": edges, "positions": positions, "range": 1.5, "component": "largest"}
    setup = consensim.Scenario(graph, x0=[0], delay=0.1)._setup
    assert setup.graph.dropped == ["a", "e"]
    assert [(link.source, target, link.weight, link.faults["delay"]) for link, target in setup.links] == [
        ("c", "b", 2, 0.1),
        ("b", "c", 1, 0.1),
        ("d", "c", 3, 0.3),
        ("c", "d", 1, 0.1),
    ]


def test_more_links_give_the_garbage_collector_nothing_more_to_walk():
    def tracked_with(reach):
        scenario = consensim.Scenario({"positions": {str(i): [i, 0] for i in range(200)}, "range": reach}, x0=[0])
        gc.collect()
        return len(scenario._setup.graph.links), len(gc.get_objects())

    tracked_with(1)  # which loads the libraries
    (few_links, few_objects), (many_links, many_objects) = tracked_with(1), tracked_with(200)
    assert (few_links, many_links) == (2 * 199, 200 * 199)
    assert many_objects - few_objects < many_links / 100
