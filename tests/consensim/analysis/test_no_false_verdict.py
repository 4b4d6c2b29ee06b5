"""Verdicts that must not mislead: when agents leave, when time matters, and about the user's own method."""

import subprocess
import sys

import numpy as np
import pytest
from support.expected import CASES, RING, assert_close, batch, final

import consensim


def case(name, settings=None, **common):
    return batch(CASES / f"verdicts/{name}.toml", settings, **common)


def cure_of(result, key):
    """The settings of the first trial of that key with which the diagnosis made the run converge."""
    trials = result.diagnosis["trials"]
    return next(trial["settings"] for trial in trials if (trial["key"], trial["status"]) == (key, "converged"))


def plugin(rule, **traits):
    """Registers the algorithm "mine", whose next x is rule(me, x, inbox)."""
    methods = {
        "start": lambda self, step: {"x": self.me.x0, "w": self.me.unit},
        "step": lambda self, state, inbox: {**state, "x": rule(self.me, state["x"], inbox)},
    }
    traits = {"name": "mine", "shared": ("x",), "keyed": ("w",), **traits}
    return consensim.register_algorithm(type("Mine", (consensim.Algorithm,), traits | methods)).name


def test_each_sample_is_measured_against_the_optimum_of_those_present():
    result = case("agent-leaves", out="out")
    for each in (result, consensim.load_results("out")):
        assert_close(each.optima[:, 0], np.where(each.times < 30, 2, 1.5), 1e-9)
        assert each.optimality_errors[each.times.searchsorted(29)] < 1e-6
    assert result.context["optimum_changes"] == [30]
    assert "optimum changes" in [text.get_text() for text in result.plot().axes[0].get_legend().get_texts()]
    curves = consensim.sweep(CASES / "verdicts/agent-leaves.toml", workers=1).curves
    just_before = (curves["time"] > 25) & (curves["time"] < 30)
    assert_close([curves[name][just_before] for name in ("optimality_error", "cost_gap")], 0, 1e-5)


@pytest.mark.parametrize(("until", "changes"), [(30.5, []), (40, [30, 40])])
def test_an_agent_has_left_only_if_it_is_away_for_longer_than_the_patience(until, changes):
    assert case("agent-leaves", {"events[1].until": until}).context["optimum_changes"] == changes


@pytest.mark.parametrize("dimension", [1, 5])
def test_a_kinked_plugins_optimum_is_found_and_verified(dimension):
    @consensim.register_cost("own-median")
    class Median(consensim.Cost):
        convex = True
        reads_data = True

        def __init__(self, data):
            self.rows = data

        def value(self, s):
            return np.abs(s[..., None, :] - self.rows).sum(axis=(-1, -2))

        def gradient(self, s):
            return np.sign(s[..., None, :] - self.rows).sum(axis=-2)

    rows = np.random.default_rng(0).normal(size=(21, dimension))
    checked = consensim.check(consensim.Scenario(RING, {"kind": "own-median", "data": rows}, dimension=dimension))
    assert checked.optimum_kind == "global"
    assert_close(checked.optimum, np.median(rows, axis=0), 1e-8)


@pytest.mark.slow
def test_a_kinked_plugins_optimum_is_never_verified_when_it_is_wrong():
    done = subprocess.run([sys.executable, CASES / "verdicts/hinge.py"], capture_output=True, text=True, check=True)
    kind, distance = done.stdout.split()
    assert (kind == "unverified") == (float(distance) > 1e-4)


def test_a_falling_step_is_not_said_to_fail_on_kinks():
    result = case("subgradient")
    assert "cannot solve" not in result.message
    assert "kink" in result.message
    as_advised = {"algorithm": {"name": "newton"}, "run.until_settled": True}
    assert case("subgradient", as_advised).status == "converged"
    assert case("subgradient", duration=20_000).status == "converged"


def test_trimmed_mean_promises_a_range_only_where_that_holds():
    assert "Only in one dimension, or for separable costs" in case("trimmed-2d", duration=5).message


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"links.noise": 0, "problem.cost": "(s - i - step(t - 8))^2"},
        {"links.noise": 0, "problem.optimum": "2 + step(t - 8)"},
        {"links.noise": 0, "events": [{"attack": 1, "sends": "x + step(t - 8)", "at": 0}]},
    ],
    ids=["setting", "cost", "optimum", "attack"],
)
@pytest.mark.slow
def test_a_run_does_not_end_early_while_something_depends_on_the_time(settings):
    result = case("late-noise", settings, until_settled=True)
    assert result.summary["time"] == 12
    assert "will not end early" in " ".join(result.summary["warnings"])


def test_a_trace_is_played_once_before_a_run_ends_early(tmp_path):
    (tmp_path / "trace.csv").write_text("time,delay\n0,0\n4,0.1\n")
    result = case(
        "late-noise",
        {"links.noise": 0, "algorithm.patience": "never"},
        trace=str(tmp_path / "trace.csv"),
        until_settled=True,
    )
    assert 8 < result.summary["time"] < 12


def test_i_in_an_optimum_is_the_agents_position():
    result = case("target-i")
    assert result.status == "biased"
    assert final(result.summary, "optimum").tolist() == [[1], [2], [3]]


@pytest.mark.slow
def test_a_near_tie_is_named_and_more_time_leads_to_the_right_outputs():
    assert "nearly tie" in case("near-tie").message
    result = case("near-tie", duration=1000, until_settled=True)
    assert result.status == "converged"
    assert_close(final(result.summary, "output"), [180, 0, 120], 1e-3)


@pytest.mark.slow
def test_the_advised_patience_suits_the_step():
    endless = case("slow-radio", {"algorithm.patience": "never"}, diagnosis=True)
    assert case("slow-radio", cure_of(endless, "algorithm.patience")).status == "converged"
    with pytest.raises(consensim.InputError, match=r"multiply the links' weights by 0\.0249"):
        case("slow-radio", algorithm="robust")


def test_a_linear_program_that_settles_is_not_solved_again_and_again(monkeypatch):
    from consensim.solver import solutions

    descents = []
    polish = solutions.polish
    monkeypatch.setattr(solutions, "polish", lambda *given: descents.append(1) or polish(*given))
    assert case("settled-slow", until_settled=True).status == "converged"
    assert len(descents) <= 3


@pytest.mark.parametrize("text", [None, "id,lat,lon\na,1,2\nb,3,4\nc,5,6\n", "1 2 4\n2 3.5 1\n3 0.5 7\n4 1 1\n"])
def test_positions_are_not_taken_for_links(text, tmp_path):
    (file := tmp_path / "places.txt").write_text(text or (CASES / "verdicts/positions.txt").read_text())
    with pytest.raises(consensim.InputError, match="seems to hold the agents' positions"):
        consensim.Scenario(file, "s^2", dimension=1)


def test_a_plugin_that_ignores_its_links_is_told_so():
    deaf = plugin(lambda me, x, inbox: x - me.h * me.gradient(x))
    message = batch(consensim.Scenario(RING, "(s - i)^2", dimension=1, algorithm=deaf), duration=20).message
    assert "as if it heard nobody" in message


@pytest.mark.slow
def test_chatter_is_put_down_to_the_step():
    def finite_time(me, x, inbox):
        gap = inbox.gap("x")
        return x - me.h * 2 * np.sign(gap) * np.sqrt(np.abs(gap))

    scenario = consensim.Scenario(["1 <-> 2", "2 <-> 3"], x0={1: [0], 2: [1], 3: [5]}, algorithm=plugin(finite_time))
    result = batch(scenario, duration=8, diagnosis=True)
    assert result.diagnosis["cause"] == "run.step"
    assert batch(scenario, cure_of(result, "run.step"), duration=8).status == "converged"


def test_the_margin_of_a_key_that_is_better_when_larger():
    """The gap of two agents shrinks by 0.98 a step, so it is within the tolerance after ln(1e-4) / ln(0.98) steps."""
    pair = consensim.Scenario(["1 <-> 2"], x0={1: [-1], 2: [1]}, tolerance=1e-4)
    found = consensim.margin(pair, "run.duration", 1, 9, resolution=0.01, workers=1)
    assert found.monotone
    assert found.margin == np.ceil(np.log(1e-4) / np.log(0.98)) / 100


def test_noise_that_spares_all_that_is_shared_draws_a_warning():
    scenario = consensim.Scenario(RING, x0=[0], algorithm=plugin(lambda me, x, inbox: x, shared=("w",)), noise=0.1)
    assert "Noise on the links changes nothing" in scenario.warnings[0]


def test_agents_that_an_input_drives_apart_may_start_together():
    driven = plugin(lambda me, x, inbox: x + me.h * (me.in_degree * np.exp(-me.time) - inbox.gap("x")))
    scenario = consensim.Scenario([*RING, "1 -> 3"], x0=[0], algorithm=driven, duration=20)
    assert batch(scenario).summary["warnings"] == consensim.check(scenario).warnings == []
    assert "meet the goal already" in batch(scenario, algorithm="consensus").summary["warnings"][0]


@pytest.mark.parametrize(
    ("scenario", "key"),
    [(CASES / "verdicts/own-delays.toml", "links.delay"), ("delay-bias", "links.burst")],
)
def test_a_margin_over_a_key_that_changes_nothing_is_refused(scenario, key):
    with pytest.raises(consensim.InputError, match="changes nothing"):
        consensim.margin(scenario, key, 1, 2)


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_a_crawl_is_not_called_biased_over_seeds(noise):
    swept = consensim.sweep(CASES / "verdicts/crawl.toml", seeds=3, workers=1, duration=10, gradient_noise=noise)
    assert swept.summary["over_seeds"][0]["estimate"] == "not settled"


def test_swings_of_a_judged_metric_do_not_cancel():
    @consensim.register_metric("swing")
    def swing(view):
        return np.sin(10 * np.pi * view.t)

    result = batch("delay-bias", {"run.judge": "swing", "run.tolerance": 0.1}, duration=1)
    assert abs(result.summary["metrics"]["swing"]["tail_mean"]) < 0.1
    assert result.status == "unsettled"


def test_the_summary_has_the_peak_error_on_the_way():
    events = [{"link": "2 -> 3", "down": True, "at": 5, "until": 8}]
    result = batch("nonconvex", {"events": events, "algorithm.patience": 1}, algorithm="newton", duration=10)
    assert result.status == "converged"
    assert result.summary["start_error"] == result.optimality_errors[0]
    assert result.summary["peak_error"] == result.optimality_errors.max()
    assert result.summary["peak_time"] == result.times[result.optimality_errors.argmax()]
