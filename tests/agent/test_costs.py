"""The expression language, and costs on data."""

import contextlib
import math
import re
from pathlib import Path

import numpy as np
import pytest
import symengine
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import root
from scipy.special import expit
from support.expected import NONCONVEX, RING, assert_close

import consensim
from agent.costs.bank import CostBank
from agent.costs.fitting import Huber, LeastSquares, Logistic
from agent.costs.spec import CostSpec
from agent.expressions.algebra import ELEMENTWISE
from agent.expressions.compiling import compile_part

POINT = np.array([0.3, -0.7])


def evaluate(text, point=POINT):
    bank, x = CostBank([CostSpec("expression", {"text": text}, position=3)], 2), np.array([[point]], dtype=float)
    return bank.value(x)[0, 0], bank.gradient(x)[0, 0]


def differences(value, point, width=1e-6):
    return [(value(point + step) - value(point - step)) / (2 * width) for step in width * np.eye(len(point))]


def _grow(inner):
    """Each tree is its text, beside the same function written in plain Python."""
    unary = [
        ("sin({})", math.sin), ("tanh({})", math.tanh), ("atan({})", math.atan), ("-({})", lambda a: -a),
        ("exp(cos({}))", lambda a: math.exp(math.cos(a))), ("ln(2 + ({})^2)", lambda a: math.log(2 + a**2)),
        ("sqrt(1 + ({})**2)", lambda a: math.hypot(1, a)), ("abs({} + 0.123)", lambda a: abs(a + 0.123)),
    ]  # fmt: skip
    binary = [
        ("({}) + ({})", lambda a, b: a + b), ("({}) * ({})", lambda a, b: a * b),
        ("({}) / (2 + cos({}))", lambda a, b: a / (2 + math.cos(b))),
        ("max({}, {} + 0.123)", lambda a, b: max(a, b + 0.123)),
        ("min([{}, {} + 0.123])", lambda a, b: min(a, b + 0.123)),
        ("norm([{}, {}, 1])", lambda a, b: math.hypot(a, b, 1)), ("dot([{}, 2], [3, {}])", lambda a, b: 3 * a + 2 * b),
    ]  # fmt: skip

    def join(operation, *parts):
        return operation[0].format(*(text for text, _ in parts)), lambda s: operation[1](*(f(s) for _, f in parts))

    return st.builds(join, st.sampled_from(unary), inner) | st.builds(join, st.sampled_from(binary), inner, inner)


LEAVES = [
    ("s1", lambda s: s[0]), ("s2", lambda s: s[1]), ("sum(s)", sum),
    ("norm(s - [4, 5])", lambda s: math.dist(s, (4, 5))),
    ("i", lambda _: 3), ("pi", lambda _: math.pi), ("1.5", lambda _: 1.5),
]  # fmt: skip


@given(st.recursive(st.sampled_from(LEAVES), _grow, max_leaves=6))
def test_generated_expressions_and_their_gradients(tree):
    text, function = tree
    value, gradient = evaluate(text)
    assert value == pytest.approx(function(POINT), rel=1e-12, abs=1e-12)
    np.testing.assert_allclose(gradient, differences(function, POINT), rtol=1e-6, atol=1e-6)


TOKENS = [*"s12 +-*/^()[],.ie09_'", "norm(", "max(", "log(", "sqrt(", "1e308", "lambda", " if ", "not ", "True", "1j"]


@given(st.lists(st.sampled_from(TOKENS), max_size=12).map("".join) | st.text(max_size=12))
def test_any_text_is_a_cost_or_an_input_error(text):
    with contextlib.suppress(consensim.InputError):
        assert evaluate(text)[1].shape == (2,)


def test_the_papers_gradients():
    agents = consensim.Scenario.load("nonconvex")._setup.agents
    bank = CostBank([agent.cost for agent in agents], 2)
    assert_close(bank.gradient(np.array([[agent.x0 for agent in agents]]))[0], NONCONVEX["gradients_at_x0"], 1e-12)


@pytest.mark.parametrize("text", ["norm(s)", "norm(s)^(4/3)", "sin(norm(s))", "norm(s)^2", "sum(abs(s))"])
def test_the_gradient_at_a_centre_is_zero(text):
    assert evaluate(text, [0, 0])[1].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("9^9^9^9", "not a finite real number"),
        ("sqrt(-1) * s1", "not a finite real number"),
        ("s1 / 0", "not a finite real number"),
        ("nrom(s)", "Did you mean 'norm'"),
        ("s3", "no 's3' in dimension 2"),
        ("s", "a vector of dimension 2, not a number"),
        ("norm(s - [1, 2, 3])", "dimension 2 and 3"),
        ("s.real", "not part of the expression language"),
        ("open('made', 'w')", "not part of the expression language"),
        ("(" * 80 + "s1" + ")" * 80, "nests more than"),
        ("s1" + " + 1" * 4000, "the limit is 10,000"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_expressions(text, cause):
    with pytest.raises(consensim.InputError, match=re.escape(cause)):
        evaluate(text)
    assert not Path("made").exists()


@pytest.mark.parametrize("kind", [Huber, LeastSquares, Logistic])
def test_gradients_on_data(kind):
    random = np.random.default_rng(0)
    data, point = random.normal(size=(30, 3)), random.normal(size=3)
    cost = Huber(data, 0.5) if kind is Huber else kind(data, np.sign(random.normal(size=30)), 0.7)
    assert_close(cost.gradient(point[None])[0], differences(lambda s: cost.value(s[None])[0], point), 1e-6)


def test_logistic_is_stable_at_large_margins():
    cost = Logistic(np.array([[1.0], [2.0]]), np.array([1.0, -1.0]))
    assert cost.value(np.array([[1e4]])).tolist() == [2e4]
    assert cost.gradient(np.array([[1e4]])).tolist() == [[2]]


def test_logistic_reaches_an_independent_fit():
    random = np.random.default_rng(1)
    data = random.normal(size=(60, 3))
    spam = random.random(60) < expit(data @ [1, -2, 0.5])
    rows = (f"{a},{b},{c},{'spam' if label else 'ham'}\n" for (a, b, c), label in zip(data, spam, strict=True))
    Path("mail.csv").write_text("a,b,c,kind\n" + "".join(rows))
    fit = root(lambda s: data.T @ (expit(data @ s) - spam) + 2 * s, np.zeros(3), tol=1e-13).x
    cost = {"kind": "logistic", "data": "mail.csv", "target": "kind", "ridge": 2}
    result = consensim.run(consensim.Scenario(RING, cost, algorithm="robust", step=0.02), engine="batch")
    assert result.status == "converged"
    assert_close(result.x[-1], [fit] * 3, 1e-4)


@pytest.mark.parametrize("factor", [1, -2])
@pytest.mark.parametrize("coordinate", [0, 1])
def test_atan2_of_proportional_arguments(factor, coordinate):
    value, gradient = evaluate(f"atan2({factor} * s{coordinate + 1}, s{coordinate + 1})")
    assert value == pytest.approx(math.atan2(factor * POINT[coordinate], POINT[coordinate]))
    assert gradient.tolist() == [0, 0]


@pytest.mark.parametrize("name", ELEMENTWISE)
@pytest.mark.parametrize("backend", ["lambda", "llvm"])
def test_every_function_compiles_for_several_agents(name, backend, monkeypatch):
    backends, lambdify = [], symengine.Lambdify
    monkeypatch.setattr(
        symengine, "Lambdify", lambda *args, **keys: backends.append(keys["backend"]) or lambdify(*args, **keys)
    )
    compile_part.cache_clear()
    inverse = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}.get(name)
    function = (lambda x: 1 / getattr(math, inverse)(x)) if inverse else getattr(math, name)
    x = np.array([1.3 if name == "acosh" else 0.3])
    bank = CostBank(
        [CostSpec("expression", {"text": f"{name}(s1)"}, position) for position in (1, 2)],
        1,
        stepping=backend == "llvm",
    )
    assert backends == [backend]  # of the gradient, which is compiled at once
    assert_close(bank.value(np.array([[x, x]])), function(x[0]), 1e-12)
    assert_close(bank.gradient(np.array([[x, x]])), differences(lambda s: function(s[0]), x)[0], 1e-6)
