"""Agents that leave, and graphs that switch, under default settings."""

import math

import numpy as np
import pytest
from support.expected import CASES, RING, ROOT, assert_close, batch, final

import consensim

pytestmark = pytest.mark.slow
STORED = ROOT / "tests/data/release-0.2"


def case(name):
    return CASES / f"answers/{name}.toml"


@pytest.mark.parametrize("algorithm", ["newton", "robust"])
def test_a_neighbour_that_is_gone_for_good_is_dropped(algorithm):
    settings = {"algorithm": "robust", "step": 0.05, "duration": 120} if algorithm == "robust" else {}
    result = batch(case("gone-for-good"), settings)
    assert result.status == "converged"
    assert_close(result.estimate, [14 / 3], 1e-4)


def test_with_no_end_to_their_patience_the_agents_keep_its_cost():
    result = batch(case("gone-for-good"), {"algorithm.patience": "never"})
    assert result.status == "biased"
    assert_close(result.estimate, [7.5], 1e-6)


def test_agents_that_are_yet_to_drop_a_link_are_not_called_biased():
    result = batch(case("gone-for-good"), duration=15)
    assert result.status == "unsettled"
    assert "dropped only after 10 s." in result.message


@pytest.mark.parametrize(
    ("settings", "seconds"),
    [
        ({}, 10),
        ({"step": 0.1}, 100),
        ({"delay": 1}, 10),
        ({"delay": 5}, 20),
        ({"algorithm.patience": 3, "delay": 1}, 3),
        ({"algorithm.patience": "never"}, math.inf),
        ({"problem.plant.kind": "integrator", "graph.range": 9, "problem.x0": [0, 0], "problem.dimension": 2}, 1),
    ],
)
def test_the_default_patience_follows_the_step_and_the_links(settings, seconds):
    scenario = consensim.Scenario(RING, "(s1 - i)^2", dimension=1, algorithm="newton").replace(settings)
    assert scenario._setup.patience == pytest.approx(seconds)


def test_outages_that_outlast_the_patience_make_it_grow():
    events = [{"link": "1 -> 2", "down": True, "at": 1, "until": 1.8, "every": 1}]
    scenario = consensim.Scenario(RING, "(s - i)^2", dimension=1, events=events, algorithm="newton", duration=20)
    assert_close(batch(scenario, {"algorithm.patience": 0.1}).x[-1], 2, 1e-6)


def test_a_split_that_outlasts_the_patience_does_not_throw_robust_off():
    """Left wound up, v throws the agents over a hundred from the optimum when the link comes back."""
    events = [{"link": "2 -> 3", "down": True, "at": 1, "until": 20}]
    settings = {"events": events, "algorithm.patience": 10}
    result = batch("nonconvex", settings, algorithm="robust", step=0.02, duration=50)
    assert result.status == "converged"
    assert result.summary["peak_error"] < 30


def test_a_stored_folder_repeats_with_the_patience_that_it_ran_with():
    stored = consensim.load_results(STORED / "run")
    np.testing.assert_allclose(batch(STORED / "run").x, stored.x, atol=1e-9)
    assert_close(batch(STORED / "run", {"algorithm.patience": 10}).estimate, [2.5], 1e-6)


@pytest.mark.parametrize("algorithm", ["push-pull", "push-diging"])
@pytest.mark.parametrize("settings", [{}, {"events": [], "dropout": 0.3}], ids=["schedule", "dropout"])
def test_push_methods_divide_by_the_links_that_are_present(algorithm, settings):
    result = batch(case("switching"), {"algorithm.name": algorithm, **settings}, duration=20)
    assert result.status == "converged"
    assert_close(result.estimate, [2.5], 1e-4)


@pytest.mark.parametrize("algorithm", ["asy-sonata", "newton"])
def test_methods_on_running_sums_stay_exact_on_a_switching_graph(algorithm):
    assert_close(batch(case("switching"), {"algorithm": {"name": algorithm}}, duration=30).x[-1], 2.5, 1e-4)


def test_demand_does_not_vanish_with_its_controller():
    """The two generators meet 60 at the price 42, and only their own 30 at 22."""
    result = batch(case("dead-controller"))
    assert result.status != "converged"
    assert_close(result.optimum, [42], 1e-9)
    assert_close(result.summary["shortfall"], 30, 1e-4)
    assert "The shortfall of supply is 30" in result.message


def test_outputs_and_their_cost_come_from_the_same_point():
    summary = batch(case("slow-plants")).summary
    assert_close(final(summary, "output").ravel(), [40, 20, 0], 1e-6)
    assert summary["total_cost"] == pytest.approx(1320)


@pytest.mark.parametrize(
    ("name", "settings"),
    [("switching", {"duration": 2}), ("gone-for-good", {"step": 0.1, "algorithm.patience": 3}), ("moving-dropout", {})],
)
def test_both_engines_give_the_same_numbers(name, settings):
    over_mqtt = consensim.run(case(name), settings)
    in_a_batch = batch(case(name), settings)
    np.testing.assert_allclose(over_mqtt.x, in_a_batch.x, atol=1e-9)
    assert over_mqtt.summary["links"] == in_a_batch.summary["links"]
