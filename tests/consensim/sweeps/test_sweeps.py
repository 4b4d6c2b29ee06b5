"""Sweeps and margins."""

import csv
import math
import signal
from pathlib import Path

import numpy as np
import pytest
from support.commands import Background, cli_json, consensim_cli
from support.expected import RING, assert_same_rows

import consensim

HELD = """
import os, time, consensim

@consensim.register_algorithm
class Held(consensim.Algorithm):
    name, shared = "held", ("x",)

    def start(self, step):
        return {"x": self.me.x0}

    def step(self, state, inbox):
        if inbox.step > 200 and os.path.exists("hold"):
            time.sleep(0.1)
        return {"x": inbox.mean("x")}
"""


def table(folder):
    return list(csv.DictReader(Path(folder, "sweep.csv").read_text().splitlines()))


@pytest.mark.slow
def test_each_row_equals_its_run_alone_whatever_its_company():
    vary = {"algorithm": ["adaptive", "robust"], "algorithm.gain": [1, 1e4], "delay": [0, "100 ms"]}
    common = {"duration": 2, "loss": 0.2, "jitter": 0.02}
    swept = consensim.sweep("nonconvex", vary, seeds=2, workers=2, **common)
    assert swept.vary["links.delay"] == [0, 0.1]
    assert swept.array("seed").tolist() == [[[[0, 1]] * 2] * 2] * 2
    assert (swept.array("status") == "diverged").sum(axis=(2, 3)).tolist() == [[0, 4], [0, 0]]
    alone = [
        consensim.run("nonconvex", row["settings"], engine="batch", seed=row["seed"], **common) for row in swept.runs
    ]
    assert_same_rows(swept.runs, [result.summary for result in alone])


def test_a_seed_may_change_the_graph():
    scenario = consensim.Scenario({"generator": "random", "size": 6, "degree": 2}, "(s - i)^2", x0=[0], duration=1)
    alone = [consensim.run(scenario, engine="batch", seed=seed).summary for seed in range(3)]
    assert_same_rows(consensim.sweep(scenario, seeds=3, workers=1).runs, alone)


@pytest.mark.slow
def test_an_interrupted_sweep_keeps_its_rows_and_resumes():
    Path("held.py").write_text(HELD)
    Path("hold").touch()  # the long runs must not end before the signal comes, however late that is
    command = ("sweep", "nonconvex", "--vary", "run.duration=1,2,20", "--loss", 0.1, "--seeds", 2, "--workers", 1)
    command += ("--plugin", "held.py", "--algorithm", "held")
    with Background(*command) as sweep:
        sweep.wait_until(lambda: Path("out/sweep.csv").exists() and len(table("out")) == 4)
        sweep.process.send_signal(signal.SIGINT)
        before = sweep.finish(130)["runs"]
    assert len(before) == len(table("out")) == 4
    Path("hold").unlink()

    other = consensim_cli(*command, "--delay", 0.1, "--out", "out", "--resume")
    assert (other.returncode, "another sweep" in other.stderr) == (2, True)
    summary = cli_json(*command, "--out", "out", "--resume", "--no-report")
    assert summary["runs"][:4] == before  # with their wall times, so they were not run again
    assert [(row["run.duration"], row["seed"]) for row in table("out")[4:]] == [("20", "0"), ("20", "1")]
    assert summary["wall_seconds"] > 0
    assert not {"agents", "links"} & set(summary["runs"][0])


@pytest.mark.parametrize(
    ("vary", "seeds", "message"),
    [
        ({"delay": range(1000)}, 1000, "1,000,000 runs in a sweep are past the limit"),
        ({"links.dealy": [1]}, 1, "Did you mean 'delay'"),
        ({"loss": [0, 2]}, 1, "links.loss: 2 is out of range"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_is_written(vary, seeds, message):
    with pytest.raises(consensim.InputError, match=message):
        consensim.sweep("nonconvex", vary, seeds=seeds, out="out")
    assert not Path("out").exists()


@pytest.mark.slow
def test_the_margin_of_the_gain_is_eulers_bound():
    # Agents that start and stay together take x ← (1 − 2hg/w) x with w → 1/2, which is stable for g < 1/(2h) = 5.
    # At 5 itself the first step, where w is still 1, lands on the optimum.
    pair = consensim.Scenario(["1 -> 2", "2 -> 1"], "s^2", x0=[1], step=0.1, duration=200)
    pair.save("pair.toml")
    found = cli_json("margin", "pair.toml", "--vary", "algorithm.gain=1:9", "--workers", 1)
    assert (found["key"], found["monotone"]) == ("algorithm.gain", True)
    assert found["bracket"] == [5, 5.01]
    assert found["margin"] == found["bracket"][0]
    assert found["beyond"]["status"] != "converged"


@pytest.mark.parametrize(
    ("low", "high", "margin", "message"),
    [(1, 2, 2, "whole range"), (8, 9, None, "No value")],
)
def test_a_margin_says_where_there_is_no_edge(low, high, margin, message):
    pair = consensim.Scenario(["1 -> 2", "2 -> 1"], "s^2", x0=[1], step=0.1, duration=30)
    found = consensim.margin(pair, "algorithm.gain", low, high, workers=1)
    assert (found.margin, found.bracket) == (margin, None)
    assert message in found.message


@pytest.mark.slow
def test_a_margin_sees_slow_growth_within_the_tolerance_and_says_if_a_milder_value_fails_too():
    pair = consensim.Scenario(["1 -> 2", "2 -> 1"], "s^2", x0=[1], step=0.1, duration=30)
    found = consensim.margin(pair, "algorithm.gain", 1e-30, 9, workers=1)  # at which no step changes x
    assert found.bracket == (5, 5.01)  # the mean's step is stable below a gain of 5, and the starts agree
    assert not found.monotone
    assert "not monotone: it also fails at 1e-30" in found.message


def test_one_runs_exception_fails_that_run_alone():
    @consensim.register_cost("cosh")
    class Cosh(consensim.Cost):
        def value(self, s):
            return np.array([math.cosh(point[0] - 1) for point in s])

        def gradient(self, s):
            return np.array([[math.sinh(point[0] - 1)] for point in s])

    scenario = consensim.Scenario(RING, {"kind": "cosh"}, x0=[0], duration=20)
    swept = consensim.sweep(scenario, {"algorithm.gain": [1, 1000, 2]}, workers=1)
    assert swept.array("status").ravel().tolist() == ["converged", "failed", "converged"]
    assert "OverflowError" in swept.runs[1]["message"]
    bracket = consensim.margin(scenario, "algorithm.gain", 1, 1000, resolution=60, workers=1).bracket
    alone = [consensim.run(scenario, {"algorithm.gain": gain}, engine="batch").status for gain in bracket]
    assert (alone[0], alone[1] != "converged") == ("converged", True)


def test_every_start_of_a_sweep_is_checked():
    scenario = consensim.Scenario(RING, "s1 - log(s1)", dimension=1, x0=[1], duration=1)
    with pytest.raises(consensim.InputError, match=r"not a number at its start \[-1.0\]"):
        consensim.sweep(scenario, {"problem.x0": [[1], [-1]]})
    runs = consensim.sweep(scenario, settings={"problem.x0": {"uniform": [-1, 9]}}, seeds=12, workers=1).runs
    outside = [run for run in runs if "not a number at its start" in run["message"]]
    assert 0 < len(outside) < 12
    assert {run["status"] for run in outside} == {"failed"}
