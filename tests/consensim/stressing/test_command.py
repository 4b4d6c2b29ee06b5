"""`consensim stress`, and assertions in a user's own tests."""

import asyncio
import shlex
import signal
from pathlib import Path

import psutil
import pytest
from support.commands import Background, cli_json, consensim_cli, wait_for
from support.expected import CASES

import consensim
from consensim.testing import assert_converges, assert_survives

RING = consensim.Scenario(["1 -> 2", "2 -> 3", "3 -> 1", "1 -> 3"], "(s - i)^2", x0=[0], duration=30)
SMALL = ("ring.toml", "--runs", 20, "--set", "stress={outage=1, within=1, crashes=0}")


def findings(summary):
    unplaced = [{**each, "file": None, "command": None} for each in summary["counterexamples"]]
    return [summary["checks"], summary["search"], summary["message"], unplaced]


@pytest.mark.slow
def test_the_findings_depend_neither_on_the_workers_nor_on_an_interruption():
    RING.save("ring.toml")
    alone = cli_json("stress", *SMALL, "--workers", 1, "--no-report", status=3)
    with Background("stress", *SMALL, "--workers", 3) as test:
        wait_for(lambda: Path("out/runs.jsonl").exists() and Path("out/runs.jsonl").read_text().count("\n") > 1)
        test.process.send_signal(signal.SIGINT)
        part = test.finish(130)
    assert (part["status"], part["survived"]) == ("interrupted", False)
    assert "holds other work" in consensim_cli("stress", *SMALL, "--runs", 21, "--out", "out", "--resume").stderr
    resumed = cli_json("stress", *SMALL, "--workers", 2, "--out", "out", "--resume", "--expect", "converged", status=3)
    assert findings(resumed) == findings(alone)
    assert consensim.load_results("out").summary == resumed
    assert "Weak points of adaptive" in consensim.report("out").read_text()


@pytest.mark.slow
def test_a_counterexample_stands_alone_and_repeats_over_mqtt():
    Path("links.csv").write_text("source,target\na,b\nb,a\n")
    Path("pair.toml").write_text('graph.file = "links.csv"\nproblem.x0 = { uniform = [0, 1] }\nproblem.dimension = 1')
    how = (
        "--plugin",
        CASES / "planted.py",
        "--algorithm",
        "crash",
        "--duration",
        10,
        "--runs",
        4,
        "--out",
        "my results",
    )
    (example,) = cli_json("stress", "pair.toml", *how, status=3)["counterexamples"]
    Path("links.csv").unlink()
    assert cli_json(*shlex.split(example["command"])[1:], "--no-report", status=1)["status"] == example["status"]
    assert cli_json("compose", *shlex.split(example["command"])[2:], "--out", "project")["services"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"stress.delay": -1}, "stress.delay"),
        ({"stress.outages": -1}, "stress.outages"),
        ({"stress.loss": 1.5}, "stress.loss"),
        ({"stress.los": 0.1}, "Did you mean"),
        ({"stress": {"delay": 0, "loss": 0, "outage": 0}}, "the budget is empty"),
        ({"stress": {"delay": 0.001, "loss": 0, "outages": 0, "crashes": 0}}, "the budget is empty"),
        ({"stress.delay": 1e9}, "kept in memory"),
        ({"stress.delay": 9e5, "run.duration": 1e6, "algorithm.name": "newton"}, r"GiB.*\[stress\]"),
        ({"stress.outage": 1e9}, r"steps are past the limit.*\[stress\]"),
    ],
)
def test_a_bad_budget_is_refused_before_anything_is_written(settings, words):
    with pytest.raises(consensim.InputError, match=words):
        consensim.stress("nonconvex", settings=settings, out="out")
    assert not Path("out").exists()


def test_assertions_show_the_verdict_and_a_counterexample():
    assert assert_converges(RING, engine="batch").settling_time
    with pytest.raises(AssertionError, match=r"ended biased\.\nThe agents agree"):
        assert_converges("delay-bias", engine="batch")
    budget = {"stress": {"loss": 0, "outage": 0, "delay": 0.02}}
    with pytest.raises(
        consensim.NotAsExpected, match=r"smallest counterexample is a delay of 0.01 s(.|\n)*Repeat it"
    ) as caught:
        assert_survives(RING, settings=budget, runs=2, workers=1)
    assert caught.value.result.counterexamples[0]["status"] == "biased"
    assert assert_survives(RING, None, budget, runs=2, workers=1, expect="biased").survived


def test_a_sweep_names_the_run_that_was_not_as_expected():
    with pytest.raises(consensim.NotAsExpected, match=r"With \{'links.delay': 0.2\} and the seed 0, it ended biased"):
        consensim.sweep(RING, {"delay": [0, 0.2]}, workers=1, expect="converged")
    with pytest.raises(consensim.InputError, match="expect: unknown status 'convergd'"):
        consensim.run("delay-bias", expect="convergd")


@pytest.mark.slow
async def test_runs_can_be_awaited_side_by_side_and_cancelled():
    both = await asyncio.gather(*(consensim.run_async(RING, delay=delay, engine="batch") for delay in (0, 0.2)))
    assert [result.status for result in both] == ["converged", "biased"]
    before = set(psutil.Process().children(recursive=True))
    endless = asyncio.create_task(consensim.run_async("delay-bias", duration=1e5, out="out"))
    await asyncio.to_thread(wait_for, Path("out/trajectory.csv").exists)
    await asyncio.to_thread(wait_for, lambda: len(set(psutil.Process().children(recursive=True)) - before) >= 3)
    endless.cancel()
    with pytest.raises(asyncio.CancelledError):
        await endless
    assert consensim.load_results("out").status == "interrupted"
    assert set(psutil.Process().children(recursive=True)) <= before
