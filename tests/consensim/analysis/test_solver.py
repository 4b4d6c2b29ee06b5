"""The central optimum, against closed forms and independent solvers."""

import tomllib
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy.optimize import linprog, nnls
from sklearn import datasets
from sklearn.linear_model import Lasso
from support.expected import CASES, RING, assert_close

import consensim


def check(cost, settings=None, **keys):
    return consensim.check(consensim.Scenario(RING, cost, settings=settings, **keys))


@pytest.mark.parametrize(
    ("case", "optimum", "kind"),
    [
        ("stamp", [-2.9411766e-9, 2.00000018], "global"),
        ("stamp4", [1.15740741e-5, -19655.9259], "global"),
        ("income", [1e-6, 10], "global"),
        ("unscaled", [0.00977644, 1.99704344], "global"),
        ("big", [2.5e6, 2.5e6], "global"),
        ("rast5s", [2.2] * 5, "best-found"),
        ("median", [9], "global"),
        ("kinked", [2, 0], "global"),
        ("cubic", [np.nan], "none"),
        ("quasi", [np.nan] * 3, "none"),
    ],
)
def test_hard_cases(case, optimum, kind):
    found = consensim.check(CASES / f"answers/{case}.toml")
    np.testing.assert_allclose(found.optimum, optimum, rtol=1e-7, atol=0 if all(optimum) else 1e-9)
    assert found.optimum_kind == kind
    assert found.predicted_bias == (None if kind == "none" else 0)


def test_lasso_in_fifty_dimensions_is_soft_thresholding():
    cost = tomllib.loads((CASES / "answers/lasso50.toml").read_text())["problem"]["cost"]
    centre = 2.5 * np.array(cost[cost.index("[") + 1 : cost.index("]")].split(","), dtype=float)
    found = consensim.check(CASES / "answers/lasso50.toml")
    assert_close(found.optimum, np.sign(centre) * np.maximum(np.abs(centre) - 0.5, 0), 1e-7)


@pytest.mark.parametrize(
    ("cost", "optimum", "kind", "unique"),
    [
        ("sum(abs(s - [i^2, -i]))", [4, -2], "global", True),
        ("s1 - i * log(s1)", [2], "global", True),
        ("(s1 - 3e13 * i)^2", [6e13], "global", True),
        ("(s1 - 2)^4", [2], "global", True),
        ("s1^2 + s1 * s2 + s2^2 - 3 * s1", [2, -1], "global", True),
        ("cosh(1e6 * s1 - 1) + (s2 / 1e6 - i)^2", [1e-6, 2e6], "global", True),
        ("max(abs(s - [1, 2, 3]))", [1, 2, 3], "global", True),
        ("norm(s - [cos(2 * pi * i / 3), sin(2 * pi * i / 3)] - 5)", [5, 5], "global", True),
        ("max(s1, s2) - min(s1, s2) + norm(s - [1, 2])^2 / 4", [1.5, 1.5], "global", True),
        ("100 * (s2 - s1^2)^2 + (1 - s1)^2", [1, 1], "best-found", None),
        ("sum((s - 1)^2 - 3 * cos(2 * pi * s))", [1, 1], "best-found", None),
        (lambda s: np.abs(s - [1, 2]).sum() + abs(s[0] + s[1] - 3), [1, 2], "best-found", None),
        (lambda s: (np.cosh(s - 2).sum(), np.sinh(s - 2)), [2, 2], "best-found", None),
    ],
)
def test_closed_forms(cost, optimum, kind, unique):
    found = check(cost, x0=[1e-7] * len(optimum))
    np.testing.assert_allclose(found.optimum, optimum, rtol=1e-7)
    assert (found.optimum_kind, found.optimum_unique) == (kind, unique)


@pytest.mark.parametrize("cost", ["max(0, 1 - s1) + s2^2", "(s1^2 - 1)^2 + s2^2", "s1^2", "(norm(s)^2 - 1)^2"])
def test_several_minimisers_are_noticed(cost):
    assert check(cost, dimension=2).optimum_unique is False


@pytest.mark.parametrize(
    "cost", ["abs(s1) + s2", "exp(-s1 - s2) + (s1 - s2)^2", "exp(-norm(s)^2)", "s1 * s2", "1 / (1 + s1^2) + s2^2"]
)
def test_costs_that_fall_without_end(cost):
    assert check(cost, x0=[0.5, 0.5]).optimum_kind == "none"


@pytest.mark.slow
def test_a_sum_of_kinks_in_fifty_dimensions_is_a_linear_programme():
    random = np.random.default_rng(0)
    rows, levels = random.normal(size=(3, 20, 50)).round(1), random.normal(size=(3, 20)).round(2)
    costs = {
        agent + 1: "sum(abs(s)) / 3 + "
        + " + ".join(f"abs(dot(s, {a.tolist()}) - {b})" for a, b in zip(own, levels[agent], strict=True))
        for agent, own in enumerate(rows)
    }
    a, b = np.vstack([*rows, np.eye(50)]), np.append(levels, np.zeros(50))
    exact = linprog(
        np.repeat([0, 1], [50, 110]),
        np.block([[a, -np.eye(110)], [-a, -np.eye(110)]]),
        np.append(b, -b),
        bounds=(None, None),
    )
    found = check(None, costs=costs, dimension=50)
    assert found.optimum_kind == "global"
    assert_close(found.optimum, exact.x[:50], 1e-7)


def exact_newton_step(kind, data, target, ridges, s):
    """In 80 digits, on the columns as they are."""
    with mpmath.workdps(80):
        a, s = mpmath.matrix(data.tolist()), mpmath.matrix(s.tolist())
        predictions = a * s
        if kind == "logistic":
            wrong = [1 / (1 + mpmath.exp(y * p)) for y, p in zip(target.tolist(), predictions, strict=True)]
            slopes, bends = [-y * q for y, q in zip(target.tolist(), wrong, strict=True)], [q * (1 - q) for q in wrong]
        else:
            slopes, bends = predictions - mpmath.matrix(target.tolist()), [1] * len(target)
        ridge = mpmath.diag(ridges.tolist())
        step = mpmath.lu_solve(a.T * mpmath.diag(bends) * a + ridge, a.T * mpmath.matrix(slopes) + ridge * s)
        return np.array(step.tolist(), dtype=float).ravel()


@pytest.mark.parametrize("kind", ["least-squares", "logistic"])
def test_fits_on_columns_of_any_scale_are_right_or_unverified(kind):
    verified = 0
    for seed in range(40):
        random = np.random.default_rng(seed)
        plain, ridge, collinear = random.normal(size=(40, 3)), seed % 3 == 0, seed % 4 == 1 and seed % 3
        data = plain * 10 ** random.uniform(-6, 9, 3) + (random.random(3) < 0.5) * 10 ** random.uniform(-6, 9, 3)
        data = np.column_stack([data, np.ones(40)])
        target = plain @ [0.5, -0.5, 0.3] + 2 * random.normal(size=40)
        target = np.sign(target) if kind == "logistic" else target
        given = np.column_stack([data, 2 * data[:, 0]]) if collinear else data
        found = check({"kind": kind, "data": given, "target": target, "ridge": float(ridge)})
        if found.optimum_kind != "unverified":
            verified, s = verified + 1, found.optimum[:4].copy()
            if collinear:
                s[0] = Fraction(s[0]) + 2 * Fraction(found.optimum[4])
            step = exact_newton_step(kind, data, target, np.full(4, float(ridge)), s)
            assert np.linalg.norm(step) <= 1e-6 * np.linalg.norm(s), seed
            assert (found.optimum_kind, found.optimum_unique) == ("global", not collinear), seed
    assert verified >= 32


@pytest.mark.parametrize("name", ["breast_cancer", "wine", "diabetes"])
@pytest.mark.parametrize("ridge", [0, 0.001])
@pytest.mark.parametrize("intercept", [False, True])
def test_raw_public_data_is_verified(name, ridge, intercept):
    data, target = getattr(datasets, f"load_{name}")(
        return_X_y=True, **({"scaled": False} if name == "diabetes" else {})
    )
    table = {"data": data, "ridge": ridge, "intercept": intercept}
    design = np.column_stack([data, np.ones(len(data))]) if intercept else data
    ridges = np.pad(np.full(data.shape[1], ridge), (0, int(intercept)))
    stacked = np.vstack([design, np.diag(np.sqrt(ridges))])
    found = check({"kind": "least-squares", "target": target, **table})
    assert found.optimum_kind == "global"
    assert_close(
        found.optimum,
        np.linalg.lstsq(stacked, np.pad(target, (0, len(ridges))))[0],
        1e-8 * np.linalg.norm(found.optimum),
    )

    signs = np.where(target > np.median(target) - 0.5, 1.0, -1.0)
    found = check({"kind": "logistic", "target": signs, **table})
    if found.optimum_kind == "none":
        margins = signs[:, None] * design / np.abs(design).max(axis=0)
        assert ridge == 0
        assert linprog(0 * ridges, -margins, -np.ones(len(signs)), bounds=(None, None)).success
    else:
        wrong = np.exp(-np.logaddexp(0, signs * (design @ found.optimum)))
        hessian = design.T * (wrong * (1 - wrong)) @ design + np.diag(ridges)
        step = np.linalg.solve(hessian, ridges * found.optimum - design.T @ (signs * wrong))
        assert found.optimum_kind == "global"
        assert np.linalg.norm(step) <= 1e-7 * np.linalg.norm(found.optimum)


@pytest.mark.parametrize("seed", range(4))
def test_lasso_and_non_negative_least_squares(seed):
    random = np.random.default_rng(seed)
    data = (random.normal(size=(45, 8)) + random.normal(size=(45, 1))) * 10 ** random.uniform(-1, 2, 8)
    target = data @ (random.normal(size=8) / data.std(axis=0)) + random.normal(size=45)
    cost = {"kind": "least-squares", "data": data, "target": target}
    lasso = Lasso(30 / 45, tol=1e-14, max_iter=10**6).fit(data, target)
    found = check({**cost, "intercept": True}, l1=30)
    assert_close(found.optimum, [*lasso.coef_, lasso.intercept_], 1e-8)
    assert ((found.optimum[:-1] == 0) == (lasso.coef_ == 0)).all()
    bounded = check(cost, constraint={"kind": "box", "lower": 0})
    assert_close(bounded.optimum, nnls(data, target)[0], 1e-8)
    assert (found.optimum_kind, bounded.optimum_kind, bounded.optimum_unique) == ("global", "global", True)


@pytest.mark.parametrize(
    ("constraint", "optimum"),
    [
        ({"kind": "box", "upper": [1, "inf"]}, [1, 3.46497061]),
        ({"kind": "halfspace", "normal": [2, 0], "offset": 2}, [1, 3.46497061]),
        ({"kind": "ball", "centre": [0, 0], "radius": 2}, [1.03328343, 1.71240339]),
    ],
)
def test_example_1_in_a_set(constraint, optimum):
    found = consensim.check("nonconvex", constraint=constraint)
    assert_close(found.optimum, optimum, 1e-7)
    assert found.optimum_kind == "best-found"


def test_a_moving_optimum_changes_basin():
    scenario = consensim.Scenario(RING, "(s1^2 - 1)^2 + (t - 1.03) * s1 / 10", x0=[1], duration=2, step=0.05)
    result = consensim.run(scenario, engine="batch")
    roots = [np.sort(np.roots([4, 0, -4, (time - 1.03) / 10]))[-1 if time < 1.03 else 0] for time in result.times]
    assert_close(result.optima[:, 0], roots, 1e-8)
