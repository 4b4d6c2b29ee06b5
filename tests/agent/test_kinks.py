"""Fits with kinks: the barrier alone, the reference optimum, and the algorithms."""

import numpy as np
import pytest
from scipy import optimize
from support.expected import assert_close, batch

import consensim
from agent.algorithms.inbox import Inbox, Received
from agent.algorithms.newton.barrier_path import lowered, rounding_of
from agent.costs.kinks import Rounded, barrier_derivatives
from agent.costs.spec import EXPRESSION, CostSpec
from agent.incidence import Incidence
from agent.links.hold import ZeroOrderHold

EDGES = ["1 -> 2", "2 -> 3", "3 -> 4", "4 -> 1", "1 -> 3"]
UNITS = np.array([1, 300, 0.02])


def fit(kind, seed, rows=60, **keys):
    random = np.random.default_rng(seed)
    plain = random.normal(size=(rows, len(UNITS)))
    target = plain @ random.normal(size=len(UNITS)) + 1 + random.standard_t(2, rows)
    target = np.sign(target) if kind == "hinge" else 40 * target
    return {"kind": kind, "data": (plain + 1) * UNITS, "target": target, "intercept": True, **keys}


def independent_optimum(cost, l1, upper):
    """By SciPy's simplex method, or with a ridge by its SLSQP, on columns that are scaled by hand."""
    units = np.r_[UNITS, 1]
    data = np.column_stack([cost["data"], np.ones(len(cost["data"]))]) / units
    target = cost["target"]
    quantile = cost.get("quantile", 0.5)
    over, under = (
        (target > 0, target < 0) if cost["kind"] == "hinge" else (quantile + 0 * target, 1 - quantile + 0 * target)
    )
    penalties = np.r_[l1 / UNITS, 0]
    ridges = np.r_[cost.get("ridge", 0) / UNITS**2, 0]
    # The variables are the two signs of the coefficients, and then those of the residuals.
    prices = np.r_[penalties, penalties, over, under]
    balance = np.hstack([data, -data, np.eye(len(data)), -np.eye(len(data))])
    bounds = [(0, upper), *[(0, None)] * (len(prices) - 1)]
    found = optimize.linprog(prices, A_eq=balance, b_eq=target, bounds=bounds, method="highs-ds").x

    def coefficients(v):
        return v[:4] - v[4:8]

    def total(v):
        return prices @ v + ridges @ coefficients(v) ** 2 / 2

    def slope(v):
        pull = ridges * coefficients(v)
        return prices + np.r_[pull, -pull, np.zeros(2 * len(data))]

    if ridges.any():
        equal = optimize.LinearConstraint(balance, target, target)
        options = {"ftol": 1e-13, "maxiter": 500}
        found = optimize.minimize(total, found, jac=slope, bounds=bounds, constraints=equal, options=options).x
    return coefficients(found) / units


@pytest.mark.parametrize("residual", [-30, -0.2, 0, 1e-3, 4])
def test_the_barrier_form_is_the_minimum_that_defines_it(residual):
    barrier = 0.5
    nudge = 1e-3

    def by_definition(r):
        def with_barrier(t):
            return t - barrier * np.log(t * t - r * r)

        return optimize.minimize_scalar(with_barrier, bounds=(abs(r), abs(r) + 9), options={"xatol": 1e-11}).fun

    below, at, above = map(by_definition, residual + nudge * np.array([-1, 0, 1]))
    expected = ((above - below) / (2 * nudge) - np.sign(residual), (above - 2 * at + below) / nudge**2)
    assert_close(barrier_derivatives(np.array(residual), np.array(barrier)), expected, 1e-5)


def test_an_expression_is_rounded_as_the_fit_that_it_spells_out():
    as_fit = CostSpec("hinge", {"data": [[2, 1], [1, -3]], "target": [1, -1]})
    as_text = CostSpec(EXPRESSION, {"text": "max(0, 1 - 2*s1 - s2) + max(0, 1 + s1 - 3*s2)"}, position=1)
    at = (np.array([[0.3, 0.2], [-4, 1]]), np.array([[0.1], [2]]))
    one, other = (Rounded(*rounding_of(spec, 2)(*at)) for spec in (as_fit, as_text))
    for part in ("gradient", "hessian", "residual", "jump"):
        assert_close(getattr(one, part), getattr(other, part), 1e-12)


@pytest.mark.parametrize(
    ("barrier", "decrement_squared", "expected"),
    [(1, 0, np.exp(-0.03)), (1, 99, np.exp(-0.0003)), (1.01e-7, 0, 1e-7), (1e-9, 0, 1e-9)],
)
def test_the_barrier_waits_while_x_is_off_the_path_and_stops_at_rounding(barrier, decrement_squared, expected):
    ones = np.ones((1, 1, 1))
    frame = np.log(barrier) * ones
    received = Received(frame, ZeroOrderHold(0, np.zeros((1, 1)), np.zeros((2, 1))), ones, own=frame, sent=frame)
    inbox = Inbox(Incidence([1], ones), {"log_barrier": slice(0, 1)}, 1.0, 0, received)
    own = Rounded(None, None, None, terms=100 * ones, jump=None)
    after = lowered({"log_barrier": frame, "first_barrier": ones}, own, inbox, 0, 0.1, decrement_squared)
    assert_close(after["log_barrier"], np.log(expected), 1e-12)


@pytest.mark.parametrize("cost", ["max(0, i - s1)^2 + norm(s)^2", "abs(s1 - i)^3 + s2^2", "abs(s1) + cos(s2 - i)"])
def test_a_cost_with_no_kinks_or_no_convexity_keeps_its_frames(cost):
    def frame_bytes(text):
        return consensim.check(consensim.Scenario(EDGES, text, dimension=2), algorithm="newton").frame_bytes

    assert frame_bytes(cost) == frame_bytes("norm(s - i)^2") == frame_bytes("norm(s - i)") - 8


@pytest.mark.parametrize("seed", range(16))
def test_the_optimum_is_that_of_an_independent_solver(seed):
    kind = ("quantile", "hinge")[seed % 2]
    keys = {"quantile": 0.3} if kind == "quantile" else {}
    cost = fit(kind, seed, rows=31, ridge=0.05 * (seed // 2 % 2), **keys)
    l1 = 0.02 * (seed // 4 % 2)
    upper = 0.1 if seed // 8 else None
    settings = {"problem.l1": l1} | ({"problem.constraint": f"s1 <= {upper}"} if upper else {})
    found = consensim.check(consensim.Scenario(EDGES, cost), settings, algorithm="newton")
    expected = independent_optimum(cost, l1, upper)
    assert (found.optimum_kind, found.optimum_unique) == ("global", True)
    assert_close(found.optimum, expected, 1e-6 * np.linalg.norm(expected))


@pytest.mark.parametrize("constraint", ["norm(s) <= 5", "s1^4 + s2^4 <= 337"])
def test_the_optimum_within_a_curved_constraint(constraint):
    """The cost falls along the normal that the constraint has at [3, 4]."""
    slopes = [3, 4] if "norm" in constraint else [27, 64]
    cost = {"kind": "quantile", "data": np.tile(np.diag(slopes), (4, 1)), "target": np.full(8, 1000)}
    found = consensim.check(consensim.Scenario(EDGES, cost), {"problem.constraint": constraint}, algorithm="newton")
    assert found.optimum_kind == "global"
    assert_close(found.optimum, [3, 4], 1e-5)


def test_of_several_medians_the_nearest_counts():
    cost = {"kind": "quantile", "data": np.ones((4, 1)), "target": np.array([1, 2, 7, 30])}
    scenario = consensim.Scenario(EDGES, cost)
    result = batch(scenario, algorithm="newton", duration=10)
    assert (result.status, result.summary["optimum_unique"]) == ("converged", False)
    assert "Other points are as good" in result.message
    for start, nearest in ((-50, 2), (50, 7)):
        assert_close(batch(scenario, {"problem.x0": [start]}, duration=0.1).optimum, [nearest], 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["quantile", "hinge"])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"links.delay": 0.03, "links.loss": 0.2, "events": [{"crash": 2, "at": 2, "until": 3}]},
        {"problem.l1": 0.02, "problem.constraint": "s1 <= 0.1"},
    ],
)
def test_newton_solves_them_unscaled(kind, settings):
    cost = fit(kind, 1)
    result = batch(consensim.Scenario(EDGES, cost), settings, algorithm="newton", until_settled=True)
    expected = independent_optimum(cost, settings.get("problem.l1", 0), 0.1 if "problem.l1" in settings else None)
    assert result.status == "converged", result.message
    assert_close(result.x[-1], [expected] * 4, result.summary["tolerance"])


def test_newton_finds_the_point_that_is_nearest_to_four_corners():
    """That is where the diagonals cross. One agent has a cost with no kink, which is level there."""
    costs = {1: "norm(s) + norm(s - [5, 0])", 2: "norm(s - [4, 4])", 3: "norm(s - [0, 5])", 4: "(s1 - s2)^2"}
    result = batch(consensim.Scenario(EDGES, costs=costs, dimension=2), algorithm="newton", duration=10)
    assert_close(result.x[-1], [[2.5, 2.5]] * 4, 1e-7)


@pytest.mark.slow
def test_the_engines_agree_on_kinks():
    scenario = consensim.Scenario(EDGES, fit("hinge", 2, ridge=1), algorithm="newton", duration=1, delay=0.02, loss=0.2)
    assert_close(consensim.run(scenario, engine="mqtt").x, batch(scenario).x, 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["quantile", "hinge"])
def test_stress_finds_no_failure_of_newton(kind):
    scenario = consensim.Scenario(EDGES, fit(kind, 3), algorithm="newton", duration=40, until_settled=True)
    result = consensim.stress(scenario, None, {"stress": {"delay": 0.05, "outage": 2, "within": 3}}, runs=10)
    assert result.survived, result.message


@pytest.mark.slow
def test_standardising_cures_collinear_columns():
    cost = fit("quantile", 4)
    cost["data"] += [3e6, 0, 0]
    assert batch(consensim.Scenario(EDGES, cost), algorithm="newton", duration=10).status == "unsettled"
    standardised = consensim.Scenario(EDGES, cost | {"standardise": True})
    assert batch(standardised, algorithm="newton", duration=20).status == "converged"


MEDIAN = {"kind": "quantile", "data": np.ones((9, 1)), "target": np.array([5, 1, 9, 4, 2, 30, 3, 8, 7])}
MARGIN = {"kind": "hinge", "data": np.array([[1], [-2], [3], [-4]]), "target": np.array([1, -1, 1, -1]), "ridge": 2}


@pytest.mark.slow
@pytest.mark.parametrize(("cost", "optimum"), [(MEDIAN, 5), (MARGIN, 0.5)])
@pytest.mark.parametrize(
    ("algorithm", "tolerance"),
    [({"name": "admm"}, 1e-4), ({"name": "dgd", "alpha": 1, "decay": 0.7, "minibatch": 2}, 0.15)],
)
def test_other_methods_take_these_costs(cost, optimum, algorithm, tolerance):
    settings = {"algorithm": algorithm, "graph.undirected": True, "run.steps": 100 if tolerance < 0.1 else 3000}
    assert_close(batch(consensim.Scenario(EDGES, cost), settings).x[-1], [[optimum]] * 4, tolerance)


@pytest.mark.parametrize("quantile", [0, 1, 1.0, -0.1, 90, "half"])
def test_a_quantile_outside_its_range_is_refused(quantile):
    with pytest.raises(consensim.InputError, match=r"problem.cost: quantile: .* between 0 and 1"):
        consensim.check(consensim.Scenario(EDGES, MEDIAN | {"quantile": quantile}))


def test_a_third_label_needs_positive():
    with pytest.raises(consensim.InputError, match=r"exactly two values.*with positive"):
        consensim.check(consensim.Scenario(EDGES, MARGIN | {"target": np.array([1, 2, 3, 1])}))
