"""Both engines against independent numbers, and against each other."""

import asyncio

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.expected import (
    NONCONVEX,
    OPTIMUM,
    REFERENCE,
    assert_close,
    final,
    outside,
    random_edges,
    random_quadratics,
)

import consensim

DELAY_CASES = pytest.mark.parametrize("case", NONCONVEX["euler_step_0_01"], ids=["none", "equal", "by link"])


def delayed(case):
    return {"graph.edges": [{"source": a[0], "target": a[-1], "delay": delay} for a, delay in case["delays"].items()]}


def assert_same_run(one, other, tolerance):
    assert one.times.tolist() == other.times.tolist()
    assert one.states.keys() == other.states.keys()
    for name, values in one.states.items():
        assert_close(values, other.states[name], tolerance)
    assert one.summary["links"] == other.summary["links"]


@DELAY_CASES
@pytest.mark.parametrize(("engine", "until"), [("batch", 60), pytest.param("mqtt", 10, marks=pytest.mark.slow)])
def test_states_match_the_reference(case, engine, until):
    states = [state for state in case["states"] if state["time"] <= until]
    for state in states if engine == "batch" else states[-1:]:
        result = consensim.run("nonconvex", delayed(case), engine=engine, duration=state["time"])
        for field in ("x", "v", "sigma", "own_weight"):
            assert_close(final(result.summary, field), state[field], 1e-9)


@DELAY_CASES
def test_check_predicts_the_limit(case):
    check = consensim.check("nonconvex", delayed(case))
    assert_close(check.predicted_limit, case["limit"], 1e-9)
    assert_close(check.optimum, OPTIMUM, 1e-9)
    assert_close(check.left_eigenvector, np.array([2, 4, 3, 1, 1]) / 11, 1e-12)
    assert not check.balanced


@pytest.mark.slow
async def test_five_processes_give_the_reference_on_either_broker(broker_kind):
    result = await asyncio.to_thread(consensim.run, "nonconvex", broker=broker_kind, duration=1)
    (state,) = (state for state in NONCONVEX["euler_step_0_01"][0]["states"] if state["time"] == 1)
    assert_close(final(result.summary, "x"), state["x"], 1e-9)


@pytest.mark.slow
def test_five_processes_reach_the_optimum():
    result = consensim.run("nonconvex")
    assert result.status == "converged"
    assert len(set(final(result.summary, "pid"))) == 5
    assert result.consensus_error < 1e-6
    assert_close(final(result.summary, "x"), [OPTIMUM] * 5, 1e-6)
    assert_close(final(result.summary, "own_weight"), np.array([2, 4, 3, 1, 1]) / 11, 1e-9)
    assert_close(final(result.summary, "x"), NONCONVEX["euler_step_0_01"][0]["states"][-1]["x"], 1e-9)


@pytest.mark.parametrize(("seed", "algorithm"), [(0, "adaptive"), (1, "adaptive"), (2, "robust")])
@pytest.mark.slow
def test_engines_agree_on_random_weighted_digraphs(seed, algorithm):
    random = np.random.default_rng(seed)
    size = int(random.integers(3, 7))
    edges = random_edges(random, size, weight=(0.5, 2), delay=(0, 0.1), jitter=(0, 0.03), loss=(0, 0.3))
    events = [{"crash": 2, "at": 1, "until": 1.5}, {"crash": 1, "at": 2.5}] if algorithm == "robust" else []
    scenario = consensim.Scenario(
        edges, costs=random_quadratics(random, size)[0], dimension=2, x0={"uniform": [-1, 1]}, events=events,
        algorithm=algorithm, duration=4, seed=seed, burst=2, settings={"algorithm.patience": 0.3},
    )  # fmt: skip
    batch = consensim.run(scenario, engine="batch")
    assert batch.summary["steps"] == 400
    assert_same_run(consensim.run(scenario), batch, 1e-9)


@pytest.mark.slow
def test_rough_network_repeats_on_both_engines_and_follows_the_seed():
    first, again, other = (consensim.run("rough-network", engine="batch", duration=45, seed=seed) for seed in (7, 7, 8))
    assert_same_run(first, again, 0)
    assert_same_run(consensim.run("rough-network", duration=45), first, 1e-8)
    assert np.abs(first.x[-1] - other.x[-1]).max() > 1e-4


@pytest.mark.slow
def test_engines_agree_on_a_blow_up():
    batch, mqtt = (consensim.run("nonconvex", engine=engine, step=0.2) for engine in ("batch", "mqtt"))
    assert batch.status == mqtt.status == "diverged"
    assert batch.message == mqtt.message
    np.testing.assert_allclose(mqtt.x, batch.x, rtol=1e-6)


def test_halving_the_step_halves_the_error():
    weights = np.array([[0, 0, 1.5], [1, 0, 0], [0.5, 2, 0]])
    laplacian, centres, x0 = np.diag(weights.sum(1)) - weights, np.array([1.0, 2, 3]), np.array([0.5, -1, 2])

    def slope(_, state):
        x, v, sigma, w = state[:3], state[3:6], state[6:9], state[9:].reshape(3, 3)
        e = laplacian @ x
        pull = (sigma + e**2) * e
        return [*(-np.tanh(x - centres) / np.diag(w) - pull - laplacian @ v), *pull, *e**2, *(-laplacian @ w).ravel()]

    exact = solve_ivp(slope, (0, 1), [*x0, 0, 0, 0, 1, 1, 1, *np.eye(3).ravel()], rtol=1e-11, atol=1e-12).y[:3, -1]
    edges = [(j + 1, i + 1, weights[i, j]) for i, j in zip(*np.nonzero(weights), strict=True)]
    scenario = consensim.Scenario(edges, "log(cosh(s1 - i))", x0=dict(enumerate(x0, start=1)), duration=1)
    steps = (0.001, 0.0005, 0.00025)
    errors = [np.abs(consensim.run(scenario, engine="batch", step=h).x[-1, :, 0] - exact).max() for h in steps]
    assert_close(np.divide(errors[:-1], errors[1:]), 2, 0.05)


@pytest.mark.slow
def test_sensors_reach_their_optimum():
    result = consensim.run(outside("scenarios/sensors.toml"), engine="batch")
    assert_close(result.x[-1], [REFERENCE["sensors"]["optimum"]] * 5, 1e-5)


def test_huber_meets_the_papers_claim():
    result = consensim.run("huber", engine="batch")
    assert result.status == "converged"
    assert_close(result.x[-1], [[1, 2, 3]] * 5, 0.02)


@pytest.mark.slow
def test_testbed_reaches_the_ridge_solution():
    result = consensim.run(
        outside("scenarios/testbed.toml"), engine="batch", algorithm="newton", step=0.05, until_settled=True
    )
    assert result.status == "converged"
    assert np.linalg.norm(result.x[-1] - REFERENCE["testbed"]["optimum"], axis=1).max() < 1e-4


@pytest.mark.slow
def test_testbed_over_mqtt_gives_the_batch_numbers():
    scenario = consensim.Scenario.load(outside("scenarios/testbed.toml")).replace(duration=0.6)
    assert_same_run(consensim.run(scenario), consensim.run(scenario, engine="batch"), 1e-9)
