"""`newton`, and the problems that came with it: sets, L1, dispatch and averaging."""

from pathlib import Path

import numpy as np
import pytest
from cases import PAPER_EDGES
from scipy.optimize import brentq, nnls
from sklearn.linear_model import Lasso
from support.expected import (
    NONCONVEX,
    OPTIMUM,
    RING,
    assert_close,
    batch,
    final,
    outside,
    random_edges,
    random_quadratics,
)
from support.hard_cases import HARD_CASES
from support.needs import needs

import consensim
from scenarios.loading import BUNDLED

SOON = {"algorithm": "newton", "until_settled": True, "run.tolerance": 1e-6}


@pytest.mark.slow
@pytest.mark.parametrize("case", [case for case in HARD_CASES if case.newton_time < 20], ids=lambda case: case.name)
def test_newton_stays_exact(case):
    result = batch(case.base, case.settings, algorithm="newton", duration=max(2, 2 * case.newton_time))
    assert result.status == "converged"
    if case.base == "nonconvex":
        assert_close(result.estimate, NONCONVEX["optimum_without_agent_4"] if "4 gone" in case.name else OPTIMUM, 1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_random_digraphs_with_random_faults(seed):
    random = np.random.default_rng(seed)
    edges = random_edges(random, 6, weight=(0.5, 2), delay=(0, 0.4), jitter=(0, 0.1), loss=(0, 0.5), burst=(1, 5))
    costs, optimum = random_quadratics(random, 6)
    scenario = consensim.Scenario(edges, costs=costs, dimension=2, events=[{"crash": 2, "at": 3, "until": 6}])
    assert_close(batch(scenario, SOON, duration=400, step=0.1).x[-1], [optimum] * 6, 1e-6)


def test_a_cost_without_a_hessian():
    scenario = consensim.Scenario(RING, lambda s: (np.cosh(s - 2).sum(), np.sinh(s - 2)), x0=[0, 1])
    assert_close(batch(scenario, SOON, step=0.1).x[-1], 2, 1e-6)


def test_unscaled_regression():
    table = np.loadtxt(BUNDLED / "data/houses.csv", delimiter=",", skiprows=1)
    exact = np.linalg.lstsq(np.column_stack([table[:, 1:-1], np.ones(len(table))]), table[:, -1])[0]
    result = batch("regression")
    assert result.status == "converged"
    assert_close(result.estimate, exact, 1e-4)


@pytest.mark.parametrize("algorithm", ["adaptive", "li", "robust", "newton"])
def test_lasso_and_non_negative_least_squares(algorithm):
    random = np.random.default_rng(1)
    data = random.normal(size=(30, 4)) / 4
    target = data @ [3, -2, 0, 0.1] + random.normal(size=30) / 10
    scenario = consensim.Scenario(PAPER_EDGES, {"kind": "least-squares", "data": data, "target": target}, x0=[-1] * 4)
    how = {**SOON, "algorithm": algorithm, "step": 0.05, "duration": 300, "run.tolerance": 1e-5}
    lasso = Lasso(0.5 / 30, fit_intercept=False, tol=1e-14).fit(data, target).coef_
    assert 0 < np.count_nonzero(lasso) < 4
    assert_close(batch(scenario, how, l1=0.5).x[-1], [lasso] * 5, 1e-5)
    bounded = batch(scenario, how, constraint={"kind": "box", "lower": 0})
    assert_close(bounded.x[-1], [nnls(data, target)[0]] * 5, 1e-5)
    assert bounded.x.min() == 0  # the starts too


@pytest.mark.parametrize(
    ("constraint", "optimum"),
    [
        ({"kind": "ball", "radius": 2}, [1.03328343, 1.71240339]),
        ({"kind": "halfspace", "normal": [1, 0], "offset": 1}, [1, 3.46497061]),
    ],
)
def test_example_1_in_a_set(constraint, optimum):
    assert_close(batch("nonconvex", SOON, constraint=constraint, loss=0.2).x[-1], [optimum] * 5, 2e-6)


def test_dispatch_meets_the_demand_at_one_price():
    demand, a, b, low, high = np.loadtxt(
        BUNDLED / "data/microgrid.csv", delimiter=",", skiprows=1, usecols=range(1, 6)
    ).T
    price = brentq(lambda s: ((s - b) / np.maximum(2 * a, 1e-9)).clip(low, high).sum() - demand.sum(), 0, 20)
    result = batch("dispatch", step=0.05)
    assert_close(result.x[-1], price, 1e-4)
    assert_close(final(result.summary, "output").sum(), demand.sum(), 1e-2)
    assert {"outputs", "supply"} <= set(result.figures)


def test_the_average_is_that_of_the_starts():
    scenario = consensim.Scenario(RING, {"kind": "average"}, x0={1: [1, 0], 2: [2, 0], 3: [9, 3]})
    assert_close(batch(scenario, SOON, step=0.1).x[-1], [[4, 1]] * 3, 1e-6)


@pytest.mark.parametrize("name", ["backbone", "grid"])
@pytest.mark.slow
def test_real_problems_on_both_engines(name):
    needs("mosquitto")
    scenario = consensim.Scenario.load(outside(f"scenarios/{name}.toml"))
    arrays, processes = (consensim.run(scenario, engine=engine, steps=60) for engine in ("batch", "mqtt"))
    assert_close(processes.x, arrays.x, 1e-8)
    assert processes.summary["links"] == arrays.summary["links"]

    settled = batch(scenario, until_settled=True)
    assert settled.status == "converged"
    if name == "grid":
        outputs = [settled.summary["agents"][str(bus)]["output"] for bus in (1, 2, 13, 22, 23, 27)]
        assert_close(settled.optimum, 3.78919631, 1e-8)
        assert_close(outputs, [44.729908, 58.262752, 15.783926, 22.313570, 15.783926, 32.325918], 1e-4)


def test_until_settled_follows_its_rule_in_runs_and_sweeps():
    scenario = consensim.Scenario(
        RING, "(s - i)^2", dimension=1, step=0.1, duration=90, algorithm="newton", until_settled=True
    )
    result = batch(scenario)
    assert 0 <= round(result.times[-1] - (1.5 * result.settling_time + 2), 9) < 0.1
    assert batch(scenario, {"events": [{"link": "1 -> 2", "delay": 0.1, "at": 30, "until": 40}]}).times[-1] == 40.1
    rows = consensim.sweep(scenario, {"delay": [0, 0.2]}, workers=1).runs
    assert [row["steps"] for row in rows] == [result.summary["steps"], batch(scenario, delay=0.2).summary["steps"]]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (
            {"algorithm": "frost", "l1": 1},
            "problem.l1: frost cannot honour it. Use one of adaptive, robust, newton, li, dgd",
        ),
        ({"constraint": {"kind": "box", "lower": 1, "upper": 0}}, "the box is empty"),
        ({"constraint": {"kind": "ball", "radius": -1}}, "constraint.radius: -1"),
        ({"constraint": {"kind": "halfspace", "normal": [0], "offset": 1}}, "the normal is zero"),
        ({"algorithm": "newton", "problem.dimension": 201}, "201 coordinates for newton are past the limit of 200"),
        ({"problem.cost": {"kind": "dispatch", "data": "short.csv"}}, "cannot meet the demand of 30"),
        ({"problem.cost": {"kind": "dispatch", "data": "linear.csv"}}, "agent 1 has a generator with a = 0"),
        ({"problem.optimum": [1, 2]}, "problem.optimum: it has 2 coordinates"),
    ],
)
def test_bad_problems(settings, words):
    for name, a, most in (("short", 1, 5), ("linear", 0, 50)):
        Path(f"{name}.csv").write_text(
            "agent,demand,a,b,min,max\n" + "".join(f"{at},10,{a},1,0,{most}\n" for at in "123")
        )
    with pytest.raises(consensim.InputError, match=words):
        consensim.Scenario(RING, "norm(s)^2", dimension=1, settings=settings)
