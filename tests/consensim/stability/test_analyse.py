"""Rates and margins, against matrices derived on paper."""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from causes_and_rates import RING as CHORDED_RING
from causes_and_rates import analysed
from support.commands import cli_json, consensim_cli
from support.expected import CASES, RING, ROOT, assert_close

import consensim
from consensim.dynamics import spectrum

BOWLS = consensim.Scenario(CHORDED_RING, "i * (s - i)^2", dimension=1, duration=5)
PAIR = consensim.Scenario(["a <-> b"], x0={"a": [0], "b": [1]}, step=0.05, duration=10)
SLOW_GROWTH = CASES / "verdicts/slow-growth.toml"


def last_stable_delay(gain, step):
    """Of e(k + 1) = e(k) − h·gain·e(k − d), by Levin and May (1976), in seconds."""
    return step * math.ceil((math.pi / (2 * math.asin(step * gain / 2)) - 1) / 2 - 1)


@pytest.mark.parametrize(
    ("links", "expected"),
    [
        ({}, {"rate": 1.196363, "step_limit": 0.740536, "delay_margin": None}),
        ({"delay": 0.2}, {"rate": 1.055738, "delay_margin": None}),
        ({"delay": 0.2, "self_delay": True}, {"rate": 1.356935, "delay_margin": 0.46}),
    ],
)
def test_consensus_on_the_papers_digraph(links, expected):
    found = consensim.analyse("nonconvex", links, algorithm="consensus", duration=5)
    assert (found.kind, found.stable) == ("linearised", True)
    assert {key: found.summary[key] for key in expected} == pytest.approx(expected, abs=1e-6)
    assert found.measured_rate == pytest.approx(found.rate, rel=0.02)
    assert found.graph["lambda2"] == pytest.approx(1.190983, abs=1e-6)


@pytest.mark.slow
def test_example_1_and_its_flow():
    found = consensim.analyse("nonconvex", duration=5)
    assert (found.rate, found.frequency) == pytest.approx((0.264854, 1.53668), abs=5e-6)
    assert found.continuous["method"] == "flow"
    assert_close(found.continuous["x"]["1"], [2.39511854, 3.98546491], 1e-7)
    assert found.continuous["step_error"] >= math.dist([2.39524347, 3.9831101], [2.39511854, 3.98546491])


def test_the_limit_and_the_best_step_size_of_gradient_tracking():
    found = consensim.analyse(BOWLS, vary={"algorithm.alpha": (0.001, 0.1)}, algorithm="gradient-tracking")
    assert (found.factor, found.limit, found.best) == pytest.approx((0.939888, 0.046272, 0.028586), abs=1e-6)
    assert math.exp(-0.01 * found.best_rate) == pytest.approx(0.825939, abs=1e-6)
    assert (found.step_limit, found.continuous) == (None, None)


@pytest.mark.parametrize(("algorithm", "modes"), [("admm", 0), ("gradient-tracking", 3)])
def test_the_neutral_modes_that_move_x(algorithm, modes):
    scenario = BOWLS.replace({"problem.cost": "i * norm(s - i)^2", "problem.dimension": 3}, algorithm=algorithm)
    assert consensim.analyse(scenario).neutral_modes == modes


@pytest.mark.slow
def test_an_unstable_rest_point_is_carried_over_from_a_stable_one():
    found = consensim.analyse(SLOW_GROWTH, duration=10)
    assert (found.kind, found.stable) == ("linearised", False)
    assert (found.rate, found.measured_rate) == pytest.approx((-0.09605, -0.09605), abs=1e-5)
    assert found.delay_margin == pytest.approx(last_stable_delay(3, 0.01))


def test_delays_that_differ_by_link():
    edges = [{"source": "a", "target": "b", "delay": 0.1}, {"source": "b", "target": "a", "delay": 0.35}]
    polynomial = np.polysub(np.polymul(np.poly([0.95, 0.95]), [1, *[0] * 9]), [0.05**2])  # (λ − 1 + h)² λ⁹ = h²
    second_largest = sorted(np.abs(np.roots(polynomial)))[-2]
    assert consensim.analyse(PAIR, {"graph.edges": edges}).factor == pytest.approx(second_largest, abs=1e-8)


def test_a_slow_body_sets_the_rate():
    assert consensim.analyse(PAIR, plant={"kind": "integrator", "gain": 0.5}).factor == pytest.approx(1 - 0.05 * 0.5)


def test_an_agent_that_has_gone_for_good_is_left_out():
    triangle = consensim.Scenario(["a <-> b", "b <-> c", "c <-> a"], x0={"uniform": [0, 1]}, dimension=1, duration=5)
    found = consensim.analyse(triangle, {"events": [{"crash": "c", "at": 1}, {"crash": "a", "at": 99}]})
    assert found.factor == pytest.approx(1 - 0.01)  # a and b go to the last frame of c, by its one link


def test_a_plugin_with_momentum():
    @consensim.register_algorithm
    class Heavy(consensim.Algorithm):
        name, shared = "heavy", ("x",)

        def start(self, step):
            return {"x": self.me.x0, "speed": 0 * self.me.x0}

        def step(self, state, inbox):
            force = -inbox.gap("x") - state["speed"]
            return {"x": state["x"] + self.me.h * state["speed"], "speed": state["speed"] + self.me.h * force}

    found = consensim.analyse(PAIR, algorithm="heavy")
    eigenvalue = 1 + 0.05 * complex(-0.5, math.sqrt(7) / 2)  # of μ² + μ + 2 = 0
    assert (found.factor, found.frequency) == pytest.approx((abs(eigenvalue), np.angle(eigenvalue) / 0.05))
    assert (found.step_limit, found.continuous["method"]) == (pytest.approx(0.5), "flow")


def test_the_sparse_solver_agrees_with_the_dense_one(monkeypatch):
    scenario = BOWLS.replace(algorithm="gradient-tracking", delay=0.05)
    dense = consensim.analyse(scenario)
    monkeypatch.setattr(spectrum, "DENSE", 0)
    sparse = consensim.analyse(scenario)
    assert (dense.context["are_all_eigenvalues"], sparse.context["are_all_eigenvalues"]) == (True, False)
    assert (sparse.rate, sparse.delay_margin) == pytest.approx((dense.rate, dense.delay_margin), rel=1e-6)


@pytest.mark.slow
def test_the_flow_of_many_agents_is_the_matrix_exponential():
    from scipy.linalg import expm

    starts = np.random.default_rng(0).normal(size=(70, 3))
    x0 = dict(enumerate(starts, start=1))
    found = consensim.analyse(consensim.Scenario({"generator": "complete", "size": 70}, x0=x0, duration=0.05))
    expected = expm(-0.05 * (70 * np.eye(70) - 1)) @ starts
    assert_close(list(found.continuous["x"].values()), expected, 1e-6)


def test_under_delay_a_refined_step_comes_nearer_to_the_exact_solution():
    found = consensim.analyse(PAIR, delay=1, duration=1).continuous
    assert found["method"] == "refined"
    assert_close(found["x"]["b"], math.exp(-1), 2e-4)  # until then, b hears only a's start
    assert found["step_error"] == pytest.approx(math.exp(-1) - 0.95**20, abs=2e-4)


def test_random_links_get_a_measured_rate_with_its_reason():
    found = consensim.analyse(PAIR, dropout=0.5)
    assert (found.kind, found.reason, found.delay_margin) == ("measured", "the links have dropout", None)
    assert found.rate == pytest.approx(-0.5 * math.log(0.9) / 0.05, rel=0.15)


@pytest.mark.slow
def test_a_step_that_switches_is_measured():
    found = consensim.analyse(consensim.Scenario(RING, "(s - i)^2", dimension=1, algorithm="newton", duration=3))
    assert (found.kind, found.stable, found.frequency) == ("measured", True, None)


@pytest.mark.slow
def test_a_crawl_never_rests_and_gets_its_slow_rate():
    found = consensim.analyse(CASES / "verdicts/crawl.toml", duration=1)
    assert (found.kind, found.reason, found.context["eigenvalues"]) == (
        "measured",
        "the agents have not come to rest by t = 200",
        [],
    )
    assert found.rate == pytest.approx(2e-7 / 0.01, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 4, 7, 9, 11])
def test_random_scenarios_against_plain_runs(seed):
    _, is_linearised, error, margin_holds = analysed(seed)
    assert (is_linearised, error < 0.02, margin_holds) == (True, True, True)


@pytest.mark.slow
def test_a_stability_chart_has_its_edge_where_theory_says_and_is_stored_and_drawn():
    PAIR.replace(self_delay=True).save("pair.toml")
    ranges = ("--vary", "delay=0:1.2", "--vary", "run.step=0.05:0.29")
    summary = cli_json("analyze", "pair.toml", *ranges, "--out", "out")
    stored = consensim.load_results("out")
    assert stored.summary == summary
    delays, steps = stored.context["grid"]
    rates = np.reshape(stored.context["rates"], (len(delays), len(steps)))
    expected = [
        [step * math.floor(delay / step + 0.5 + 1e-9) < last_stable_delay(2, step) + 1e-9 for step in steps]
        for delay in delays
    ]
    assert (rates > 0).tolist() == expected
    assert {"stability", "eigenvalues", "kick"} <= {path.stem for path in Path("out/figures").glob("*.svg")}


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ({"algorithm.name": (0, 1)}, "give a key that takes numbers"),
        ({"delay": (1, 1)}, "is not below"),
        ({"delay": ("soon", 1)}, "not a number"),
        ({"delay": [0, 1, 2]}, "its least and its greatest"),
        ({"algorithm.alpha": (0.1, 1)}, "changes nothing"),
        ({"tolerance": (0.1, 1)}, "changes nothing"),
        ({"duration": (1, 2)}, "changes nothing"),
        (dict.fromkeys(("delay", "loss", "step"), (0.1, 0.2)), "two keys at most"),
    ],
)
def test_a_bad_range_is_refused_and_nothing_is_written(vary, words):
    with pytest.raises(consensim.InputError, match=words):
        consensim.analyse(PAIR, vary=vary, under="runs")
    assert not Path("runs").exists()


@pytest.mark.slow
def test_a_system_too_large_for_memory_is_refused():
    done = consensim_cli("analyse", "starter", "--set", 'graph={generator="ring", size=900}', "--set", "agents={}")
    assert (done.returncode, "would not fit into memory" in done.stderr) == (2, True), done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(("criterion", "duration"), [("converged", 2), ("converged", 100), ("stable", 2)])
def test_the_delay_margin_does_not_depend_on_the_length_of_the_run(criterion, duration):
    found = consensim.margin(PAIR, "delay", 0, 1.2, criterion=criterion, self_delay=True, duration=duration, workers=1)
    margin = last_stable_delay(2, 0.05)
    assert found.bracket == pytest.approx((margin, margin + 0.05))
    assert criterion == "converged" or "A run on each side confirms" in found.message


@pytest.mark.slow
def test_a_bias_is_stable_and_does_not_converge():
    bowls = consensim.Scenario([*RING, "1 -> 3"], "(s - i)^2", dimension=1, step=0.05, duration=3)
    converged, stable = (
        consensim.margin(bowls, "delay", 0, 0.1, criterion=each, workers=1) for each in ("converged", "stable")
    )
    assert (converged.margin, converged.beyond["status"], stable.margin) == (0, "biased", 0.1)


def test_a_stored_analysis_of_format_1_opens_whole_and_a_damaged_one_is_refused():
    shutil.copytree(ROOT / "tests/data/analysis-1", "old")
    stored = consensim.load_results("old")
    assert stored.summary == json.loads(Path("old/summary.json").read_text())
    assert stored.figures == ["rate", "eigenvalues", "kick", "laplacian"]
    assert consensim.analyse("old").rate == pytest.approx(stored.rate)
    Path("old/context.json").write_text(json.dumps(stored.context | {"rates": []}))
    with pytest.raises(consensim.InputError, match=r"context\.json is damaged"):
        consensim.load_results("old")


@pytest.mark.parametrize(("step", "factor", "stable"), [(0.5, 0, True), (1, 1, False), (1.5, 2, False)])
def test_steps_at_which_a_kick_is_gone_at_once_stays_or_doubles(step, factor, stable):
    found = consensim.analyse(PAIR, step=step)
    assert (found.kind, found.factor, found.stable) == ("linearised", pytest.approx(factor, abs=1e-12), stable)
    assert all(found.plot(name).axes for name in found.figures)


@pytest.mark.parametrize("settings", [{"trigger.threshold": 0.001}, {"quantum": 0.001}], ids=str)
def test_a_kick_is_measured_above_what_the_links_can_show(settings):
    found = consensim.analyse(PAIR, settings)
    assert (found.kind, found.factor) == ("measured", pytest.approx(0.9, abs=0.02))
