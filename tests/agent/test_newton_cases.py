"""Ordinary problems that are hard for a distributed Newton method. The optima come from an independent solver."""

from pathlib import Path

import numpy as np
import pytest
from convex_problems import problem_for
from scipy.optimize import linprog
from support.expected import CASES, RING, assert_close, batch, final, outside

import consensim


def case(name, settings=None, **common):
    return batch(CASES / f"newton/{name}.toml", settings, **common)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("logistic-ring", [0.0285521, 0.0072757, -2.5809238]),
        ("box-inactive", [-0.0068831, 0.8485632, -19.736249]),
        ("lasso-raw", [-0.0068811, 0.8394532, -19.046579]),
        ("year-and-gdp", [1.2873887, -1.2634207e-5, -2567.0267]),
    ],
)
def test_raw_fits_converge(name, optimum):
    result = case(name, until_settled=True)
    assert result.status == "converged"
    np.testing.assert_allclose(result.estimate, optimum, rtol=1e-5)


def test_a_lasso_with_more_columns_than_rows():
    result = case("wide-lasso", until_settled=True)
    assert result.status == "converged"
    assert_close(result.estimate[np.abs(result.estimate) > 1e-6], [1.7923, -0.7890], 1e-4)
    assert "collinear" not in " ".join([result.message, *result.summary["warnings"]])


def test_dates_reach_the_limit_of_double_precision_and_standardising_cures_it():
    optimum = [0.019428571, -393226.44]
    result = case("date-column", duration=20)
    np.testing.assert_allclose(result.estimate, optimum, rtol=0.01)
    assert "limit of double precision" in result.message
    advised = case("date-column", {"problem.cost.standardise": True})
    assert advised.status == "converged"
    np.testing.assert_allclose(list(advised.summary["coefficients"].values()), optimum, rtol=1e-6)


@pytest.mark.slow
def test_the_error_does_not_grow_over_40_000_steps():
    result = case("creep", duration=400)
    assert (result.status, result.summary["steps"]) == ("converged", 40_000)
    np.testing.assert_allclose(result.estimate, [12.217608, 29.316955, -24316.617], rtol=1e-6)
    quarters = [part.max() for part in np.array_split(result.optimality_errors, 4)]
    assert max(quarters[2:]) <= quarters[1]


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "graph"), [(25, "ring"), (49, "ring"), (5, "geometric")])
def test_raw_logistic_regression_where_mixing_is_slow(seed, graph):
    description, scenario = problem_for(seed)
    assert "logistic" in description
    assert graph in description
    assert batch(scenario, until_settled=True, duration=300).status == "converged"


@pytest.mark.parametrize(("name", "price"), [("dispatch-linear", 30), ("dispatch-small-a", 30.01)])
def test_dispatch_with_linear_costs(name, price):
    result = case(name)
    assert result.status == "converged"
    assert_close(result.x[-1], price, 1e-6)
    assert_close(final(result.summary, "output"), [100, 0, 50], 1e-4)
    assert_close(final(result.summary, "optimal_output"), [100, 0, 50], 1e-6)


def dispatched(rows, graph=RING):
    """A row is (demand, b, max), for a generator with a linear cost."""
    lines = [f"{agent},{demand},0,{b},0,{most}\n" for agent, (demand, b, most) in enumerate(rows, start=1)]
    Path("buses.csv").write_text("agent,demand,a,b,min,max\n" + "".join(lines))
    scenario = consensim.Scenario(graph, {"kind": "dispatch", "data": "buses.csv"}, algorithm="newton")
    result = batch(scenario, until_settled=True)
    assert result.status == "converged"
    return result


def test_generators_that_tie_share_what_is_left():
    result = dispatched([(60, 10, 50), (60, 20, 40), (0, 20, 100)])
    assert_close(result.estimate, 20, 1e-6)
    first, *tied = final(result.summary, "output")
    assert_close([first, sum(tied)], [50, 70], 1e-4)


def test_demand_that_exhausts_a_generator_leaves_a_range_of_prices():
    result = dispatched([(0, 10, 100), (100, 0, 0), (0, 30, 100)])
    assert 10 <= result.estimate.item() <= 30
    assert_close(final(result.summary, "output"), [100, 0, 0], 1e-4)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_random_linear_dispatch_against_an_independent_solver(seed):
    random = np.random.default_rng(seed)
    size = 9
    prices = random.uniform(5, 50, size)
    capacities = random.uniform(20, 400, size)
    demand = random.dirichlet(np.ones(size)) * capacities.sum() * random.uniform(0.2, 0.9)
    reference = linprog(prices, A_eq=[np.ones(size)], b_eq=[demand.sum()], bounds=[(0, most) for most in capacities])
    graph = {"generator": ("ring", "geometric")[seed % 2], "size": size}
    result = dispatched(zip(demand, prices, capacities, strict=True), graph)
    assert_close(result.estimate, reference.eqlin.marginals, 1e-6)
    assert_close(final(result.summary, "output"), reference.x, 1e-3)


@pytest.mark.parametrize(("grid", "price"), [("pjm5", 30), ("ieee14", 7.920951), ("rts24", 49.6739522)])
def test_published_grids(grid, price):
    lines = {"file": outside(f"data/real/{grid}-lines.csv"), "undirected": True}
    buses = {"kind": "dispatch", "data": outside(f"data/real/{grid}-buses.csv")}
    result = batch(consensim.Scenario(lines, buses, algorithm="newton"), until_settled=True)
    assert result.status == "converged"
    assert_close(result.x[-1], price, 1e-6)
    assert_close(final(result.summary, "output"), final(result.summary, "optimal_output"), 1e-3)
