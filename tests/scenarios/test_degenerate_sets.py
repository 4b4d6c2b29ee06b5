"""Sets that only just meet: with right sides of zero, repeated rows, rounded constants, or no inside."""

import clarabel
import numpy as np
import pytest
from scipy import sparse
from support.expected import CASES, RING, assert_close, batch

import consensim


def degenerate_problem(seed):
    """Whole-numbered rows for A·s ≤ b with s ≥ 0, of which many are tight at one point with many zeros."""
    random = np.random.default_rng(seed)
    dimension = random.integers(2, 7)
    corner = random.integers(1, 90, dimension) * (random.random(dimension) < 0.5)
    rows = random.choice([0, 0, 0, 1, 2, 3, 7, 40, 150], (random.integers(2, 6), dimension))
    rows = rows[rows.any(axis=1)] * random.choice([-1, 1])
    rows = np.vstack([rows, -rows[::2], 3 * rows[:1], np.ones(dimension)])  # equalities, a repeated row and a cap
    sides = rows @ corner + np.append(np.zeros(len(rows) - 1), 50)
    if seed % 4 == 3:
        sides[random.integers(len(sides))] -= 1  # which may or may not leave a point
    return rows.astype(float), sides, random.integers(-5, 60, dimension).astype(float)


def by_clarabel(rows, sides, curvature, slope):
    """The minimiser of curvature/2·‖s‖² + slope·s, or None if there is no point."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
    identity = np.eye(len(slope))
    matrix = sparse.csc_matrix(np.vstack([rows, -identity]))
    cones = [clarabel.NonnegativeConeT(matrix.shape[0])]
    right = np.append(sides, 0 * slope)
    answer = clarabel.DefaultSolver(
        sparse.csc_matrix(curvature * identity), slope, matrix, right, cones, settings
    ).solve()
    assert "Solved" in str(answer.status) or "PrimalInfeasible" in str(answer.status)
    return np.array(answer.x) if "Solved" in str(answer.status) else None


def scenario_of(rows, sides, cost):
    own = {
        agent + 1: {"kind": "linear", "A": rows[agent::2], "b": sides[agent::2]} for agent in range(min(2, len(rows)))
    }
    return consensim.Scenario(
        RING, cost, constraints=own, constraint="s >= 0", dimension=rows.shape[1], algorithm="newton"
    )


@pytest.mark.slow
@pytest.mark.parametrize("is_linear", [False, True], ids=["quadratic", "linear"])
@pytest.mark.parametrize("seed", range(40))
def test_an_independent_solver_agrees_on_degenerate_sets(seed, is_linear):
    rows, sides, centre = degenerate_problem(seed)
    cost = f"dot({(-centre).tolist()}, s)" + ("" if is_linear else " + norm(s)^2 / 2")
    expected = by_clarabel(rows, sides, 0.0 if is_linear else 1.0, -centre)
    if expected is None:
        with pytest.raises(consensim.InputError, match="no point"):
            scenario_of(rows, sides, cost)
        return
    checked = consensim.check(scenario_of(rows, sides, cost))
    assert checked.optimum_kind == "global"
    assert (rows @ checked.optimum <= sides + 1e-6).all()
    if is_linear:  # a whole edge may be optimal
        assert_close(centre @ checked.optimum, centre @ expected, 1e-4)
    else:
        assert_close(checked.optimum, expected, 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("zero-stock", [0, 0, 45]),
        ("zero-stock-optimum", [0, 0, 70]),
        ("equalities", [63, 0, 40, 0, 0]),
        ("rounding-dust", [2, 0]),
        ("reciprocal", [3, 1.5]),
        ("ball-zero", [0, 0]),
    ],
)
def test_newton_solves_it(name, optimum):
    result = batch(CASES / f"constraints/{name}.toml", duration=30, until_settled=True)
    assert (result.status, result.summary["optimum_kind"]) == ("converged", "global")
    assert_close(result.optimum, optimum, 1e-7)


def test_sets_that_just_miss_are_refused_with_their_gap():
    gap = (0.66666667 - 2 / 3) / 2**0.5
    with pytest.raises(consensim.InputError, match=f"The gap is at least {gap:.2g}, so a constant may be rounded"):
        consensim.check(CASES / "constraints/rounded-twin.toml")


@pytest.mark.parametrize("text", ["s1^2 <= 0", "(s1 + s2 - 1)^4 <= 0", "max(s1, 0)^2 <= 0", "cosh(s2 - 3) <= 1"])
def test_a_curve_with_no_inside_is_refused(text):
    with pytest.raises(consensim.InputError, match=r"has no inside.*linear equality"):
        consensim.Scenario(RING, "norm(s)^2", constraint=text, dimension=2)


@pytest.mark.parametrize(
    ("constraints", "optimum"),
    [
        (["abs(s1 - 1) <= 0"], [1, 4]),
        (["norm(s - [1, 2]) <= 0"], [1, 2]),
        (["(s1 - 77)^2 <= 1e-6"], [76.999, 4]),
        (["s1^3 <= 8", "s1 >= 0"], [2, 4]),
        (["1 / (s1 - 5) <= 0.5", "s1 >= 5.1"], [7, 4]),
        (["1 / s1 >= -0.5", "s1 <= -0.1"], [-2, 4]),
    ],
)
def test_thin_sets_and_curves_that_are_convex_within_bounds(constraints, optimum):
    checked = consensim.check(consensim.Scenario(RING, "norm(s - 4)^2", constraint=constraints, dimension=2))
    assert_close(checked.optimum, optimum, 1e-6)


def test_another_agents_bound_proves_nothing_since_that_agent_may_leave():
    with pytest.raises(consensim.InputError, match="is not convex"):
        consensim.Scenario(RING, "s^2", constraints={1: "1/s1 <= 1", 2: "s1 >= 0.1"}, dimension=1)


@pytest.mark.parametrize(
    ("constraint", "words"),
    [
        (" <= ".join(["s1" + " + 0" * 2000] * 130), "characters, and the limit is 10,000"),
        (["s1 <= ?"] * 25_000, "past the limit of 20,000"),  # none is read, or the ? would be refused first
        (["s1 == ?"] * 15_000, "past the limit of 20,000"),
    ],
    ids=["a long chain", "inequalities", "equalities"],
)
def test_too_much_is_refused_before_it_is_read(constraint, words):
    with pytest.raises(consensim.InputError, match=words):
        consensim.Scenario(RING, "s^2", constraint=constraint, dimension=1)
