"""A user's algorithm and cost are probed before they are believed, and a sound one is never refused."""

import numpy as np
import pytest
from support.commands import consensim_cli
from support.expected import CASES, RING, batch

import consensim
from consensim.testing import assert_gradient_matches, assert_same_alone

BOWLS = consensim.Scenario(RING, "norm(s - i)^2", dimension=2, duration=0.1)


def with_step(move):
    @consensim.register_algorithm
    class Mine(consensim.Algorithm):
        name, shared = "mine", ("x",)

        def start(self, step):
            return {"x": self.me.x0, "spare": np.full_like(self.me.x0, np.nan)}

        def step(self, state, inbox):
            x = state["x"]
            return state | {"x": x - self.me.h * (inbox.gap("x") + move(self.me.gradient(x)))}

    return BOWLS.replace(algorithm="mine")


@pytest.mark.parametrize(
    ("move", "others"),
    [
        (lambda g: g / np.linalg.norm(g), "other agents' rows"),
        (lambda g: g - g.mean(axis=1, keepdims=True), "other agents' rows"),
        (lambda g: g / np.abs(g).max(axis=0), "the other runs of a sweep"),
    ],
)
def test_a_step_that_mixes_rows_is_refused(move, others):
    scenario = with_step(move)
    with pytest.raises(consensim.InputError, match=f"Mine: the part 'x' of an agent depends on {others}.*axis=-1"):
        batch(scenario)
    with pytest.raises(AssertionError, match=others):
        assert_same_alone(scenario)


@pytest.mark.parametrize(
    "move",
    [
        lambda g: g / np.linalg.norm(g, axis=-1, keepdims=True),
        np.sign,
        lambda g: g.astype(np.float32),
        lambda g: g + np.random.default_rng().normal(size=g.shape),
    ],
    ids=["normalised", "jumps", "single precision", "own randomness"],
)
def test_a_sound_step_passes_though_a_part_is_nan(move):
    assert batch(with_step(move)).summary["steps"] == 10


@pytest.mark.slow
def test_the_command_refuses_a_wrong_axis_before_it_writes_anything(tmp_path):
    plugin = ("--plugin", CASES / "plugins/wrong-axis.py", "--algorithm", "normalised")
    done = consensim_cli("run", CASES / "plugins/ring.toml", *plugin, "--out", "out")
    assert done.returncode == 2
    assert "depends on other agents' rows" in done.stderr
    assert not list(tmp_path.iterdir())


def with_cost(value, gradient):
    return consensim.Scenario(RING, lambda s: (value(s), gradient(s)), dimension=2)


@pytest.mark.parametrize(
    ("gradient", "slip"),
    [
        (lambda s: s - 1, "0.5 times what it should be"),
        (lambda s: 2 * (1 - s), "sign is wrong"),
        (lambda s: 2 * s, "a term that only one of the two has"),
    ],
)
def test_a_gradient_that_does_not_match_its_value_is_refused(gradient, slip):
    scenario = with_cost(lambda s: (s - 1) @ (s - 1), gradient)
    with pytest.raises(consensim.InputError, match=f"does not match its value.*{slip}"):
        batch(scenario)
    with pytest.raises(AssertionError, match=slip):
        assert_gradient_matches(scenario)


def test_a_registered_cost_whose_norm_has_no_axis_is_refused():
    @consensim.register_cost("distance")
    class Distance(consensim.Cost):
        def value(self, s):
            return np.linalg.norm(s - 1, axis=-1)

        def gradient(self, s):
            return (s - 1) / np.linalg.norm(s - 1)

    with pytest.raises(consensim.InputError, match=r"the cost distance.*axis=-1"):
        batch(consensim.Scenario(RING, {"kind": "distance"}, dimension=2))


@pytest.mark.parametrize(
    ("value", "gradient"),
    [
        (lambda s: np.abs(s).sum(), np.sign),
        (lambda s: np.abs(np.sin(300 * s)).sum(), lambda s: 300 * np.sign(np.sin(300 * s)) * np.cos(300 * s)),
        (lambda s: -np.log(0.01 - s @ s), lambda s: 2 * s / (0.01 - s @ s)),
        (lambda s: 1e15 + s @ s, lambda s: 2 * s),
        (lambda s: np.float32(s @ s + 100), lambda s: 2 * s),
        (lambda s: s @ s, lambda s: 2 * s + np.random.default_rng().normal(size=2)),
    ],
    ids=["a kink at the start", "many kinks", "a small domain", "a large constant", "single precision", "sampled"],
)
def test_a_sound_gradient_passes(value, gradient):
    assert assert_gradient_matches(with_cost(value, gradient)) is None
