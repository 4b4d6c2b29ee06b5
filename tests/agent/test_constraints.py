"""Constraints that differ by agent."""

import numpy as np
import pytest
from convex_problems import FAULTS, with_local_sets
from scipy.optimize import linprog, minimize
from sklearn.svm import SVC
from support.expected import RING, assert_close, batch
from support.hard_cases import EXAMPLE_1_SETS
from support.needs import needs

import consensim

SOON = {"algorithm": "newton", "until_settled": True, "run.tolerance": 1e-6}
CORNER = [1.2, 2.7]  # the optimum of Example 1 within its sets


def towards(target, constraints, **keys):
    """Three agents look for the point of their sets that is nearest to the target."""
    return consensim.Scenario(RING, f"norm(s - {target})^2", constraints=constraints, dimension=len(target), **keys)


@pytest.mark.slow
@pytest.mark.parametrize(
    "faults",
    [
        {},
        FAULTS,
        {"delay": 0.05, "jitter": 0.05, "loss": 0.3, "burst": 4},
        {"events": [{"crash": 2, "at": 0.1, "until": 1}, {"link": "2 -> 3", "down": True, "at": 0.5, "until": 2}]},
    ],
    ids=["clean", "late and lossy", "jitter and bursts", "outages"],
)
def test_example_1_in_sets_of_its_own(faults):
    result = batch("nonconvex", EXAMPLE_1_SETS | SOON | faults)
    assert result.status == "converged"
    assert_close(result.optimum, CORNER, 1e-9)
    assert_close(result.x[-1], [CORNER] * 5, 1e-6)
    assert [each["agent"] for each in result.summary["binding_constraints"]] == ["2", "4"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_random_sets_against_an_independent_solver(seed):
    random = np.random.RandomState(seed)
    problem = with_local_sets(random, {"generator": "random", "size": 6, "degree": 2}, dimension=2 + seed % 4)
    reference = minimize(
        lambda s: (problem.weights @ s**2 / 2 - problem.pull @ s, problem.weights * s - problem.pull),
        problem.inside,
        jac=True,
        method="SLSQP",
        constraints=[{"type": "eq" if each.is_equality else "ineq", "fun": each.room} for each in problem.sets],
        options={"ftol": 1e-15, "maxiter": 500},
    ).x
    result = batch(problem.scenario, SOON | ({"loss": 0.2} if seed % 2 else {}), seed=seed)
    assert (result.status, result.summary["optimum_kind"]) == ("converged", "global")
    assert_close(result.optimum, reference, 1e-6)
    assert_close(result.x[-1], [reference] * 6, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("constraint", "target", "nearest"),
    [
        ("sum(s) == 1", [2, 1], [1, 0]),
        (["sum(s) = 1", "s >= 0"], [3, 0], [1, 0]),
        ("-1 ≤ s ≤ [1, 2]", [3, 3], [1, 2]),
        ("norm(s - [1, 0]) <= 1", [1, 5], [1, 1]),
        ("s1^2 + 4*s2^2 <= 4", [0, 3], [0, 1]),
        ("abs(s1) + abs(s2) <= 1", [3, 1], [1, 0]),
        ("max(s1, s2) <= 1", [3, 2], [1, 1]),
        ("log(s1) + log(s2) >= 0", [-1, -1], [1, 1]),
        ("s2 <= sqrt(s1)", [0, 3], [1, 1]),
        ("exp(s1) <= s2", [1, 0], [0, 1]),
        ({"kind": "linear", "A": [[1, 1], [1, -1]], "b": [1, 1]}, [4, 0], [1, 0]),
    ],
    ids=str,
)
def test_each_form_of_constraint(constraint, target, nearest):
    result = batch(towards(target, {2: constraint}), SOON)
    assert result.status == "converged"
    assert_close(result.optimum, nearest, 1e-8)
    assert_close(result.x[-1], [nearest] * 3, 1e-6)


def test_l1_within_a_ball():
    # Shrinking [4.5, 3.5, 0.2] by 3 / 6 gives [4, 3, 0], which the ball then scales.
    result = batch(towards([4.5, 3.5, 0.2], {1: "norm(s) <= 1"}, l1=3), SOON)
    assert_close(result.x[-1], [[0.8, 0.6, 0]] * 3, 1e-6)


def test_a_hard_margin_classifier():
    random = np.random.default_rng(0)
    labels = np.tile([1, -1], 9)
    points = random.normal(size=(18, 2)) + 2.5 * labels[:, None]
    rows = -labels[:, None] * np.column_stack([points, np.ones(18)])
    sets = {agent: {"kind": "linear", "A": own, "b": -1} for agent, own in enumerate(np.split(rows, 3), start=1)}
    result = batch(consensim.Scenario(RING, "s1^2 + s2^2", constraints=sets, dimension=3), SOON)
    reference = SVC(C=1e9, kernel="linear", tol=1e-12).fit(points, labels)
    assert result.status == "converged"
    assert_close(result.estimate, [*reference.coef_[0], *reference.intercept_], 1e-6)


def test_the_bundled_linear_program():
    rows = [[3, 2, 1], [1, 2, 2], [2, 1, 1], [1, 1, 1]]
    reference = linprog([-34, -26, -20], rows, [200, 190, 130, 105], bounds=[(0, 40), (0, 60), (10, 50)]).x
    result = batch("linear-program")
    assert (result.status, result.summary["optimum_kind"]) == ("converged", "global")
    assert_close(result.x[-1], [reference] * 4, 1e-6)


def test_a_linear_program_may_have_an_edge_of_optima():
    scenario = consensim.Scenario(RING, "-s1 - s2", constraints={1: "s >= 0", 3: "s1 + s2 <= 2"}, dimension=2)
    result = batch(scenario, SOON)
    assert result.status == "converged"
    assert "Other points are as good" in result.message
    assert_close(result.estimate.sum(), 2, 1e-6)


def test_an_unbounded_linear_program_has_no_optimum():
    scenario = consensim.Scenario(RING, "-s1 + s2", constraints={1: "s >= 0", 2: "s2 <= s1"}, dimension=2)
    assert consensim.check(scenario).optimum_kind == "none"


def test_an_agent_that_is_gone_takes_its_constraint_along():
    edges = [*RING, "1 -> 3"]
    sets = {2: "s <= 1", 3: "s <= 2"}
    scenario = consensim.Scenario(edges, "(s - 5)^2", constraints=sets, dimension=1, events=[{"crash": 2, "at": 2}])
    result = batch(scenario, {"algorithm.patience": 1}, algorithm="newton", duration=6)
    assert_close(result.x[result.times.searchsorted(1.9)], 1, 1e-6)
    assert result.status == "converged"
    assert_close(result.estimate, 2, 1e-6)
    assert [each["agent"] for each in result.summary["binding_constraints"]] == ["3"]


@pytest.mark.parametrize("algorithm", ["adaptive", "li", "robust", "dgd"])
def test_first_order_methods_keep_each_agent_in_its_own_set(algorithm):
    sets = {1: "s1 + s2 <= 2", 2: ["norm(s) <= 3", "s2 <= 2"], 3: "s1 >= 0.5"}
    result = batch(towards([3, 3], sets), algorithm=algorithm, step=0.05, duration=10)
    first, second, third = np.moveaxis(result.x, 1, 0)
    assert_close(first.sum(axis=1).max(), 2, 1e-12)
    assert np.linalg.norm(second, axis=1).max() <= 3 + 1e-9
    assert second[:, 1].max() <= 2
    assert third[:, 0].min() == 0.5
    assert third.sum(axis=1).max() > 2  # it is not told of the first agent's set
    assert_close(result.optimum, [1, 1], 1e-9)


@pytest.mark.slow
def test_under_delay_robust_swings_between_sets_that_differ_and_newton_does_not():
    """A stress test found this. The manual states it as a limit of robust."""
    swinging = batch("local-sets", algorithm="robust", delay=0.2, duration=120)
    assert swinging.status == "unsettled"
    assert batch("local-sets", algorithm="newton", delay=0.2, duration=120, until_settled=True).status == "converged"


def test_a_plugin_projects_onto_its_own_set():
    class Projecting(consensim.Algorithm):
        name = "projecting"
        shared = ("x",)
        proximal = True

        def start(self, step):
            return {"x": self.me.x0}

        def step(self, state, inbox):
            return {"x": self.me.prox(state["x"] + 10, 0)}

    consensim.register_algorithm(Projecting)
    result = batch(towards([9], {1: "s <= 1", 2: "s <= 2"}, constraint="s <= 3"), algorithm="projecting", duration=0.1)
    assert result.x[-1].ravel().tolist() == [1, 2, 3]


def test_a_sweep_over_constraints():
    scenario = towards([5, 0], {2: {"kind": "ball", "radius": 1}}, settings=SOON)
    rows = consensim.sweep(scenario, {"agents.2.constraint.radius": [1, 3], "loss": [0, 0.2]}, workers=1).runs
    assert [row["status"] for row in rows] == ["converged"] * 4
    assert_close([row["estimate"] for row in rows], [[1, 0], [1, 0], [3, 0], [3, 0]], 1e-6)


def test_a_brief_holds_its_own_set_and_the_common_one():
    sets = {1: "s1 <= 1.111", 2: "s1^4 + s2^2 <= 22.22", 3: {"kind": "linear", "A": [[1, 1]], "b": [33.33]}}
    setup = towards([3, 3], sets, constraint="s >= -44.44", algorithm="newton")._setup
    numbers = ("1.111", "22.22", "33.33", "44.44")
    holdings = [[number for number in numbers if number in repr((setup.spec, agent))] for agent in setup.agents]
    assert holdings == [["1.111", "44.44"], ["22.22", "44.44"], ["33.33", "44.44"]]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["local-sets", "allocation"])
def test_the_engines_agree_along_the_way(name):
    needs("mosquitto")
    arrays, processes = (consensim.run(name, engine=engine, broker="mosquitto") for engine in ("batch", "mqtt"))
    assert processes.status == "converged"
    assert_close(processes.x, arrays.x, 1e-8)


@pytest.mark.slow
def test_local_sets_under_the_realtime_clock():
    needs("mosquitto")
    result = consensim.run("nonconvex", EXAMPLE_1_SETS | SOON, clock="realtime", broker="mosquitto", duration=120)
    assert_close(result.x[-1], [CORNER] * 5, 1e-6)
