"""Each fast path gives the numbers of the plain one, over seeded random scenarios."""

import numpy as np
import pytest
from support.expected import RING, assert_close, assert_same_rows, batch
from support.needs import needs
from support.varied_scenarios import COSTS, FAULTS, STEP, at_random, small

import consensim
from agent import incidence, tracing
from agent.costs.bank import CostBank
from agent.costs.dispatch import Dispatch, SupplyCurves
from agent.costs.spec import CostSpec
from consensim.engines import batch as batch_engine

SEEDS = range(12)


def assert_same_run(one, other, tolerance):
    assert_close(one.x, other.x, tolerance)
    assert one.summary["links"] == other.summary["links"]
    assert one.context["ages"] == other.context["ages"]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_heartbeat_at_every_step_equals_no_trigger(seed):
    """The one is decided step by step, and the other is planned ahead."""
    scenario = at_random(seed, trigger=False)
    assert_same_run(batch(scenario, {"trigger.heartbeat": STEP}), batch(scenario), 0)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.slow
def test_a_run_equals_the_same_run_in_a_sweep(seed):
    scenario = at_random(seed)
    crashes = [[*scenario._written.document["events"], {"crash": 3, "at": at, "until": at + 0.2}] for at in (0, 0.4)]
    for row in consensim.sweep(scenario, {"events": crashes}, seeds=2, workers=1).runs:
        alone = batch(scenario, row["settings"], seed=row["seed"]).summary
        assert_close(row["estimate"], alone["estimate"], 1e-12)
        assert [row[key] for key in ("numbers_sent", "message")] == [alone[key] for key in ("numbers_sent", "message")]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_the_engines_agree(seed):
    needs("mosquitto")
    assert_same_run(consensim.run(at_random(seed)), batch(at_random(seed)), 1e-8)


@pytest.mark.slow
def test_the_engines_count_alike_when_a_run_with_a_trigger_diverges():
    scenario = small({"trigger.threshold": 0.05, "algorithm.gain": 600}, delay=0.02)
    processes, arrays = consensim.run(scenario), batch(scenario)
    assert processes.status == arrays.status == "diverged"
    assert processes.summary["links"] == arrays.summary["links"]


@pytest.fixture
def compiled_steps(monkeypatch):
    """Has the batch engine trace every run, and counts the compiled steps."""
    calls = []
    step, steps = tracing.TracedStep.step, tracing.TracedStep.steps
    monkeypatch.setattr(tracing.TracedStep, "step", lambda *given: calls.append(1) or step(*given))
    monkeypatch.setattr(tracing.TracedStep, "steps", lambda *given: calls.extend(given[-1]) or steps(*given))
    monkeypatch.setattr(batch_engine, "_is_to_be_traced", lambda setups: True)
    return calls


@pytest.mark.parametrize("seed", range(8))
def test_a_compiled_step_equals_the_plain_one(seed, request):
    random = np.random.default_rng(seed)
    faults = {"delay": random.uniform(0, 0.05), "loss": random.uniform(0, 0.4), "bandwidth": random.uniform(2e4, 1e5)}
    scenario = small(faults, seed=seed, algorithm=("adaptive", "kia", "zhu", "li")[seed % 4])
    plain = batch(scenario)
    calls = request.getfixturevalue("compiled_steps")
    assert_same_run(batch(scenario), plain, 1e-12)
    assert len(calls) == plain.summary["steps"] + 1  # and the one that was checked, after which a wrong one is dropped


COMPILED_CASES = {
    "a blow-up": {"algorithm.gain": 600},
    "an early end": {"until_settled": True, "run.tolerance": 0.3, "duration": 12},
    "a requirement": {"require": ["consensus_error <= 0.5"], "run.samples": 7},
    "bodies": {"problem.plant": "double-integrator"},
    "a cost that moves": COSTS["moving"],
    "a fit": COSTS["logistic"],
    "a link that changes": FAULTS["outage"] | {"jitter": 0.03, "steps": 1100},
}


@pytest.mark.parametrize("case", COMPILED_CASES)
def test_compiled_steps_end_as_plain_ones_do(case, request):
    scenario = small(COMPILED_CASES[case], delay=0.02, loss=0.1)
    plain = batch(scenario)
    calls = request.getfixturevalue("compiled_steps")
    compiled = batch(scenario)
    assert len(calls) > plain.summary["steps"]
    for key in ("status", "steps", "links", "gradient_evaluations"):
        assert compiled.summary[key] == plain.summary[key]
    np.testing.assert_allclose(compiled.x, plain.x, rtol=1e-9, atol=1e-12)
    margins = [[each["margin"] for each in run.summary.get("requirements", ())] for run in (compiled, plain)]
    assert_close(*margins, 1e-12)


def test_the_compiled_runs_of_a_sweep_equal_plain_runs(request):
    scenario = small(delay=0.02)
    vary = {"algorithm.gain": [1, 600], "loss": [0, 0.3], "duration": [0.5, 1.2]}
    plain = consensim.sweep(scenario, vary, seeds=2, workers=1).runs
    calls = request.getfixturevalue("compiled_steps")
    compiled = consensim.sweep(scenario, vary, seeds=2, workers=1).runs
    assert calls
    assert {row["status"] for row in plain} > {"diverged"}
    for one, other in zip(compiled, plain, strict=True):
        assert [one[key] for key in ("status", "steps")] == [other[key] for key in ("status", "steps")]
        np.testing.assert_allclose(one["estimate"], other["estimate"], rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("faults", ["clean", "delay", "bursts", "crash"])
@pytest.mark.parametrize("algorithm", ["consensus", "newton", "admm"])
def test_seeds_that_are_stepped_and_judged_together_end_as_they_do_alone(algorithm, faults):
    """Each has an optimum of its own, the mean of its starts. Without random faults they share one channel."""
    scenario = small(FAULTS[faults] | COSTS["average"], algorithm=algorithm, duration=2)
    rows = consensim.sweep(scenario, {}, seeds=3, workers=1).runs
    alone = [batch(scenario, seed=row["seed"]) for row in rows]
    assert_same_rows(rows, [run.summary for run in alone])
    assert [row["message"] for row in rows] == [run.summary["message"] for run in alone]
    if faults != "crash":
        assert_close([row["optimum"] for row in rows], [run.x[0].mean(axis=0) for run in alone], 1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_the_proximal_point_of_a_dispatch_is_where_its_slope_changes_sign(seed):
    random = np.random.default_rng(seed)
    tables = [random.uniform([0, 0.01, 5, 0, 20], [30, 0.2, 20, 10, 60], (rows, 5)) for rows in (1, 1, 2, 3, 4)]
    for table in tables:
        table[random.random(len(table)) < 0.4, 1] = 0  # linear generators
    tables[0][:, 1:] = 0  # a bus with none
    centres, stiffness = random.uniform(-10, 50, (40, len(tables), 1)), 10 ** random.uniform(-2, 2, (40, 1, 1))
    prices = SupplyCurves([Dispatch(table) for table in tables]).proximal_point(centres, stiffness)

    def slope(agent, price):
        demand, a, b, low, high = tables[agent].T
        supply = np.clip((price - b) / np.maximum(2 * a, 1e-300), low, high).sum(axis=-1, keepdims=True)
        return supply - demand.sum() + stiffness[:, 0] * (price - centres[:, agent])

    for agent in range(len(tables)):
        assert (slope(agent, prices[:, agent] - 1e-9) < 0).all()
        assert (slope(agent, prices[:, agent] + 1e-9) > 0).all()


@pytest.mark.parametrize("faults", ["clean", "bursts", "absence", "crash"])
def test_sparse_mixing_with_kept_weights_equals_dense_mixing(faults, monkeypatch):
    dense = batch(small(FAULTS[faults], algorithm="dgd"))
    monkeypatch.setattr(incidence, "is_dense", lambda *_: False)
    assert_same_run(batch(small(FAULTS[faults], algorithm="dgd")), dense, 1e-12)


@pytest.mark.parametrize("fault", ["noise", "self-delay", "absence", "crash", "attack", "pace", "trigger"])
def test_a_step_that_a_stage_changes_is_not_compiled(fault, compiled_steps):
    batch(small(FAULTS[fault], algorithm="adaptive"))
    assert compiled_steps == []


class Traceable(consensim.Algorithm):
    name = "traceable"
    shared = ("x",)
    traceable = True

    def start(self, step):
        return {"x": self.me.x0}

    def step(self, state, inbox):
        return {"x": state["x"] - self.me.h * inbox.gap("x") + self.push(state, inbox)}


@pytest.mark.parametrize("traits", [{}, {"traceable": True}], ids=["inherited", "claimed"])
@pytest.mark.parametrize(
    "push",
    [
        lambda self, state, inbox: self.me.normal(2),
        lambda self, state, inbox: self.me.time,
        lambda self, state, inbox: inbox.step == 70,
        lambda self, state, inbox: inbox.age,
        lambda self, state, inbox: self.me.gradient(state["x"] / 2) / 100,
    ],
    ids=["a draw", "the time", "the step", "the age", "a gradient elsewhere"],
)
def test_a_step_that_is_not_plain_arithmetic_is_not_compiled(push, traits, request):
    consensim.register_algorithm(type("Pushed", (Traceable,), {"push": push, **traits}))
    plain = batch(small(algorithm="traceable", loss=0.3))
    request.getfixturevalue("compiled_steps")
    assert_same_run(batch(small(algorithm="traceable", loss=0.3)), plain, 0)


def test_a_compiled_step_with_a_draw_of_numpys_own_is_dropped(compiled_steps):
    push = lambda self, state, inbox: np.random.default_rng().normal()  # noqa: E731
    consensim.register_algorithm(type("Pushed", (Traceable,), {"push": push, "traceable": True}))
    batch(small(algorithm="traceable"))
    assert len(compiled_steps) == 1  # the one that was checked


@pytest.mark.parametrize("seed", range(4))
def test_stacked_costs_give_each_agents_own_gradient(seed):
    random = np.random.default_rng(seed)
    specs = [CostSpec("expression", {"text": "norm(s - i)^2"}, 1), CostSpec("average", {"centre": [1, 2, 3]})]
    for rows in random.integers(1, 40, 12):
        data = {"data": random.normal(size=(rows, 3))}
        kind = str(random.choice(["logistic", "least-squares", "huber"]))
        fit = {"target": random.choice([-1.0, 1.0], rows), "ridge": random.random()}
        specs.append(CostSpec(kind, data if kind == "huber" else data | fit))
    x = random.normal(size=(2, len(specs), 3))
    assert_close(CostBank(specs, 3, stepping=True).gradient(x), CostBank(specs, 3).gradient(x), 1e-12)


@pytest.mark.parametrize("trigger", [{}, {"trigger.heartbeat": STEP}])
def test_observe_sees_the_time_and_the_cost_of_its_own_step(trigger):
    observe = lambda self, state: {"slope": self.me.gradient(0 * state["x"]), "now": self.me.time + 0 * state["x"]}  # noqa: E731
    consensim.register_algorithm(type("Watching", (Traceable,), {"push": lambda *_: 0, "observe": observe}))
    result = batch(consensim.Scenario(RING, "s^2 + t * s", dimension=1, duration=0.2), trigger, algorithm="traceable")
    for name in ("slope", "now"):
        assert_close(result.states[name][:, 0, 0], result.times, 1e-12)


def test_an_effect_that_defines_distort_distorts():
    @consensim.register_effect
    class Offset(consensim.Effect):
        name = "an offset"
        settings = (consensim.Setting("offset", "It is added to every number.", consensim.Range()),)

        def distort(self, numbers, frames):
            return numbers + frames.settings["offset"]

    result = batch(consensim.Scenario(RING, x0=[0], duration=1), offset=1)
    assert_close(result.estimate, 99 * STEP, 1e-12)  # frame 0 is spared


@pytest.mark.parametrize("changes", [True, False])
def test_a_plugin_that_keeps_state_on_itself_is_warned_of_crashes(changes):
    def push(self, state, inbox):
        self.momentum = getattr(self, "momentum", 0 * state["x"]) + changes
        return 0

    consensim.register_algorithm(type("Forgetful", (Traceable,), {"push": push}))
    assert small(algorithm="traceable").warnings == []
    warnings = small(algorithm="traceable", events=[{"crash": 1, "at": 0.1, "until": 0.2}]).warnings
    assert ["changes self.momentum at every step" in each for each in warnings] == [True] * changes


def test_runs_of_different_lengths_share_a_batch_and_end_as_they_do_alone():
    scenario = small({"run.samples": 1000}, delay=0.03, loss=0.2, self_delay=True, algorithm="robust")
    durations = [0.02, 1.5, 0.7]
    swept = consensim.sweep(scenario, {"duration": durations}, workers=1)
    for row, duration in zip(swept.runs, durations, strict=True):
        alone = batch(scenario, duration=duration).summary
        assert (row["time"], row["numbers_sent"]) == (duration, alone["numbers_sent"])
        assert row["estimate"] == pytest.approx(alone["estimate"], abs=1e-12)
