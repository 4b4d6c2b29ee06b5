"""The optimum does not depend on the units of a column or of a constraint, and no wild reading moves it."""

import numpy as np
import pytest
from support.expected import CASES, RING, assert_close

import consensim

pytestmark = pytest.mark.slow
POWERS = range(-9, 10)
FITS = ("least-squares", "logistic", "quantile", "hinge")
LOAD = np.array([200, 450, 700, 950, 1200, 1450.0])
OVERLOAD = 9.9e37


def optimum_of(cost, **options):
    return consensim.check(consensim.Scenario(RING, cost, algorithm="newton", **options))


def fit(kind, data, target, **more):
    return {"kind": kind, "data": data, "target": target, "intercept": True, **more}


def assert_same_answer(rescaled, plain, factors=1):
    assert plain.optimum_kind in ("global", "none")
    assert (rescaled.optimum_kind, rescaled.optimum_unique) == (plain.optimum_kind, plain.optimum_unique)
    if plain.optimum_unique:
        assert_close(rescaled.optimum * factors, plain.optimum, 1e-6)


def random_rows(random, kind, shape):
    data = random.normal(size=(18, 3))
    if shape == "repeated column":
        data[:, 2] = data[:, 0]
    signal = data @ random.normal(size=3)
    target = signal if shape == "no noise" else signal + 2 * random.normal(size=len(data))
    return data, target > 0 if kind in ("logistic", "hinge") else target


@pytest.mark.parametrize("shape", ["ordinary", "repeated column", "no noise"])
@pytest.mark.parametrize("kind", FITS)
def test_rescaling_a_column_rescales_its_coefficient_alone(kind, shape):
    random = np.random.RandomState(len(kind + shape))
    data, target = random_rows(random, kind, shape)
    plain = optimum_of(fit(kind, data, target))
    for power in POWERS:
        factors = np.ones(4)
        factors[random.randint(3)] = 10.0**power
        assert_same_answer(optimum_of(fit(kind, data * factors[:3], target)), plain, factors)


PROGRAMS = {
    "vertex": ("-s1 - 2*s2", ["s1 + s2 - 4", "s2 - s1 - 1", "-s1"], [1.5, 2.5]),
    "edge": ("-s1 - s2", ["s1 + s2 - 4", "s2 - s1 - 1", "s1 - 3"], None),
    "unbounded": ("-s1", ["s2 - s1 - 1", "-s2"], None),
    "quadratic": ("(s1 - 3)^2 + (s2 - 4)^2", ["s1 + s2 - 4", "s2 - s1 - 2"], [1.5, 2.5]),
    "disc": ("-3*s1 - 4*s2", ["s1^2 + s2^2 - 25", "s1 + s2 - 9"], [3, 4]),
    "parabola": ("s2 - 2*s1", ["s1^2 - s2", "s1 + s2 - 9"], [1, 1]),
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_rescaling_a_constraint_changes_nothing(name):
    cost, left_sides, expected = PROGRAMS[name]

    def solved(power, which):
        factors = [10.0**power if index == which else 1 for index in range(len(left_sides))]
        constraints = [f"{factor} * ({left}) <= 0" for factor, left in zip(factors, left_sides, strict=True)]
        return optimum_of(cost, dimension=2, constraint=constraints)

    plain = solved(0, 0)
    assert bool(plain.optimum_unique) == (expected is not None)
    if expected:
        assert_close(plain.optimum, expected, 1e-7)
    for power in POWERS:
        assert_same_answer(solved(power, power % len(left_sides)), plain)


@pytest.mark.parametrize("name", ["vertex", "edge", "unbounded", "quadratic"])
def test_rescaling_a_variable_of_a_program_rescales_it_alone(name):
    cost, left_sides, _ = PROGRAMS[name]

    def solved(power):
        in_units, *lefts = (text.replace("s1", f"({10.0**power} * s1)") for text in (cost, *left_sides))
        return optimum_of(in_units, dimension=2, constraint=[f"{left} <= 0" for left in lefts])

    plain = solved(0)
    for power in POWERS:
        assert_same_answer(solved(power), plain, [10.0**power, 1])


@pytest.mark.parametrize("scenario", ["delay-bias", consensim.Scenario(RING, "(s - i / 10 + 0.2)^2", dimension=1)])
def test_an_optimum_at_the_origin_is_unique(scenario):
    checked = consensim.check(scenario)
    assert (checked.optimum_kind, checked.optimum_unique) == ("global", True)
    assert_close(checked.optimum, [0], 1e-12)


def arrives(scenario):
    result = consensim.run(scenario, engine="batch", until_settled=True)
    assert (result.status, result.summary["optimum_kind"]) == ("converged", "global")
    return result


@pytest.mark.parametrize(
    ("case", "expected"),
    [("overload", [0.02, 20]), ("large-feature", [5e-6, -2.25]), ("all-zero", [0, 0]), ("tiny-constraint", [1e7, 0])],
)
def test_newton_arrives_at_the_verified_optimum(case, expected):
    result = arrives(CASES / f"answers/{case}.toml")
    assert result.summary["optimum_unique"] is True
    np.testing.assert_allclose(result.optimum, expected, rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(result.estimate, expected, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("unit", [1e4, 1e7])
def test_a_ridge_holds_a_hinge_on_a_column_of_any_size(unit):
    """The margin runs from 700 to 950."""
    result = arrives(consensim.Scenario(RING, fit("hinge", unit * LOAD, LOAD > 800, ridge=1), algorithm="newton"))
    np.testing.assert_allclose(result.estimate, [2 / (250 * unit), -6.6], rtol=1e-5)


@pytest.mark.parametrize("unit", [1, 1e4])
def test_of_unbounded_minimisers_newton_stops_at_a_finite_one(unit):
    result = arrives(consensim.Scenario(RING, fit("hinge", unit * LOAD, LOAD > 800), algorithm="newton"))
    slope, intercept = result.estimate
    margins = np.sign(LOAD - 800) * (slope * unit * LOAD + intercept)
    assert result.summary["optimum_unique"] is False
    assert 1 <= margins.min() < 100


def test_the_separable_case_stops_at_a_point_of_ordinary_size():
    slope, intercept = arrives(CASES / "answers/separable.toml").estimate
    assert 1 + abs(intercept) <= slope < 100


@pytest.mark.parametrize("reading", [OVERLOAD, -OVERLOAD, 39])
def test_a_start_that_is_optimal_stays_so(reading):
    heat = np.where(LOAD == 950, reading, 20 + 0.02 * LOAD)
    scenario = consensim.Scenario(RING, fit("quantile", LOAD, heat), algorithm="newton", x0=[0.02, 20])
    assert_close(arrives(scenario).estimate, [0.02, 20], 1e-6)


def test_a_wild_feature_does_not_make_classes_separable():
    labels = np.array([0, 0, 1, 1, 0, 1])
    is_tame = LOAD != 950
    checked = optimum_of(fit("logistic", np.where(is_tame, LOAD, OVERLOAD), labels))
    rows = np.column_stack([LOAD, np.ones(6)])[is_tame]
    chances = 1 / (1 + np.exp(-rows @ checked.optimum))
    assert checked.optimum_kind == "global"
    assert_close((chances - labels[is_tame]) @ rows, [0, 0], 1e-7)
    assert optimum_of(fit("logistic", np.where(is_tame, LOAD, OVERLOAD), LOAD > 800)).optimum_kind == "none"


def test_the_solver_gives_up_on_a_neural_network_and_says_so():
    """Without a limit on its effort, it calls each cost several million times."""
    random = np.random.RandomState(0)
    inputs = random.normal(size=(30, 3))
    outputs = np.sin(inputs @ [1, 2, -1]) + 0.1 * random.normal(size=30)
    calls = []

    def loss(s):
        calls.append(None)
        hidden = np.tanh(inputs @ s[:12].reshape(3, 4) + s[12:16])
        return ((hidden @ s[16:20] + s[20] - outputs) ** 2).sum()

    scenario = consensim.Scenario(["1 <-> 2"], loss, dimension=21, x0=(0.3 * random.normal(size=21)).tolist())
    assert consensim.check(scenario).optimum_kind == "unverified"
    assert len(calls) < 400_000
