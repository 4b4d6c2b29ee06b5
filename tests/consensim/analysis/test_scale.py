"""Verdicts that fit the problem's scale, and the cases in which a verdict could be false."""

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression
from support.expected import CASES, RING, assert_close, batch

import consensim
from consensim.solver.optimum import Optimum

PAIR = ["1 <-> 2"]


def case(name):
    return CASES / f"answers/{name}.toml"


@pytest.mark.parametrize(
    ("cost", "start", "tolerance"),
    [
        ("(s - 3)^2", 0, 1e-4),
        ("(s - 5e4)^2", 0, 0.05),
        ("(s - 0.002)^2", 0, 2e-6),
        ("(s - 0.002)^2", 0.032, 3e-5),
        ("(s - 0.002)^2", 0.002, 2e-6),
        ("(s - 0.1 * i + 0.15)^2", 0, 1e-4),  # the optimum is zero but for rounding, and so is the problem's size
        ("abs(s) + s / 2", 0, 1e-4),
        ("s", 0, 1e-4),
    ],
)
def test_the_default_tolerance(cost, start, tolerance):
    scenario = consensim.Scenario(PAIR, cost, x0=[start], duration=0.1)
    assert consensim.check(scenario).tolerance == batch(scenario).summary["tolerance"] == pytest.approx(tolerance)


def test_a_given_tolerance_stands_with_a_warning_if_the_starts_meet_it():
    result = batch(case("tiny-expression"), tolerance=1e-4)
    swept = consensim.sweep(case("tiny-expression"), {"tolerance": [1e-4, 1e-9]}, duration=3, workers=1)
    assert (result.status, result.summary["tolerance"]) == ("converged", 1e-4)
    assert result.summary["warnings"] == swept.summary["warnings"]
    assert "The starts are within run.tolerance (0.0001)" in result.summary["warnings"][0]


@pytest.mark.parametrize("name", ["tiny-coefficient", "tiny-expression"])
def test_nothing_solved_is_not_converged(name):
    assert batch(case(name), duration=5).status == "unsettled"


def test_the_cost_gap_keeps_a_run_from_converging_while_one_coordinate_is_unsolved():
    # s2 arrives. s1 is within any tolerance from the start, but holds nearly all of the cost.
    cost = "1000 * sqrt(1 + (1e9 * s1 - 1)^2) + (s2 - 1)^2"

    @consensim.register_algorithm
    class SecondOnly(consensim.Algorithm):
        name, shared = "second-only", ("x",)

        def start(self, step):
            return {"x": self.me.x0}

        def step(self, state, inbox):
            return {"x": state["x"] - [0, 0.1] * self.me.gradient(state["x"])}

    result = batch(consensim.Scenario(PAIR, cost, dimension=2, algorithm="second-only", duration=5, until_settled=True))
    assert result.optimality_error < result.summary["tolerance"]
    assert (result.status != "converged", result.settling_time, result.times[-1]) == (True, None, 5)
    assert result.summary["cost_gap"] == pytest.approx(2000 * (2**0.5 - 1))
    assert "the summed cost there is still 828 above its minimum" in result.message


def test_the_cost_gap_is_in_summaries_and_curves():
    scenario = consensim.Scenario(RING, "(s - i)^2", dimension=1, duration=0.4)
    alone, swept = batch(scenario), consensim.sweep(scenario, workers=1)
    gaps = 3 * (alone.x.mean(axis=1)[:, 0] - 2) ** 2
    assert_close([alone.summary["cost_gap"], swept.array("cost_gap")[0]], gaps[-1], 1e-12)
    assert_close(swept.curves["cost_gap"], gaps[np.isin(alone.times, swept.curves["time"])], 1e-12)


@pytest.mark.parametrize("engine", ["batch", pytest.param("mqtt", marks=pytest.mark.slow)])
def test_a_large_optimum_is_no_blow_up(engine):
    result = consensim.run(case("large-optimum"), engine=engine)
    assert result.status == "converged"
    np.testing.assert_allclose(result.estimate, [1e11, 2e12], rtol=1e-6)
    assert consensim.sweep(case("large-optimum"), workers=1).runs[0]["status"] == "converged"


def test_a_given_optimum_moves_whether_or_not_a_cost_does():
    result = batch(case("given-moving"))
    assert_close(result.optima[:, 0], result.times, 1e-12)
    assert (result.status, "only passing by" in result.message) == ("unsettled", True)
    with pytest.raises(consensim.InputError, match=r"problem\.optimum, at t = 5: "):
        consensim.check(case("given-moving"), {"problem.optimum": "log(5 - t)"})


@pytest.mark.parametrize("powers", [5, 6])
def test_the_powers_of_a_year_are_not_taken_for_collinear_columns(powers):
    found = consensim.check(case("year-polynomial"), {"problem.cost.features": list(range(1, powers + 1))})
    assert found.optimum_kind == "unverified"


def test_an_optimum_that_the_agents_beat_is_not_global(monkeypatch):
    monkeypatch.setattr("consensim.solver.solutions.solve", lambda *_: Optimum(np.array([1.0]), "global", True))
    result = batch(consensim.Scenario(RING, "(s - i)^2", dimension=1, duration=5))
    assert (result.summary["optimum_kind"], result.status) == ("unverified", "unsettled")


@pytest.mark.parametrize(
    ("cost", "optimum"),
    [
        ("log(cosh(s1)) + (s1 - 1000)^2", 999.5),
        ("log(exp(s1) + 2 * exp(2 * s1) + 3) + (s1 - 1000)^2", 999),
        ("-log(1 / (1 + exp(-s1))) + (s1 + 1000)^2", -999.5),
        ("log(sum(exp([s1, -s1]))) + (s1 + 1000)^2", -999.5),
        ("log(1 + exp(log(1 + exp(s1)))) + (s1 - 1000)^2", 999.5),
    ],
)
def test_logarithms_of_exponentials_do_not_overflow(cost, optimum):
    result = batch(case("softplus-overflow"), {"problem.cost": cost})
    assert result.status == "converged"
    assert_close([result.optimum, result.estimate], optimum, 1e-6)


def test_softplus_does_not_overflow():
    assert_close(batch(case("softplus-overflow")).x[-1], 999.5, 1e-9)


def test_until_settled_waits_for_a_repeating_event_or_warns():
    result = batch(case("untried-fault"), step=0.05)
    assert (result.status, result.settling_time > 75) == ("converged", True)
    warning = consensim.check(case("untried-fault"), duration=72).warnings[0]
    assert "ends before events[1] has happened once in full" in warning


def test_until_settled_gives_a_lasting_change_time_to_act():
    events = [{"link": "1 -> 2", "noise": 0.1, "at": 40}]
    scenario = consensim.Scenario(RING, "(s - i)^2", dimension=1, step=0.05, events=events, until_settled=True)
    assert batch(scenario).status == "unsettled"


@pytest.mark.slow
@pytest.mark.parametrize(("algorithm", "status"), [("newton", "unsettled"), ("adaptive", "diverged")])
def test_a_run_on_a_split_network_says_so(algorithm, status):
    result = batch(case("ring-cut"), {"events[1].at": 0}, algorithm=algorithm)
    assert result.status == status
    assert "The surviving network is no longer strongly connected: agents 5, 6" in result.message


@pytest.mark.parametrize("intercept", [True, False])
def test_coefficients_are_in_the_datas_own_units(intercept):
    random = np.random.default_rng(0)
    data = random.normal([2000, 0.1], [10, 0.01], (30, 2))
    target = data @ [0.5, 300] + random.normal(size=30)
    target -= 0 if intercept else target.mean()
    cost = {"kind": "least-squares", "data": data, "target": target, "standardise": True, "intercept": intercept}
    summary = batch(consensim.Scenario(RING, cost, algorithm="newton", duration=4)).summary
    fit = LinearRegression().fit(data, target)
    assert summary["coefficients"] == pytest.approx(
        {"a1": fit.coef_[0], "a2": fit.coef_[1], "intercept": fit.intercept_}
    )
