"""Where each algorithm ends."""

import numpy as np
import pytest
from cases import PAPER_EDGES, arrival
from support.expected import CASES, NONCONVEX, OPTIMUM, assert_close, batch, random_edges, random_quadratics
from support.hard_cases import HARD_CASES

import consensim

BASELINES = ["kia", "zhu", "li", "frost", "push-pull", "push-diging"]


@pytest.mark.slow
@pytest.mark.parametrize("case", [case for case in HARD_CASES if case.budget < 100], ids=lambda case: case.name)
def test_robust_stays_exact(case):
    result = batch(
        case.base, case.settings, algorithm="robust", duration=2 * case.budget, until_settled=True, tolerance=1e-6
    )
    assert arrival(result) <= case.budget
    assert result.optimality_error < 1e-6
    if case.base == "nonconvex":
        assert_close(result.estimate, NONCONVEX["optimum_without_agent_4"] if "4 gone" in case.name else OPTIMUM, 1e-6)


def test_a_kink_does_not_freeze_robust():
    assert_close(batch(CASES / "answers/kinked.toml", duration=40).x[-1], [[2, 0]] * 4, 0.002)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_robust_on_random_digraphs_with_random_faults(seed):
    random = np.random.default_rng(seed)
    size = int(random.integers(3, 9))
    edges = random_edges(random, size, weight=(0.5, 2), delay=(0, 0.4), jitter=(0, 0.1), loss=(0, 0.5), burst=(1, 5))
    costs, optimum = random_quadratics(random, size)
    events = [
        {"crash": int(random.integers(1, size + 1)), "at": 5, "until": random.uniform(6, 15)},
        {"link": "{source} -> {target}".format(**edges[0]), "down": True, "at": 2, "until": random.uniform(3, 20)},
    ]
    scenario = consensim.Scenario(edges, costs=costs, dimension=2, events=events, x0={"uniform": [-5, 5]})
    result = consensim.run(
        scenario, engine="batch", algorithm="robust", duration=300, step=0.04, seed=seed, until_settled=True
    )
    assert_close(result.x[-1], [optimum] * size, 1e-4)


def test_robust_does_not_stall_on_an_agent_that_is_barely_heard():
    edges = [(1, 2), (2, 1), (2, 3), (3, 1, 0.002)]  # ξ_3 is about 0.001
    scenario = consensim.Scenario(edges, "(s - i^2)^2", dimension=1, algorithm="robust", step=0.02, duration=150)
    assert_close(consensim.run(scenario, engine="batch").x[-1], 14 / 3, 1e-4)


@pytest.mark.slow
def test_robust_survives_a_silence_long_enough_to_drain_w():
    events = [{"link": "2 -> 3", "down": True, "at": 1, "until": 800}]
    result = consensim.run("nonconvex", {"events": events}, engine="batch", algorithm="robust", duration=900, step=0.1)
    assert_close(result.x[-1], [OPTIMUM] * 5, 1e-4)


@pytest.mark.parametrize("name", BASELINES)
def test_where_a_baseline_ends_on_an_unbalanced_digraph(name):
    scenario = consensim.Scenario(
        PAPER_EDGES,
        "norm(s - [i, -i^2 / 5])^2",
        dimension=2,
        algorithm=name,
        duration=200,
        until_settled=True,
        tolerance=1e-6,
    )
    centres = np.array([[i, -(i**2) / 5] for i in range(1, 6)])
    weights = np.array([2, 4, 3, 1, 1]) / 11 if name == "kia" else np.full(5, 0.2)
    result = consensim.run(scenario, engine="batch")
    assert_close(result.x[-1], [weights @ centres] * 5, 1e-6)
    assert result.status == ("biased" if name == "kia" else "converged")


@pytest.mark.parametrize("name", BASELINES)
@pytest.mark.slow
def test_a_baseline_runs_alike_on_both_engines_under_every_fault(name):
    events = [{"crash": 2, "at": 0.2, "until": 0.4}, {"link": "3 -> 1", "down": True, "at": 0.3, "until": 0.5}]
    scenario = consensim.Scenario(
        ["1 -> 2", "2 -> 3", "3 -> 1", "1 -> 3"], "norm(s - [i, 1])^2", dimension=2, events=events,
        algorithm=name, duration=2, delay=0.02, jitter=0.02, loss=0.2, burst=2,
    )  # fmt: skip
    arrays, mqtt = (consensim.run(scenario, engine=engine) for engine in ("batch", "mqtt"))
    assert arrays.summary["steps"] == 200
    assert_close(mqtt.x, arrays.x, 1e-9)
