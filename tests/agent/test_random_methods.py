"""Sampled gradients, random timing, dropout, and parameters that are vectors or matrices."""

import numpy as np
import pytest
from support.expected import assert_close, batch

import consensim
from agent.step import Cohort

COMPLETE = {"generator": "complete", "size": 5}


def noisy(**common):
    settings = {"algorithm": {"name": "diffusion", "alpha": 0.1, "gradient_noise": 1}}
    return consensim.Scenario(COMPLETE, "(s - i)^2 / 2", dimension=1, settings=settings, **common)


def test_the_noise_floor_of_diffusion_is_the_closed_form():
    expected = 0.1 / (5 * (2 - 0.1))
    swept = consensim.sweep(noisy(metrics="mean_squared_error", steps=1000), seeds=120, workers=1)
    assert swept.array("mean_squared_error_tail_mean").mean() == pytest.approx(expected, rel=0.08)
    floors = swept.array("noise_floor")
    assert np.isfinite(floors).mean() > 0.9
    assert np.nanmean(floors**2) == pytest.approx(expected, rel=0.1)
    assert swept.summary["over_seeds"][0]["estimate"] == "scattered"
    assert {"error", "metric-mean_squared_error", "estimate1"} <= set(swept.figures)


def test_an_error_that_still_falls_is_no_floor():
    assert "noise_floor" not in batch(noisy(steps=1000), {"algorithm.alpha": 0.002}).summary


def test_seeds_tell_a_bias_from_scatter():
    line = noisy(steps=300).replace(graph=["1 -> 2", "2 -> 3", "3 -> 1", "1 -> 3"], algorithm="dgd")
    swept = consensim.sweep(line, {"gradient_noise": [0, 0.1]}, seeds=12, workers=1)
    assert [point["estimate"] for point in swept.summary["over_seeds"]] == ["biased", "biased and scattered"]
    errors = swept.array()[1]
    assert [swept.summary["over_seeds"][1][key] for key in ("mean", "worst")] == pytest.approx(
        [errors.mean(), errors.max()]
    )
    assert swept.runs[0]["estimate"] == pytest.approx(batch(line, gradient_noise=0).estimate, abs=1e-14)


def test_an_exact_method_that_was_stopped_early_is_not_called_biased():
    swept = consensim.sweep("nonconvex", algorithm="robust", loss=0.1, duration=15, seeds=3, workers=1)
    assert swept.summary["over_seeds"][0]["estimate"] == "still approaching"


@pytest.mark.parametrize("kind", ["least-squares", "logistic", "huber"])
def test_a_minibatch_gradient_is_unbiased(kind):
    random = np.random.default_rng(0)
    more = {} if kind == "huber" else {"target": random.choice([-1, 1], 15), "ridge": 3}
    scenario = consensim.Scenario(
        ["1 <-> 2"], {"kind": kind, "data": random.normal(size=(15, 2)), **more}, algorithm="dgd"
    )
    x = random.normal(size=(1, 2, 2))
    exact = Cohort([scenario._setup.brief]).algorithm.me.gradient(x)
    me = Cohort([scenario.replace(minibatch=3)._setup.brief]).algorithm.me
    draws = np.array([me.gradient(x) for _ in range(3000)])
    assert draws.std(axis=0).min() > 0.1
    assert (np.abs(draws.mean(axis=0) - exact) < 4 * draws.std(axis=0) / np.sqrt(len(draws))).all()


def test_sampling_is_refused_or_warned_of_where_it_makes_no_sense():
    with pytest.raises(consensim.InputError, match="agent 1 has no rows"):
        noisy(minibatch=2)
    with pytest.raises(consensim.InputError, match=r"algorithm\.minibatch"):
        consensim.Scenario.load("regression", minibatch=0.5)
    for name, words in (("robust", "all but stop"), ("newton", "noise floor"), ("admm", "change nothing")):
        assert words in " ".join(noisy().replace(algorithm=name).warnings)


def test_random_timing_takes_steps_at_the_pace_but_unevenly():
    scenario = consensim.Scenario(["1 <-> 2"], x0={1: [0], 2: [1]}, step=1e-4, steps=1000, pace=0.3)
    steps = np.diff(batch(scenario, {"agents.1.timing": "random"}).x[..., 0], axis=0) != 0
    assert steps.mean(axis=0) == pytest.approx([0.3, 0.3], abs=0.045)
    gaps = [set(np.diff(np.flatnonzero(column)).tolist()) for column in steps.T]
    assert gaps[0] > {1, 2, 3, 4, 5}
    assert gaps[1] == {3, 4}


def test_dropout_takes_a_link_with_its_reverse_and_sends_nothing():
    result = batch(consensim.Scenario(COMPLETE, x0={"uniform": [0, 1]}, dimension=1, dropout=0.7, steps=1000))
    assert_close(result.x.mean(axis=1), result.x[0].mean(), 1e-13)
    sent = {(link["source"], link["target"]): link["sent"] for link in result.summary["links"]}
    assert all(count == sent[pair[::-1]] for pair, count in sent.items())
    assert np.mean(list(sent.values())) == pytest.approx(300, abs=15)
    assert not any(link["lost"] for link in result.summary["links"])


@pytest.mark.parametrize("key", ["dropout", "bits", "delay"])
def test_an_effect_cannot_take_the_name_of_a_built_in_key(key):
    class Pause(consensim.Effect):
        name = "pauses"
        settings = (consensim.Setting(key, "Seconds of silence at the start.", consensim.Range(0)),)

        def transmit(self, frames):
            frames.lose(frames.times < frames.settings[key])

    with pytest.raises(consensim.InputError, match=f"cannot be called '{key}'"):
        consensim.register_effect(Pause)


def test_a_graph_with_its_own_seed_stays_the_same():
    def links(runs_seed, **own):
        return consensim.Scenario({"generator": "random", "size": 9, **own}, x0=[0], seed=runs_seed)._setup.graph.pairs

    assert links(1) != links(2)
    assert links(1) == links(2, seed=1)


@pytest.fixture
def linear():
    @consensim.register_algorithm
    class Linear(consensim.Algorithm):
        name, shared = "linear", ("x",)
        defaults = {"A": np.eye(2), "b": 0}
        shapes = {"b": ("n",)}

        def start(self, step):
            return {"x": self.me.x0}

        def step(self, state, inbox):
            return {"x": (self.parameters["A"] @ state["x"][..., None])[..., 0] + self.parameters["b"]}

    return consensim.Scenario(["1 <-> 2"], x0=[1, 2], algorithm="linear", steps=1)


def test_vectors_and_matrices_by_agent_in_sweeps_and_in_saved_scenarios(linear):
    scenario = linear.replace({"agents.2.parameters": {"A": [[0, 1], [1, 0]]}, "algorithm.b": [10, 20]})
    assert batch(scenario, out="out", report=False).x[-1].tolist() == [[11, 22], [12, 21]]
    assert batch("out").x[-1].tolist() == [[11, 22], [12, 21]]
    swept = consensim.sweep(linear, {"algorithm.A": [2 * np.eye(2), [[0, 0], [1, 1]]], "algorithm.b": [1, [0, 5]]})
    assert [row["estimate"] for row in swept.runs] == [[3, 5], [2, 9], [1, 4], [0, 8]]


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("algorithm.A", [1, 2], "algorithm.a: it is a vector of length 2, and linear needs a matrix of 2 × 2"),
        ("algorithm.A", 3, "it is a number"),
        ("algorithm.A", [[1, 2], [3]], "its rows differ in length"),
        ("algorithm.A", [[1, 2], [3, "x"]], r"algorithm.a\[2\]\[2\]"),
        ("agents.2.parameters.b", [1, 2, 3], "agents.2.parameters.b: it is a vector of length 3"),
    ],
)
def test_a_parameter_of_the_wrong_shape(linear, key, value, words):
    with pytest.raises(consensim.InputError, match=words):
        linear.replace({key: value})
