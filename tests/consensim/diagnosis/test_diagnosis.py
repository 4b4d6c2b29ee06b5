"""A failed run is tried again with one thing changed. The cause is named, and what is advised works."""

import shlex
import signal
import subprocess
from pathlib import Path

import pytest
from causes_and_rates import diagnosed
from support.commands import COMMAND, cli_json, consensim_cli, strict_json
from support.expected import CASES, RING, batch

import consensim
from consensim.diagnosis import bench

pytestmark = pytest.mark.diagnosing
EDGES = [*RING, "1 -> 3"]
BOWLS = consensim.Scenario(EDGES, "(s - i)^2", dimension=1, step=0.05, duration=40)


def statuses(diagnosis, key):
    return {trial["value"]: trial["status"] for trial in diagnosis["trials"] if trial["key"] == key}


def follow(command, *more):
    _, *arguments = shlex.split(command)
    return cli_json(*arguments, "--no-report", *more)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("delay", "status", "cause", "step", "is_bounded_there"),
    [
        (0.2, "biased", "links.delay", None, None),
        (0.63, "diverged", "run.step", 0.005, True),
        (1, "diverged", "run.step", 0.002, True),
        (2, "diverged", "links.delay", 0.0005, False),
    ],
)
def test_the_causes_on_example_1(delay, status, cause, step, is_bounded_there):
    result = batch("nonconvex", delay=delay)
    assert (result.status, result.diagnosis["cause"]) == (status, cause)
    if step:
        assert (statuses(result.diagnosis, "run.step")[step] != "diverged") == is_bounded_there
    else:
        assert result.diagnosis["remedies"] == ["newton", "robust"]


@pytest.mark.slow
def test_from_far_starts_only_the_flow_cures_and_the_command_is_analyse():
    diagnosis = batch(CASES / "verdicts/far-starts.toml").diagnosis
    assert (diagnosis["cause"], statuses(diagnosis, "run.step")[0]) == ("run.step", "converged")
    assert diagnosis["command"].startswith("consensim analyse ")
    flow = follow(diagnosis["command"], "--duration", 10)["continuous"]
    assert (flow["method"], flow["status"]) == ("flow", "converged")
    assert [x for (x,) in flow["x"].values()] == pytest.approx([2] * 3, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 4, 6, 7])  # benchmarks/causes_and_rates.py tries a hundred
def test_a_cause_that_is_planted_among_harmless_faults_is_named(seed):
    cause, named, advice_works = diagnosed(seed)
    assert (named, advice_works) == (cause, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "settings", "cause"),
    [
        (CASES / "verdicts/slow-growth.toml", {"duration": 20}, "links.delay"),
        (BOWLS, {"bandwidth": 2000}, "links.bandwidth"),
        (BOWLS, {"agents.2.pace": 0.5}, "problem.pace"),
        (BOWLS, {"delay": 0.1, "loss": 0.3}, "links"),
        (BOWLS, {"gradient_noise": 0.1}, "algorithm.gradient_noise"),
        (BOWLS, {"algorithm": "newton", "algorithm.patience": "never", "events": [{"crash": 2, "at": 1}]}, "events[1]"),
        (BOWLS, {"plant": {"kind": "integrator", "gain": 0.1}}, "run.duration"),
        (BOWLS, {"duration": 2}, "run.duration"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_further_causes_and_that_their_cures_work(scenario, settings, cause):
    broken = consensim.Scenario.load(scenario, settings) if isinstance(scenario, Path) else scenario.replace(settings)
    diagnosis = batch(broken).diagnosis
    assert diagnosis["cause"] == cause
    cure = next(trial for trial in diagnosis["trials"] if trial["key"] == cause and trial["cures"])
    assert batch(broken, cure["settings"], diagnosis=False).status == "converged"


def test_a_run_that_succeeds_or_is_as_expected_pays_nothing(monkeypatch):
    monkeypatch.setattr(bench.Bench, "attempt", None)
    assert batch(BOWLS).diagnosis is None
    assert batch(BOWLS, delay=0.1, expect="biased").diagnosis is None
    assert batch(BOWLS, delay=0.1, diagnosis=False).summary["diagnosis"] is None


def test_nothing_is_advised_where_nothing_cured():
    diagnosis = batch(CASES / "verdicts/crawl.toml", {"algorithm.alpha": 1e-20}, step=0.5, duration=5).diagnosis
    assert (diagnosis["cause"], diagnosis["command"]) == ("unknown", None)
    assert "algorithm.alpha" in diagnosis["message"]
    assert not any(trial["cures"] for trial in diagnosis["trials"])


def test_the_budget_is_in_steps_and_says_what_it_left_unmade(monkeypatch):
    monkeypatch.setattr(bench, "LEAST_BUDGET", 0)
    first, again = (batch(BOWLS, delay=0.1).diagnosis for _ in range(2))
    assert first == again
    assert (first["cause"], first["complete"], first["remedies"]) == ("links.delay", False, [])


def test_zero_divided_by_zero_is_named_with_its_agent_step_and_part():
    consensim.load_plugin(CASES / "plugins/not-a-number.py")
    diagnosis = batch(CASES / "plugins/ring.toml", algorithm="signed").diagnosis
    assert (diagnosis["cause"], diagnosis["not_a_number"]) == ("not-a-number", {"agent": "1", "step": 0, "part": "x"})


def test_an_overflow_is_a_blow_up_and_no_such_number():
    steep = consensim.Scenario(EDGES, "exp(s^2) + (s - i)^2", x0=[2], duration=0.5, step=0.05)
    assert batch(steep).diagnosis["cause"] == "run.step"


PLUGIN = """
import consensim

@consensim.register_algorithm
class Pulling(consensim.Algorithm):
    name, shared, defaults = "pulling", ("x",), {"pull": 1.5}

    def start(self, step):
        return {"x": self.me.x0}

    def step(self, state, inbox):
        return {"x": state["x"] - float(self.parameters["pull"]) * inbox.gap("x")}
"""


@pytest.mark.slow
def test_over_mqtt_a_plugins_cure_is_printed_stored_shown_and_works():
    Path("my plugin.py").write_text(PLUGIN)
    consensim.Scenario(["a <-> b"], x0={"a": [0], "b": [1]}, duration=1).save("it's.toml")
    options = ("--plugin", "my plugin.py", "--algorithm", "pulling", "--out", "out")
    done = consensim_cli("run", "it's.toml", *options, diagnoses=True)
    diagnosis = consensim.load_results("out").diagnosis
    assert (done.returncode, diagnosis["cause"]) == (1, "algorithm.pull")
    assert diagnosis["command"] in done.stdout
    assert "The cause is algorithm.pull" in Path("out/report.html").read_text()
    assert follow(diagnosis["command"])["status"] == "converged"


@pytest.mark.slow
def test_the_command_removes_a_delay_that_each_link_sets_for_itself():
    edges = [{"source": edge[0], "target": edge[-1], "delay": 0.1} for edge in EDGES]
    BOWLS.replace({"graph.edges": edges}).save("own.toml")
    diagnosis = batch("own.toml").diagnosis
    assert diagnosis["cause"] == "links.delay"
    assert follow(diagnosis["command"])["status"] == "converged"


@pytest.mark.slow
def test_what_the_batch_engine_cannot_repeat_is_named():
    result = consensim.run(BOWLS, clock="realtime", speed=2, duration=1)
    assert result.diagnosis["left_out"] == ["the wall clock"]
    assert "without the wall clock" in result.diagnosis["message"]


@pytest.mark.slow
def test_an_interrupt_skips_it_and_keeps_the_results():
    run = ["run", "nonconvex", "--engine", "batch", "--delay", "2", "--duration", "1e5", "--out", "out", "--json"]
    with subprocess.Popen(
        [*COMMAND, *run, "--no-report"], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as it:
        assert any("to find the cause" in line for line in it.stderr)
        it.send_signal(signal.SIGINT)
        summary = strict_json(it.communicate(timeout=100)[0])
    assert (it.returncode, summary["status"], summary["diagnosis"]) == (130, "diverged", None)
    assert consensim.load_results("out").status == "diverged"


@pytest.mark.slow
def test_a_sweeps_row_has_the_command_that_diagnoses_it():
    sound, broken = consensim.sweep(BOWLS, {"delay": [0, 0.1]}, seed=3, workers=1, out="out", report=False).runs
    assert "command" not in sound
    again = cli_json(*shlex.split(broken["command"])[1:], "--no-report", diagnoses=True)
    assert again["estimate"] == pytest.approx(broken["estimate"], abs=1e-9)
    assert (again["seed"], again["diagnosis"]["cause"]) == (3, "links.delay")


@pytest.mark.slow
def test_each_counterexample_of_a_stress_test_is_diagnosed():
    budget = {"stress": {"delay": 0.1, "loss": 0, "outages": 0, "crashes": 0}}
    stressed = consensim.stress(BOWLS, None, budget, runs=2, workers=1, out="out", report=False)
    assert {example["diagnosis"]["cause"] for example in stressed.counterexamples} == {"events[1]"}
    assert follow(stressed.counterexamples[0]["diagnosis"]["command"])["status"] == "converged"
