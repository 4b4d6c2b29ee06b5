"""Each piece of advice is read from the verdict and followed, and the run gets better."""

import re

import numpy as np
import pytest
from support.expected import CASES, RING, batch

import consensim

NOT_KNOWN_CONVEX = "norm(s - [i, 0.1 * i])^2 + sum(abs(s)) + 0.01 * cos(s1)"
BOWLS = consensim.Scenario(RING, "(s1 - i)^2", dimension=1, step=0.05, duration=30)
WELLS = consensim.Scenario(RING, "(s^2 - 1)^2 / 4 + s / 10", x0=[1], step=0.05, duration=20)
CRASH = {"events": [{"crash": 4, "at": 1}], "step": 0.04, "duration": 50}


def case(name):
    return CASES / f"answers/{name}.toml"


def follow(scenario, settings, pattern, change):
    before = batch(scenario, settings)
    said = re.search(pattern, before.message)
    assert before.status != "converged"
    assert said, before.message
    return before, batch(scenario, {**settings, **(change(*said.groups()) if callable(change) else change)})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "settings", "pattern", "change"),
    [
        (BOWLS, {"duration": 4}, r"Try --duration (\d+)", lambda time: {"duration": time}),
        (case("valley"), {"step": 0.05}, r"Try --duration (\d+)", lambda time: {"duration": time}),
        (BOWLS, {"duration": 6}, "or --algorithm newton", {"algorithm": "newton"}),
        (
            BOWLS,
            {"delay": 0.1, "graph.edges": [*RING, "1 -> 3"], "duration": 50},
            "Try --algorithm robust",
            {"algorithm": "robust"},
        ),
        (WELLS, {}, "other starts .x0., such as the optimum", {"problem.x0": [-1.05]}),
        (
            "nonconvex",
            {**CRASH, "algorithm": "newton", "algorithm.patience": "never"},
            r"patience=(\d)",
            lambda time: {"algorithm.patience": time},
        ),
        (
            "nonconvex",
            {**CRASH, "algorithm": "newton", "duration": 8},
            r"dropped only after 40 s.*--duration (\d+)",
            lambda time: {"duration": time},
        ),
        (
            "nonconvex",
            {"step": 0.5, "duration": 50, "until_settled": True},
            r"--step ([\d.]+)",
            lambda step: {"step": step},
        ),
        (
            "nonconvex",
            {"delay": 1, "step": 0.05, "duration": 200},
            "blew up.*Try --algorithm robust",
            {"algorithm": "robust"},
        ),
        (
            BOWLS,
            {"algorithm": "push-pull", "algorithm.alpha": 3},
            r"alpha, such as ([\d.]*\d)",
            lambda alpha: {"algorithm.alpha": alpha},
        ),
        (case("big"), {"duration": 5}, "or --algorithm newton", {"algorithm": "newton"}),
        (case("unscaled"), {"duration": 3}, "lux and heat.*Try --algorithm newton", {"algorithm": "newton"}),
        (case("income"), {"duration": 4}, "Try --algorithm newton", {"algorithm": "newton"}),
        (
            case("stamp4"),
            {"algorithm": "robust", "step": 0.05, "duration": 30},
            r"standardise = true and intercept = true, with drop = \['one'\]",
            {"problem.cost.standardise": True, "problem.cost.intercept": True, "problem.cost.drop": ["one"]},
        ),
        (case("quasi"), {"algorithm": "newton", "duration": 3}, "ridge = 1", {"problem.cost.ridge": 1}),
        (
            case("barrier"),
            {"algorithm": "newton", "duration": 10},
            "problem.constraint",
            {"constraint": {"kind": "box", "lower": -0.706, "upper": 0.706}},
        ),
        (
            case("kinked"),
            {"algorithm": "newton", "duration": 3, "problem.cost": NOT_KNOWN_CONVEX},
            "problem.l1",
            {"problem.cost": "norm(s - [i, 0.1 * i])^2", "l1": 4},
        ),
        (
            case("kinked"),
            {"algorithm": "newton", "duration": 5, "problem.cost": NOT_KNOWN_CONVEX},
            r"sqrt\(u",
            {"problem.cost": "norm(s - [i, 0.1 * i])^2 + sum(sqrt(s^2 + 0.01))"},
        ),
        (BOWLS, {"problem.optimum": 3}, "Check problem.optimum", {"problem.optimum": None}),
        (BOWLS, {"noise": 0.01}, "smaller --noise", {"noise": 1e-6}),
        (BOWLS, {"delay": 1e9, "algorithm": "robust"}, "No frame arrived on 3 links.*smaller --delay", {"delay": 0.05}),
        ("nonconvex", {"delay": 1e9}, "No frame arrived on 7 links.*smaller --delay", {"delay": 0}),
        (
            BOWLS,
            {"events": [{"link": "*", "noise": 0.01, "at": 1}]},
            "smaller noise on the links and events that set it",
            {"events[1].noise": 1e-6},
        ),
        (
            BOWLS,
            {"algorithm": "newton", "loss": 0.6, "algorithm.patience": 0.1, "duration": 10},
            r"outlast algorithm.patience \(0.1 s\).*patience=([\d.]*\d)",
            lambda time: {"algorithm.patience": time},
        ),
        (
            BOWLS,
            {"graph.undirected": True, "events": [{"link": "1 -> 2", "down": True, "at": 0.5}], "duration": 60},
            r"Try --algorithm robust\.",
            {"algorithm": "robust", "duration": 100},
        ),
        (
            BOWLS,
            {"algorithm": "dgd", "algorithm.alpha": 0.1},
            "step is constant.*--algorithm robust",
            {"algorithm": "robust"},
        ),
        (case("tiny-expression"), {"duration": 5}, "falls so slowly.*--algorithm newton", {"algorithm": "newton"}),
        (case("tiny-coefficient"), {"duration": 5}, "smaller --noise", {"noise": 0}),
        (
            "nonconvex",
            {"step": 0.5, "duration": 50},
            "blew up.*or --algorithm newton --duration 150",
            {"algorithm": "newton", "duration": 150},
        ),
        (BOWLS, {"quantum": 0.1}, "smaller --quantum", {"quantum": 1e-6}),
    ],
)
def test_advice_that_leads_to_the_optimum(scenario, settings, pattern, change):
    after = follow(scenario, settings, pattern, change)[1]
    assert after.status == "converged", after.message


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "settings", "pattern", "change"),
    [
        (
            case("median"),
            {"algorithm": "robust", "step": 0.05},
            r"try --duration (\d+)",
            lambda time: {"duration": time},
        ),
        (case("kinked"), {"duration": 8}, r"try --duration (\d+)", lambda time: {"duration": time}),
        (
            case("dgd-at-rest"),
            {},
            r"at rest, but.*step is constant.*decay=([\d.]*\d)",
            lambda it: {"algorithm.decay": it},
        ),
        (case("dgd-at-rest"), {"algorithm.alpha": 0.01}, r"decay=([\d.]*\d)", lambda it: {"algorithm.decay": it}),
        ("pursuit", {"step": 0.1, "run.samples": 20}, "smaller --step", {"step": 0.02}),
        (
            "pursuit",
            {"algorithm": "robust", "duration": 30, "run.samples": 20},
            "--algorithm newton",
            {"algorithm": "newton"},
        ),
    ],
)
def test_advice_that_leads_nearer(scenario, settings, pattern, change):
    before, after = follow(scenario, settings, pattern, change)
    assert after.optimality_errors[-10:].max() < before.optimality_errors[-10:].max() / 2


@pytest.mark.parametrize("duration", [20, 45])
def test_chatter_draws_no_advice_on_the_step_or_the_duration(duration):
    message = batch(case("median"), duration=duration).message
    assert ("kink" in message, re.findall(r"--\w+", message)) == (True, ["--algorithm"])


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["adaptive", "robust"])
def test_a_piecewise_linear_cost_draws_only_advice_that_works(algorithm):
    message = batch(case("lad"), algorithm=algorithm).message
    assert f"piecewise linear, which {algorithm} cannot solve" in message
    assert re.findall(r"[Tt]ry [^,]*|round the kink", message) == ["Try --algorithm newton"]
    assert batch(case("lad"), algorithm="newton", until_settled=True).status == "converged"


@pytest.mark.parametrize("faults", [{"noise": 1e-12}, {"events": [{"link": "*", "noise": 1, "at": 100}]}])
def test_noise_that_cannot_be_the_cause_is_not_blamed(faults):
    assert batch("nonconvex", faults, step=0.5).message == batch("nonconvex", step=0.5).message


def test_no_algorithm_is_advised_that_would_refuse_the_scenario():
    assert "robust" not in batch("nonconvex", step=0.5).message  # it needs step × in-weight < 1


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


def test_a_ridge_cures_nearly_collinear_columns():
    random = np.random.default_rng(0)
    data = random.normal(size=(30, 1)) + 1e-3 * random.normal(size=(30, 2))
    scenario = consensim.Scenario(
        RING, {"kind": "least-squares", "data": data, "target": data[:, 0]}, algorithm="robust"
    )
    assert "a1, a2 are nearly collinear" in consensim.check(scenario).warnings[0].replace("a2, a1", "a1, a2")
    assert follow(scenario, {"step": 0.05}, "a larger ridge", {"problem.cost.ridge": 20})[1].status == "converged"


def test_other_units_cure_an_expression():
    cost = "(s1 + s2 - 2e4 * i)^2 + 1e-12 * (s1 - s2 - 1e4 * i)^2"
    scenario = consensim.Scenario(RING, cost, dimension=2, algorithm="newton", duration=2)
    in_sum_and_difference = {"problem.cost": "(s1 - 2e4 * i)^2 + (s2 - 0.01 * i)^2"}
    assert follow(scenario, {}, "other units", in_sum_and_difference)[1].status == "converged"
