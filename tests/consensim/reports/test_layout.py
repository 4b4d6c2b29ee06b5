"""Where the figures and the live page place the agents."""

import networkx
import numpy as np
import pytest
from scipy.spatial.distance import pdist
from support.expected import batch

import consensim
from consensim.reports.geometry import layout

MOST_AGENTS = 6
VISIBLY_APART = 0.1  # in a figure that spans ±1


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_every_small_network_gets_a_place_for_each_agent():
    small = [graph for graph in networkx.graph_atlas_g() if 2 <= len(graph) <= MOST_AGENTS]
    for graph in filter(networkx.is_connected, small):
        pairs = [(str(source), str(target)) for source, target in graph.edges]
        places = np.array(list(layout([str(node) for node in graph], pairs).values()))
        assert np.abs(places).max() <= 1, pairs
        assert pdist(places).min() > VISIBLY_APART, pairs


def test_two_agents_get_a_report():
    result = batch(consensim.Scenario(["a <-> b"], "(s - i)^2", dimension=1), duration=1, out="out", report=True)
    assert "The digraph" in (result.folder / "report.html").read_text()


def test_agents_that_all_start_in_one_place_are_drawn_apart():
    places = layout(["a", "b", "c"], [("a", "b"), ("b", "c"), ("c", "a")], positions=dict.fromkeys("abc", (0, 0)))
    assert pdist(list(places.values())).min() > VISIBLY_APART
