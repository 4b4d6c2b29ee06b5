"""Attackers, `trimmed-mean`, and the robustness of graphs."""

import itertools

import numpy as np
import pytest
from support.expected import RING, assert_close, batch, random_edges

import consensim

SIX = {"generator": "complete", "size": 6}
STARTS = {agent: [agent] for agent in range(1, 7)}


def attacked(cost=None, sends=100, **keys):
    return consensim.Scenario(SIX, cost, x0=STARTS, events=[{"attack": 6, "sends": sends, "at": 0}], **keys)


def test_trimmed_mean_ends_among_the_honest_minimisers():
    result = batch(attacked("(s - i)^2", algorithm="trimmed-mean"))
    assert_close(result.estimate, 3.5, 0.01)
    assert_close(result.optimum, 3, 1e-9)
    assert [agent["honest"] for agent in result.summary["agents"].values()] == [True] * 5 + [False]
    assert result.optimality_errors[-1] == result.optimality_error < 0.51
    assert "leaves out agent 6" in result.message
    assert "6 (attacker)" in [text.get_text() for text in result.plot("x1").axes[0].get_legend().get_texts()]


def test_with_no_cost_the_honest_agents_agree_within_their_range():
    result = batch(attacked(sends="100 * sin(20 * t)", algorithm="trimmed-mean", duration=1))
    assert result.status == "converged"
    assert 1 <= result.x[:, :5].min() <= result.x[:, :5].max() <= 6  # frame 0 is the attacker's true start


def test_one_step_drops_the_extremes_on_each_side_of_its_own_value():
    starts = {1: [0], 2: [1], 3: [2], 4: [6], 5: [9], 6: [30]}
    result = batch(consensim.Scenario(SIX, x0=starts, algorithm="trimmed-mean", duration=0.01), {"algorithm.trim": 2})
    kept = ([0, 1, 2, 6], [1, 2, 6], [2, 6], [2, 6], [2, 6, 9], [2, 6, 9, 30])
    assert_close(result.x[-1].ravel(), list(map(np.mean, kept)), 1e-14)


def test_no_other_algorithm_withstands_it():
    result = batch(attacked("(s - i)^2", algorithm="robust", duration=5))
    assert result.status != "converged"
    assert "False values came from agent 6" in result.message


def test_a_lie_goes_to_its_listeners_in_its_window_and_spares_frame_0():
    event = {"attack": "a", "sends": "[-x1, t]", "to": "b", "at": 0, "until": 0.03}
    starts = {"a": [1, 2], "b": [0, 0], "c": [0, 0]}
    edges = [("a", "b", 100), ("a", "c", 100)]  # so each step takes on the value that is heard
    result = batch(consensim.Scenario(edges, x0=starts, events=[event], duration=0.05))
    assert_close(result.x[1:, 1], [[1, 2], [-1, 0.01], [-1, 0.02], [1, 2], [1, 2]], 1e-14)
    assert_close(result.x[1:, 2], [[1, 2]] * 5, 1e-14)
    assert result.attackers == []


@pytest.mark.slow
def test_a_margin_over_the_false_value():
    scenario = attacked(sends=0, duration=3, tolerance=1e-3)
    rows = consensim.sweep(scenario, {"events[1].sends": [-5, 20]}, duration=20, workers=1).runs
    assert_close([row["estimate"] for row in rows], [[-5], [20]], 1e-3)
    drifting = attacked("(s - 3)^2", sends=3, algorithm="kia", duration=20, tolerance=1e-3)
    assert consensim.margin(drifting, "events[1].sends", 3, 5, workers=1).margin == 3


def by_every_pair_of_sets(size, edges):
    hears = {agent: {edge["source"] for edge in edges if edge["target"] == agent} for agent in range(1, size + 1)}
    least = size
    for choice in itertools.product(range(3), repeat=size):
        sets = [{agent for agent, which in enumerate(choice, start=1) if which == side} for side in (1, 2)]
        if all(sets):
            least = min(least, max(len(hears[agent] - members) for members in sets for agent in members))
    return least


@pytest.mark.parametrize("seed", range(4))
def test_robustness_against_every_pair_of_sets(seed):
    random = np.random.default_rng(seed)
    pairs = {(edge["source"], edge["target"]) for _ in range(2 + seed) for edge in random_edges(random, 7)}
    edges = [{"source": source, "target": target} for source, target in sorted(pairs)]
    found = consensim.check(consensim.Scenario(edges, x0={"uniform": [0, 1]}, dimension=1, algorithm="trimmed-mean"))
    assert found.robustness == by_every_pair_of_sets(7, edges)
    assert any("-robust" in warning for warning in found.warnings) == (found.robustness < 3)


def test_the_robustness_of_a_large_graph_is_unknown():
    graph = {"generator": "random", "size": 200, "degree": 20}
    found = consensim.check(consensim.Scenario(graph, x0={"uniform": [0, 1]}, dimension=1, algorithm="trimmed-mean"))
    assert found.summary["robustness"] is None
    assert "too large to tell" in found.warnings[0]


@pytest.mark.parametrize(
    ("events", "words"),
    [
        ([{"attack": 9, "sends": 1}], "there is no agent '9'"),
        ([{"attack": 1}], "needs the false value"),
        ([{"attack": 1, "sends": 1, "part": "y"}], r"events\[1\].part: in adaptive, 'y' is not sent"),
        ([{"attack": 1, "sends": 1, "part": "w"}], "has an entry for each id"),
        ([{"attack": 1, "sends": [1, 2, 3]}], r"events\[1\].sends: .* has 3 coordinates, and the part has 2"),
        ([{"attack": 1, "sends": "x3"}], "no 'x3' in dimension 2"),
        ([{"attack": 1, "sends": "-s"}], "unknown name 's'. Write it in the true value x"),
        ([{"attack": 1, "sends": 1, "to": 3}], "agent 3 does not hear agent 1"),
        ([{"crash": 1, "sends": 1}], "belong to attack"),
        ([{"attack": agent, "sends": 1} for agent in (1, 2, 3)], "every agent attacks"),
    ],
)
def test_a_bad_attack(events, words):
    with pytest.raises(consensim.InputError, match=words):
        consensim.Scenario(RING, "norm(s)^2", dimension=2, events=[{"at": 0, **event} for event in events])
