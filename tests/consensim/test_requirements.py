"""Requirements, held against plain loops over trajectories that have every step in them."""

import csv
import itertools
import json
import math
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist
from support.commands import Background, cli_json, consensim_cli
from support.expected import RING, assert_close, batch

import consensim
from agent.mqtt.step_log import StepLog
from consensim.analysis.separation import closest_pairs
from consensim.engines import records
from consensim.engines.mqtt.step_logs import StepLogs
from consensim.testing import assert_converges, assert_meets_requirements

STEP = 0.05
STEPS = 160
# The second robot passes the first at t = 5.03, which lies between two samples.
PASSING = {"agents.1.position": [0, 0], "agents.2.position": ["100 * (t - 5.03)", 0.035]}


def passing(**keys):
    return consensim.Scenario(
        ["1 <-> 2"], x0={1: [0], 2: [1]}, settings={**PASSING, "run.samples": 10}, duration=10, **keys
    )


def by_a_plain_loop(margins, start=0, until=None, grace=0):
    """Gives the margin, its time, and the time of the first breach."""
    judged = {}
    for step in range(len(margins) - round(grace / STEP)):
        if start - 1e-9 <= step * STEP <= (math.inf if until is None else until + 1e-9):
            judged[step * STEP] = max(margins[step : step + round(grace / STEP) + 1])
    worst = min(judged, key=judged.get)
    return judged[worst], worst, next((time for time, margin in judged.items() if margin < 0), None)


def random_robots(seed):
    """Gives robots under random faults, with requirements, and each one's margin as a function of the trajectory."""
    random = np.random.default_rng(seed)
    centres = random.normal(0, 2, (3, 2))
    optimum = centres.mean(axis=0)

    def lengths(vectors):
        return np.linalg.norm(vectors, axis=-1)

    def cost(points):
        return (lengths(points[:, None] - centres) ** 2).sum(axis=1)

    margins = {
        "separation >= 0.8": lambda run: np.array([pdist(each).min() for each in run.y]) - 0.8,
        "speed <= 0.2 + t / 10": lambda run: 0.2 + run.times / 10 - lengths(run.states["body"][..., 2:]).max(axis=1),
        "input <= 0.5": lambda run: 0.5 - lengths(run.states["u"]).max(axis=1),
        "1 >= optimality_error": lambda run: 1 - lengths(run.y - optimum).max(axis=1),
        "cost_gap <= 0.3": lambda run: 0.3 - cost(run.y.mean(axis=1)) + cost(optimum[None]),
        "0.1 <= consensus_error <= 2": lambda run: np.minimum(
            (apart := lengths(run.y - run.y.mean(axis=1, keepdims=True)).max(axis=1)) - 0.1, 2 - apart
        ),
    }
    require = []
    for holds in margins:
        window = {"from": int(random.integers(0, 40)) * STEP, "until": 3 + int(random.integers(0, 90)) * STEP}
        window["grace"] = int(random.integers(1, 60)) * STEP
        require.append({"holds": holds, **{key: value for key, value in window.items() if random.random() < 0.6}})
    scenario = consensim.Scenario(
        RING,
        costs={agent: f"norm(s - {centre.tolist()})^2" for agent, centre in enumerate(centres, start=1)},
        x0=dict(enumerate(random.normal(0, 2, (3, 2)), start=1)),
        events=[{"link": "1 -> 2", "down": True, "at": 0, "until": random.uniform(0.1, 2)}],
        settings={"require": require, "run.samples": 5},
        **{"algorithm": "newton", "plant": "double-integrator", "step": STEP, "steps": STEPS, "seed": seed},
        **{"delay": random.uniform(0, 0.2), "loss": random.uniform(0, 0.3)},
    )
    return scenario, require, margins


def assert_as_the_plain_loop(judged, scenario, require, margins):
    whole = batch(scenario, {"require": [], "run.samples": STEPS})
    assert len(whole.times) == STEPS + 1
    for found, keys in zip(judged, require, strict=True):
        window = (keys.get("from", 0), keys.get("until"), keys.get("grace", 0))
        margin, at, first_breach = by_a_plain_loop(margins[keys["holds"]](whole).tolist(), *window)
        assert found["holds"] == keys["holds"]
        assert found["met"] == (margin >= 0)
        assert [found["margin"], found["at"], found["first_breach"]] == pytest.approx(
            [margin, at, first_breach], abs=1e-9
        )


@pytest.mark.parametrize("seed", range(12))
def test_margins_are_those_of_a_plain_loop_whatever_the_blocks(seed, monkeypatch):
    monkeypatch.setattr(records, "MOST_STEPS_IN_A_BLOCK", [1, 7, 64, 2048][seed % 4])
    scenario, require, margins = random_robots(seed)
    summary = batch(scenario).summary
    assert_as_the_plain_loop(summary["requirements"], scenario, require, margins)
    assert summary["least_margin"] == min(each["margin"] for each in summary["requirements"])
    assert (summary["status"] == "violated") == (summary["least_margin"] < 0)


@pytest.mark.slow
def test_so_are_those_over_mqtt():
    scenario, require, margins = random_robots(100)
    assert_as_the_plain_loop(consensim.run(scenario).summary["requirements"], scenario, require, margins)


def test_so_are_those_of_a_sweep_whose_runs_differ_in_their_faults_and_lengths():
    scenario, require, margins = random_robots(101)
    swept = consensim.sweep(scenario, {"links.loss": [0, 0.4], "run.steps": [STEPS, 2 * STEPS]}, workers=1, out="out")
    for row in swept.runs[::2]:
        assert_as_the_plain_loop(row["requirements"], scenario.replace(row["settings"]), require, margins)
    with Path("out/sweep.csv").open() as table:
        assert [float(row["least_margin"]) for row in csv.DictReader(table)] == swept.array(
            "least_margin"
        ).ravel().tolist()


@pytest.mark.parametrize("engine", ["batch", pytest.param("mqtt", marks=pytest.mark.slow)])
def test_a_breach_of_one_step_between_two_samples_is_caught(engine):
    result = consensim.run(passing(require="separation >= 0.5", metrics="separation"), engine=engine)
    assert result.metrics["separation"].min() > 2
    (judged,) = result.summary["requirements"]
    assert (result.status, judged["at"], judged["first_breach"], judged["agents"]) == (
        "violated",
        5.03,
        5.03,
        ["1", "2"],
    )
    assert_close(judged["margin"], -0.465, 1e-9)
    (curve,) = result.context["margins"]
    assert (min(curve["least"]), curve["breaches"]) == (judged["margin"], [[5.03, 5.03]])


def test_a_grace_of_one_step_forgives_it():
    result = assert_converges(passing(require={"holds": "separation >= 0.5", "grace": 0.01}), engine="batch")
    assert_close(result.summary["least_margin"], math.hypot(1, 0.035) - 0.5, 1e-9)


def test_moving_agents_report_their_closest_approach_unasked():
    result = batch(passing(), out="out", report=False)
    summary = consensim.load_results("out").summary
    assert (result.status, summary["least_separation_time"], summary["closest_agents"]) == (
        "converged",
        5.03,
        ["1", "2"],
    )
    assert_close(summary["least_separation"], 0.035, 1e-9)
    marks = [line for line in result.plot("map").axes[0].lines if line.get_marker() == "x"]
    assert_close(marks[0].get_xydata(), [[0, 0], [0, 0.035]], 1e-9)


@pytest.mark.parametrize("engine", ["batch", pytest.param("mqtt", marks=pytest.mark.slow)])
@pytest.mark.parametrize("event", [{"crash": 2}, {"attack": 2, "sends": [4, 0]}], ids=["crashed", "attacking"])
def test_separation_counts_a_robot_that_no_error_does(engine, event):
    """The second stands still at [2, 0.3], and the first drives past it to [4, 0]."""
    keys = {"agents.3.formation": [0, 5], "agents.2.plant": {"kind": "integrator", "gain": 1e-12}}
    robots = consensim.Scenario(
        ["1 <-> 3", "2 <-> 3"],
        "norm(s - [4, 0])^2",
        x0={1: [0, 0], 2: [2, 0.3], 3: [4, 3]},
        events=[{"at": 0, **event}],
        settings=keys | {"metrics": "separation", "require": "separation >= 0.5"},
        **{"plant": {"kind": "integrator", "max_speed": 1}, "algorithm": "dgd", "duration": 8},
    )
    result = consensim.run(robots, engine=engine)
    (judged,) = result.summary["requirements"]
    assert judged["agents"] == ["1", "2"]
    assert_close(
        judged["margin"],
        np.linalg.norm(batch(robots, {"run.samples": 800}).y[:, 0] - [2, 0.3], axis=1).min() - 0.5,
        1e-9,
    )
    assert result.metrics["separation"].min() < 0.5
    assert np.isnan(result.y[:, 1]).all() == ("crash" in event)


@given(st.integers(0, 10**6), st.sampled_from([2, 5, 13, 60]), st.sampled_from([1, 2, 3, 6]), st.booleans())
def test_the_closest_pair_is_that_of_all_pairs(seed, agents, width, is_a_grid):
    random = np.random.default_rng(seed)
    places = random.normal(size=(4, agents, width))
    if is_a_grid:
        points = np.array(
            list(itertools.islice(itertools.product(range(round(agents ** (1 / width)) + 1), repeat=width), agents))
        )
        places = points + 0.01 * places * (seed % 2)
    places[0, random.integers(agents)] = np.nan
    distances, pairs = closest_pairs(places)
    expected = [np.fmin.reduce(pdist(each)) for each in places]
    assert_close(distances, expected, 1e-12)
    assert_close([math.dist(*each[pair]) for each, pair in zip(places, pairs, strict=True)][1:], expected[1:], 1e-12)


@pytest.mark.parametrize("kind", ["integrator", "unicycle", "boat"])
def test_a_body_at_its_limit_of_speed_meets_that_limit_and_no_lower_one(kind):
    @consensim.register_plant("boat")
    class Boat(consensim.Plant):
        def __init__(self, max_speed):
            self.max_speed = max_speed

        def start(self, x0):
            return x0 / 2

        def output(self, q):
            return 2 * q

        def control(self, q, reference):
            return (reference - 2 * q) / np.maximum(np.linalg.norm(reference - 2 * q, axis=-1, keepdims=True), 1e-9)

        def derivative(self, q, u):
            return self.max_speed * u / 2

    plant = {"kind": kind, "max_speed": 0.7}
    robots = consensim.Scenario(["1 <-> 2"], x0={1: [0, 0], 2: [30, 17]}, plant=plant, duration=5)
    at_the_limit, below = batch(robots, require=[f"speed <= {0.7 + 1e-9 * (kind == 'boat')}", "speed <= 0.6"]).summary[
        "requirements"
    ]
    assert at_the_limit["met"]
    assert_close(below["margin"], -0.1, 1e-9)


def grid(**keys):
    Path("grid.csv").write_text("agent,demand,a,b,min,max\n1,10,0.5,2,0,100\n2,20,1,2,0,100\n3,6,1,2,0,100\n")
    return consensim.Scenario(
        RING, {"kind": "dispatch", "data": "grid.csv"}, **{"algorithm": "newton", "steps": 600, **keys}
    )


def test_the_imbalance_counts_the_demand_of_a_crashed_agent_and_its_worst_is_reported_unasked():
    crashing = grid(events=[{"crash": 3, "at": 3, "until": 4}], metrics="imbalance")
    whole = batch(crashing, {"run.samples": 600})
    surplus = np.nansum(np.clip((whole.x[..., 0] - 2) / [1, 2, 2], 0, 100), axis=1) - 36
    assert_close(whole.metrics["imbalance"], surplus, 1e-9)
    assert_close(surplus[300], -9, 1e-6)  # the third's output at the price 20
    met = np.argmax(surplus >= -0.036)
    worst = met + np.abs(surplus[met:]).argmax()
    summary = batch(crashing, {"run.samples": 2}, require={"holds": "imbalance >= -5", "from": 2}).summary
    assert_close([summary["worst_imbalance"], summary["worst_imbalance_time"]], [surplus[worst], worst / 100], 1e-9)
    assert_close(summary["least_margin"], surplus[200:].min() + 5, 1e-9)


def test_violation_is_the_distance_from_the_farthest_set():
    """The third starts 5 from the corner of the first one's set, and at most 4 beyond each of its sides."""
    sets = {1: ["s1 + 0.001 * s2 <= 0", "s2 <= 0"], 2: "norm(s) <= 3"}
    scenario = consensim.Scenario(
        RING, "norm(s + 1)^2", constraints=sets, x0={1: [0, 0], 2: [0, 0], 3: [3, 4]}, algorithm="newton"
    )
    first, late = batch(
        scenario, duration=8, require=["violation <= 1", {"holds": "violation <= 0", "from": 6}]
    ).summary["requirements"]
    assert (first["at"], first["agents"], late["met"]) == (0, ["3"], True)
    assert_close(first["margin"], -4, 1e-9)


def test_the_error_is_against_the_optimum_of_those_who_count_at_that_step():
    events = [{"crash": 3, "at": 1, "until": 1.5}, {"crash": 3, "at": 3}]
    scenario = consensim.Scenario(
        ["1 <-> 2", "2 <-> 3"], "(s - i^2)^2", x0=[0], events=events, algorithm="newton", steps=500
    )
    whole = batch(scenario, {"run.samples": 500})
    errors = np.nanmax(np.abs(whole.x[..., 0] - np.where(whole.times < 3, 14 / 3, 2.5)[:, None]), axis=1)
    require = [
        {"holds": "optimality_error <= 0", "from": first / 100, "until": last / 100}
        for first, last in [(100, 149), (200, 500)]
    ]
    margins = [each["margin"] for each in batch(scenario, {"run.samples": 2}, require=require).summary["requirements"]]
    assert_close(margins, [-errors[100:150].max(), -errors[200:].max()], 1e-9)


def test_a_moving_optimum_is_found_at_every_step_and_regret_adds_up():
    scenario = consensim.Scenario(RING, "(s - i - sin(9 * t))^2", x0=[2], algorithm="newton", steps=300)
    whole = batch(scenario, {"run.samples": 300})
    offsets = whole.x[..., 0] - 2 - np.sin(9 * whole.times)[:, None]
    judged = batch(scenario, {"run.samples": 2}, require=["optimality_error <= 0", "regret <= 0"]).summary[
        "requirements"
    ]
    expected = [np.abs(offsets).max(), np.trapezoid(3 * (offsets**2).mean(axis=1), whole.times)]
    assert_close([-each["margin"] for each in judged], expected, 1e-8)


SPIKE = """
import consensim

@consensim.register_metric("Spike")
def spike(view):
    return {SPIKE} if abs(view.t - 0.77) < 1e-9 else view.states["sigma"].min()
"""


@pytest.mark.parametrize(
    ("engine", "value", "status", "exit_status", "margin"),
    [
        pytest.param("mqtt", "-3", "violated", 3, -3, marks=pytest.mark.slow),
        ("batch", "float('nan')", "violated", 3, None),
        ("batch", "1 / 0", "failed", 1, None),
    ],
)
def test_a_users_metric_is_judged_at_every_step(engine, value, status, exit_status, margin):
    Path("spike.py").write_text(SPIKE.replace("{SPIKE}", value))
    options = ("--engine", engine, "--duration", 1, "--set", "run.samples=2", "--no-report", "--out", "out")
    summary = cli_json(
        "run", "nonconvex", *options, "--plugin", "spike.py", "--require", "max(spike, -5) >= 0", status=exit_status
    )
    (judged,) = summary["requirements"]
    assert (summary["status"], judged["met"], judged["margin"], judged["at"]) == (status, False, margin, 0.77)
    assert Path("out/plugins/spike.py").exists()


def test_divergence_comes_first_and_a_requirement_that_was_never_judged_is_not_met():
    steep = consensim.Scenario(
        RING, "300 * (s - i)^2", dimension=1, require={"holds": "consensus_error <= 1", "from": 50}
    )
    summary = batch(steep).summary
    (judged,) = summary["requirements"]
    assert (summary["status"], summary["least_margin"], judged["met"], judged["at"]) == ("diverged", None, False, None)


def test_a_run_does_not_end_early_before_its_requirements_are_judged():
    ring = consensim.Scenario(RING, "(s - i)^2", dimension=1, algorithm="newton", until_settled=True)
    assert batch(ring).summary["time"] < 10
    result = assert_meets_requirements(
        ring, require={"holds": "optimality_error <= 1e-3", "from": 12, "grace": 1}, engine="batch"
    )
    assert 13 <= result.summary["time"] < 14


@pytest.mark.parametrize(
    ("require", "words"),
    [
        ("seperation >= 1", r"require\[1\]: unknown name 'seperation'. Did you mean 'separation'"),
        ("consensus_error", "has no comparison"),
        ("consensus_error == 0", "has no margin"),
        ("consensus_error <=", "lacks a side"),
        ("t <= 5", "names nothing that a run measures"),
        ("[consensus_error, 1] <= 2", "holds a vector"),
        ("consensus_error <= foo(2)", "unknown function 'foo'"),
        ("consensus_error) + (1 <= 2", "cannot be read"),
        ("speed <= 1", "speed needs bodies"),
        ("separation >= 1", "needs a body or a position"),
        ("imbalance <= 1", "needs a dispatch or an allocation"),
        ("violation <= 1", "needs a constraint"),
        ({"holds": "cost_gap <= 1", "from": 61}, "from = 61 is after the run's end at t = 60"),
        ({"holds": "cost_gap <= 1", "until": 61}, "until = 61 is after the run's end"),
        ({"holds": "cost_gap <= 1", "from": 5, "until": 4}, "no step from 5 until 4"),
        ({"holds": "cost_gap <= 1", "from": 59, "grace": 2}, "nothing could be judged"),
        ({"holds": "cost_gap <= 1", "form": 5}, "unknown key 'form'. Did you mean 'from'"),
        ({"from": 5}, "holds: this key is missing"),
    ],
)
def test_bad_requirements(require, words):
    with pytest.raises(consensim.InputError, match=words):
        consensim.Scenario.load("nonconvex", require=require)


def test_the_exit_status_and_the_assertions():
    run = (
        "run",
        "nonconvex",
        "--engine",
        "batch",
        "--duration",
        1,
        "--no-report",
        "--require",
        "consensus_error <= 1e-9",
    )
    done = consensim_cli(*run)
    assert (done.returncode, done.stdout.split(":")[0]) == (3, "violated")
    assert consensim_cli(*run, "--expect", "violated").returncode == 0
    for assertion in (assert_converges, assert_meets_requirements):
        with pytest.raises(AssertionError, match=r"separation >= 0\.5 was breached from t = 5\.03"):
            assertion(passing(require="separation >= 0.5"), engine="batch")
    with pytest.raises(AssertionError, match="no requirement"):
        assert_meets_requirements(passing(), engine="batch")


def test_a_margin_is_where_the_requirement_is_first_breached():
    @consensim.register_metric("gap")
    def gap(view):
        return view.x[1, 0] - view.x[0, 0]

    pair = consensim.Scenario(
        ["1 <-> 2"], x0={1: [-1], 2: [1]}, duration=20, require={"holds": "gap >= 0.2", "until": 0.7}
    )
    survived = [
        steps / 100
        for steps in range(40)
        if np.diff(batch(pair, {"require": [], "run.samples": 70}, steps=70, delay=steps / 100).x[..., 0]).min() >= 0.2
    ]
    found = consensim.margin(pair, "links.delay", 0, 0.5, workers=1)
    assert 0 < found.margin == max(survived) < 0.39
    assert found.beyond["status"] == "violated"


@pytest.mark.diagnosing
def test_a_breach_is_diagnosed():
    crash = {"crash": "a", "at": 0.2, "until": 3.2}
    harmless = {"link": "c -> d", "down": True, "at": 20, "until": 21}
    result = batch("crossing", events=[harmless, crash])
    assert (result.status, result.diagnosis["cause"]) == ("violated", "events[2]")


@pytest.mark.slow
def test_stress_follows_the_margin_to_a_breach_that_random_draws_miss():
    """A margin that no fault moves is the least here, and must not hide the other."""
    result = consensim.stress(
        "crossing", require=["speed <= 1", "separation >= 0.02"], runs=300, out="out", report=False
    )
    search = result.summary["search"]
    assert search["random_failed"] == 0 < search["failed"]
    smallest = result.summary["counterexamples"][0]
    assert (smallest["breached"], len(smallest["faults"]) <= 2) == (["separation >= 0.02"], True)
    assert all("least_margin" in check for check in result.summary["checks"])
    again = batch(smallest["file"]).summary
    assert (again["status"], again["least_separation"] < 0.02) == ("violated", True)
    assert_close(again["least_margin"], smallest["least_margin"], 1e-9)


def test_the_report_shades_the_breaches_and_keeps_a_name_as_text():
    name = "<script>$a$</script>"
    batch(
        passing(require=["consensus_error <= 9", {"holds": "separation >= 150", "name": name, "grace": 1}]), out="out"
    )
    stored = consensim.load_results("out")
    assert stored.figures[1:3] == ["requirement-2", "requirement-1"]
    (shade,) = stored.plot("requirement-2").axes[0].patches
    assert_close([shade.get_x(), shade.get_x() + shade.get_width()], [3.54, 6.52], 1e-9)
    assert name not in Path("out/report.html").read_text()


@pytest.mark.slow
def test_the_memory_does_not_grow_with_the_steps():
    def peak(steps):
        ring = consensim.Scenario(RING, x0={"uniform": [0, 1]}, dimension=4, steps=steps, settings={"run.samples": 2})
        tracemalloc.start()
        batch(ring, require={"holds": "consensus_error <= 1", "grace": 1})
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(2500)
    assert peak(40_000) - peak(10_000) < 30_000 * 8  # not even one number for each step


@given(st.lists(st.sampled_from(["step", "step", "send", "lose", "answer"]), max_size=60))
def test_the_observer_sees_each_step_once_whichever_messages_are_lost(actions):
    class Seen(list):
        def see(self, first_step, states):
            assert first_step == len(self)
            self.extend(states["x"][:, 0, 0].tolist())

    log, recorder = StepLog(2), StepLogs(["a"], {"x": 2}, Seen())
    received = recorder.by_agent["a"]
    steps = 0
    for action in [*actions, *["send", "answer"] * (len(actions) + 1)]:
        if action == "step":
            log.add(steps, [np.array([steps, -steps])])
            steps += 1
        elif action == "answer":
            recorder.release(received.stop - 1)
            log.forget_before(recorder.stop)
            if received.has_a_hole:
                log.go_on_from(received.stop)
        else:
            logged, following = log.unsent(most_bytes=64)
            log.go_on_from(following)
            if action == "send":
                received.add(logged, logged.unpack(2))
    assert (recorder.observer, recorder.incomplete_steps) == ([[step, -step] for step in range(steps)], 0)


@pytest.mark.slow
def test_in_real_time_it_says_how_finely_it_judged_also_when_a_process_dies():
    options = ("--clock", "realtime", "--step", 0.05, "--duration", 14, "--algorithm", "robust")
    with Background("run", "nonconvex", *options, "--require", "consensus_error >= 0") as run:
        run.reach(1)
        assert json.loads(Path("out/.requirements.json").read_text())["requirements"][0]["met"]
        run.children("agent")[2].kill()
        summary = run.finish(0)
    assert (summary["judged_every"], summary["requirements"][0]["met"]) == (0.05, True)
    assert f"281 steps, 0.05 s apart, but at {summary['steps_judged_in_part']} step" in summary["message"]
    assert not Path("out/.requirements.json").exists()
