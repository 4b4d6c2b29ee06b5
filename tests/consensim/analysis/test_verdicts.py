"""Statuses and their messages."""

import numpy as np
import pytest
from support.expected import CASES, NONCONVEX, RING, assert_close, batch

import consensim


def test_delay_biases_adaptive_and_the_verdict_says_so():
    result = batch("nonconvex", delay=0.2, duration=100)
    assert result.status == "biased"
    assert result.settling_time is None
    assert_close(result.x[-1], [NONCONVEX["euler_step_0_01"][1]["limit"]] * 5, 1e-6)
    assert all(part in result.message for part in ("0.0449", "delay"))


@pytest.mark.slow
def test_the_clearest_bias():
    # ξ/w is (2/3, 4/3, 4/3), so the limit is (−3.75 + 2·1.5 + 2·2.25) / 5.
    assert_close(batch("delay-bias").x[-1], 0.75, 1e-9)
    assert batch("delay-bias", algorithm="robust").status == "converged"


def test_a_slow_approach_is_unsettled_not_biased():
    result = batch(consensim.Scenario(RING, "1e-4 * (s - 5)^2", dimension=1), duration=10)
    assert result.consensus_error < 1e-9
    assert result.status == "unsettled"
    assert "still falling" in result.message


def test_another_basin_is_local():
    result = batch(consensim.Scenario(RING, "(s^2 - 1)^2 / 4 + s / 10", x0=[1]), duration=20)
    roots = np.sort(np.roots([1, 0, -1, 0.1]))
    assert result.status == "local"
    assert_close([result.optimum[0], result.estimate[0]], roots[[0, 2]], 1e-8)


def test_a_small_basin_beside_a_kink_is_local():
    cost = "min(abs(s) + s^2, 5.99 + 4 * (s - 2)^2 + 4 * abs(s - 2)^3)"
    result = batch(consensim.Scenario(RING, cost, x0=[2.001]), duration=5)
    assert result.status == "local"
    assert_close([result.optimum[0], result.estimate[0]], [0, 2], 1e-7)


@pytest.mark.parametrize("start", [-1.5, 1.5])
def test_either_of_two_equal_minimisers_counts(start):
    result = batch(consensim.Scenario(RING, "(s^2 - 1)^2 / 4", x0=[start]), duration=20)
    assert result.status == "converged"
    assert_close(result.optimum, np.sign(start), 1e-9)


def test_a_blow_up_stops_at_once():
    result = batch("nonconvex", step=0.5)
    assert result.status == "diverged"
    assert result.summary["steps"] < 10
    assert all(part in result.message for part in ("agent", "t = "))


def test_a_split_network_is_named():
    result = batch("nonconvex", {"events": [{"crash": 3, "at": 1}]}, algorithm="robust", duration=5)
    assert "no longer strongly connected: agent 4 cannot be reached" in result.message
    assert result.summary["agents"]["3"]["x"] is None


@pytest.mark.parametrize("cost", ["-s1^2", "s1", "exp(-s1)", "log(1 + exp(s1))"])
def test_a_cost_without_a_minimiser_is_said_to_have_none(cost):
    result = batch(consensim.Scenario(RING, cost, x0=[1]), duration=1)
    assert result.summary["optimum"] is None
    assert "no minimiser" in result.message


@pytest.mark.parametrize("faults", [{"loss": 0.1}, {"jitter": 0.01}, {"events": [{"crash": 1, "at": 1, "until": 2}]}])
def test_no_limit_is_predicted_where_the_closed_form_does_not_apply(faults):
    assert consensim.check("nonconvex", faults, delay=0.1).predicted_limit is None


@pytest.mark.parametrize(
    ("case", "settings", "status", "words"),
    [
        ("stamp", {}, "unsettled", "the columns stamp and rain"),
        ("stamp4", {"algorithm": "robust"}, "unsettled", "the columns t and one"),
        ("income", {"algorithm": "robust"}, "unsettled", "the columns gdp and rate"),
        ("cubic", {"duration": 10}, "local", "no minimiser"),
        ("quasi", {}, "unsettled", "the column f2 separates the classes"),
        ("valley", {"algorithm": "newton"}, "converged", "nearest minimiser"),
        ("median", {}, "unsettled", "kink"),
        ("kinked", {}, "unsettled", "kink"),
        ("barrier", {}, "diverged", "Agent 4 left the domain of its cost at t = 0.32"),
    ],
)
def test_hard_cases(case, settings, status, words):
    result = batch(CASES / f"answers/{case}.toml", {"duration": 3, **settings})
    assert result.status == status
    assert words in result.message
    assert "tolerance" not in result.message


def test_the_distance_is_to_the_line_of_minimisers():
    result = batch(CASES / "answers/valley.toml", {"problem.x0": {"uniform": [-5, 5]}}, duration=2)
    assert_close(result.optimality_errors, np.abs(result.x.sum(axis=-1) - 2.5).max(axis=-1) / 2**0.5, 1e-12)
    assert result.summary["optimum_unique"] is False


@pytest.mark.parametrize(("start", "nearest"), [(-3, 2), (2.7, 2.7), (9, 3)])
def test_the_distance_is_to_the_nearest_of_a_stretch_of_minimisers(start, nearest):
    result = batch(
        consensim.Scenario({"generator": "ring", "size": 4}, "abs(s1 - i)", x0=[start]), step=1e-9, duration=1e-9
    )
    assert_close(result.optimum, nearest, 1e-6)


def test_a_crawl_under_delay_is_no_bias():
    scenario = consensim.Scenario(
        RING, "(s1 - 1)^2 + 1e-9 * (s2 - 5)^2", dimension=2, delay=0.1, step=0.05, duration=80
    )
    assert batch(scenario).status == "unsettled"


def test_nothing_converges_on_an_unverified_optimum():
    scenario = consensim.Scenario(RING, lambda s: (np.abs(s).sum(), np.sign(s)), x0=[0] * 11, duration=0.1)
    result = batch(scenario)
    assert (result.summary["optimum_kind"], result.status) == ("unverified", "unsettled")
    assert batch(scenario, {"problem.optimum": [0] * 11}).status == "converged"


def test_links_that_take_turns_are_not_blamed():
    turns = [{"link": link, "down": True, "at": at, "until": at + 1} for at in range(4) for link in [RING[at % 2]]]
    result = batch(consensim.Scenario(RING, "(s - i)^2", dimension=1, events=turns, duration=4))
    assert "connected" not in result.message + batch("turns", duration=1.2).message


@pytest.mark.slow
def test_the_engines_count_alike_when_a_run_diverges():
    runs = [
        consensim.run(CASES / "answers/awk.toml", algorithm="push-diging", seed=4, engine=engine)
        for engine in ("batch", "mqtt")
    ]
    assert [run.status for run in runs] == ["diverged"] * 2
    assert runs[0].summary["links"] == runs[1].summary["links"]
