"""A verdict says what is known of a failure, and advises nothing. `check` warns of bad conditioning."""

import numpy as np
import pytest
from support.expected import CASES, RING, batch

import consensim

BOWLS = consensim.Scenario(RING, "(s1 - i)^2", dimension=1, step=0.05, duration=30)
WELLS = consensim.Scenario(RING, "(s^2 - 1)^2 / 4 + s / 10", x0=[1], step=0.05, duration=20)
CRASH = {"events": [{"crash": 4, "at": 1}], "step": 0.04, "algorithm": "newton", "duration": 8}


def case(name):
    return CASES / f"answers/{name}.toml"


@pytest.mark.parametrize(
    ("scenario", "settings", "words"),
    [
        (BOWLS, {"duration": 4}, "The distance is still falling."),
        (BOWLS, {"delay": 0.1, "graph.edges": [*RING, "1 -> 3"], "duration": 50}, "misjudges its own weight"),
        (WELLS, {}, "A descent stays in the basin"),
        ("nonconvex", CRASH | {"algorithm.patience": "never"}, "silent for good, and are still trusted"),
        ("nonconvex", CRASH, "dropped only after 40 s"),
        (case("unscaled"), {"duration": 3}, "the columns lux and heat differ in scale"),
        (case("barrier"), {"algorithm": "newton", "duration": 10}, "left the domain of its cost"),
        (case("median"), {"duration": 20}, "lies on a kink"),
        (BOWLS, {"problem.optimum": 3}, "Check problem.optimum"),
        (BOWLS, {"noise": 0.01}, "noise floor"),
        (BOWLS, {"delay": 1e9, "algorithm": "robust"}, "No frame arrived on 3 links"),
        ("nonconvex", {"delay": 1e9}, "No frame arrived on 7 links"),
        (BOWLS, {"algorithm": "dgd", "algorithm.alpha": 0.1}, "Its step is constant"),
        ("nonconvex", {"step": 0.5}, "blew up"),
    ],
)
def test_what_is_known_is_said_and_nothing_is_advised(scenario, settings, words):
    message = batch(scenario, settings).message
    assert words in message
    assert "Try" not in message


def test_standardised_data_are_not_told_to_standardise():
    random = np.random.default_rng(0)
    data = random.normal(size=(30, 1)) + 1e-7 * random.normal(size=(30, 2))
    cost = {"kind": "least-squares", "data": data, "target": data[:, 0], "standardise": True, "intercept": True}
    (warning,) = consensim.check(consensim.Scenario(RING, cost)).warnings
    assert ("a larger ridge" in warning, "standardise" in warning) == (True, False)


def test_an_algorithm_is_advised_to_save_memory_only_if_it_fits():
    def refusal(algorithm, **keys):
        with pytest.raises(consensim.InputError, match="GiB") as caught:
            consensim.check(consensim.Scenario({"generator": "ring", "size": 500}, "s^2", algorithm=algorithm, **keys))
        return str(caught.value)

    assert "--algorithm asy-sonata" in refusal("robust", dimension=1, delay=50)
    assert "--algorithm" not in refusal("robust", dimension=1, delay=1e5, duration=1e6)
    fitting = consensim.Scenario(
        {"generator": "ring", "size": 500}, "s^2", algorithm="asy-sonata", dimension=1, delay=50
    )
    assert consensim.check(fitting).links == 500


def nearly_collinear():
    random = np.random.default_rng(0)
    data = random.normal(size=(30, 1)) + 1e-3 * random.normal(size=(30, 2))
    cost = {"kind": "least-squares", "data": data, "target": data[:, 0]}
    return consensim.Scenario(RING, cost, algorithm="robust", step=0.05)


@pytest.mark.parametrize(
    ("build", "words", "change"),
    [
        (nearly_collinear, "a larger ridge", {"problem.cost.ridge": 20}),
        (lambda: consensim.Scenario.load(case("unscaled"), duration=3), "--algorithm newton", {"algorithm": "newton"}),
        (
            lambda: consensim.Scenario.load(case("stamp4"), algorithm="robust", step=0.05, duration=30),
            "standardise = true and intercept = true, with drop = ['one']",
            {"problem.cost.standardise": True, "problem.cost.intercept": True, "problem.cost.drop": ["one"]},
        ),
        (
            lambda: consensim.Scenario(
                RING,
                "(s1 + s2 - 2e4 * i)^2 + 1e-12 * (s1 - s2 - 1e4 * i)^2",
                dimension=2,
                algorithm="newton",
                duration=2,
            ),
            "other units",
            {"problem.cost": "(s1 - 2e4 * i)^2 + (s2 - 0.01 * i)^2"},
        ),
    ],
)
def test_what_check_says_would_cure_bad_conditioning_does(build, words, change):
    scenario = build()
    assert words in " ".join(consensim.check(scenario).warnings)
    assert (batch(scenario).status != "converged", batch(scenario, change).status) == (True, "converged")


def test_a_swing_that_grows_is_a_divergence_and_one_that_shrinks_is_not():
    growing = batch(CASES / "verdicts/slow-growth.toml")
    assert growing.status == "diverged"
    assert growing.summary["growth_rate"] == pytest.approx(0.09605, rel=0.03)
    assert batch(CASES / "verdicts/slow-growth.toml", duration=15).status == "diverged"
    assert batch(CASES / "verdicts/slow-growth.toml", delay=0.51).status == "unsettled"


@pytest.mark.parametrize("duration", [0.5, 1, 2, 3, 5, 8])
def test_an_error_that_rises_on_the_way_is_no_divergence(duration):
    assert batch("nonconvex", duration=duration).status == "unsettled"
