"""A Ctrl-C that comes too late to cut the work short still ends the caller's loop."""

import signal
from pathlib import Path

import pytest
from support.commands import cli_json

import consensim
from consensim.sweeps.summary import summarise_sweep

# Presses Ctrl-C as the summary is written.
LATE = """
import signal, sys
sys.addaudithook(lambda event, args: event == "open" and ".summary.json" in str(args[0]) and signal.raise_signal(2))
"""


def press_ctrl_c(*_):
    signal.raise_signal(signal.SIGINT)


@pytest.fixture
def ctrl_c_after_the_last_batch(monkeypatch):
    def press_and_summarise(*arguments):
        press_ctrl_c()
        return summarise_sweep(*arguments)

    monkeypatch.setattr("consensim.sweeps.sweeping.summarise_sweep", press_and_summarise)


def test_a_run_keeps_its_verdict():
    one_step = {"engine": "batch", "step": 0.01, "duration": 0.01}
    with pytest.raises(consensim.Interrupted) as caught:
        consensim.run("nonconvex", **one_step, out="out", report=False, on_start=press_ctrl_c)
    assert caught.value.result.status == consensim.load_results("out").status == "unsettled"


def test_a_sweep_keeps_every_row(ctrl_c_after_the_last_batch):
    with pytest.raises(consensim.Interrupted) as caught:
        consensim.sweep("nonconvex", duration=1, seeds=2, workers=1)
    assert (caught.value.result.status, len(caught.value.result.runs)) == ("finished", 2)


def test_a_margin_searches_no_further(ctrl_c_after_the_last_batch):
    with pytest.raises(KeyboardInterrupt):
        consensim.margin("nonconvex", "algorithm.gain", 1, 2, duration=1, workers=1)


@pytest.mark.slow
def test_two_ctrl_cs_in_quick_succession_are_one(monkeypatch):
    monkeypatch.setattr("consensim.engines.interrupts.SAME_REQUEST_SECONDS", 1000)
    with pytest.raises(consensim.Interrupted):
        consensim.run("nonconvex", engine="batch", out="out", on_start=lambda _: [press_ctrl_c(), press_ctrl_c()])
    assert "interrupted" in consensim.report("out").read_text()


def test_a_later_ctrl_c_breaks_out_of_stuck_code_and_keeps_the_samples(monkeypatch):
    monkeypatch.setattr("consensim.engines.interrupts.SAME_REQUEST_SECONDS", 0.01)

    @consensim.register_algorithm
    class Stuck(consensim.Algorithm):
        name, shared = "stuck", ("x",)

        def start(self, step):
            return {"x": self.me.x0}

        def step(self, state, inbox):
            while inbox.step == 7:
                press_ctrl_c()
            return state

    with pytest.raises(consensim.Interrupted):
        consensim.run("nonconvex", engine="batch", algorithm="stuck", out="out", report=False)
    assert consensim.load_results("out").summary["steps"] == 7


@pytest.mark.parametrize("command", [("run", "--engine", "batch"), ("sweep", "--workers", 1)], ids=["run", "sweep"])
def test_a_command_exits_with_130_however_late_the_ctrl_c(command):
    Path("late.py").write_text(LATE)
    summary = cli_json(*command, "nonconvex", "--duration", 0.1, "--plugin", "late.py", "--no-report", status=130)
    assert summary["status"] in ("unsettled", "finished")
