"""The command line, as scripts see it."""

import contextlib
import csv
import os
import pty
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from support.commands import COMMAND, cli_json, consensim_cli, strict_json
from support.expected import NONCONVEX, OPTIMUM, assert_close

import consensim
from scenarios.loading import bundled_names

QUICK = ("--engine", "batch", "--no-report")
BARE_TYPER = "import typer; typer.run(lambda name='': None)"  # some of its releases load pydantic themselves
SUMMARY_KEYS = {
    "format", "name", "algorithm", "engine", "clock", "seed", "status", "message", "optimum", "estimate",
    "optimality_error", "consensus_error", "settling_time", "steps", "time", "wall_seconds", "steps_per_second",
    "agents", "links",
}  # fmt: skip


def test_run_prints_its_summary_and_fills_a_new_folder():
    summary = cli_json("run", "nonconvex", *QUICK)
    (folder,) = Path("runs").iterdir()
    assert summary == strict_json((folder / "summary.json").read_text())
    assert set(summary) >= SUMMARY_KEYS
    assert set(summary["agents"]["1"]) >= {"x", "v", "sigma", "own_weight"}
    assert summary["links"][0] == {
        "source": "3",
        "target": "1",
        "sent": 6000,
        "lost": 0,
        "mean_age": 0,
        "numbers_sent": 9 * 6000,
    }
    assert_close(summary["estimate"], OPTIMUM, 1e-6)

    header, first, *_, last = csv.reader((folder / "trajectory.csv").read_text().splitlines())
    assert header == ["time", "agent", "x1", "x2", "v1", "v2", "sigma", "own_weight"]
    assert first[:4] == ["0.0", "1", "-2.0", "1.0"]
    assert [float(cell) for cell in last[:4]] == [60, 5, *summary["agents"]["5"]["x"]]


def test_a_blow_up_exits_with_1_and_strict_json():
    assert cli_json("run", "nonconvex", *QUICK, "--step", 0.5, status=1)["status"] == "diverged"


def test_check_takes_overrides_and_units():
    found = cli_json("check", "nonconvex", "--delay", "200 ms", "--set", "algorithm.gain=0.5")
    assert (found["agents"], found["balanced"]) == (list("12345"), False)
    assert_close([found["left_eigenvector"][name] for name in "12345"], np.array([2, 4, 3, 1, 1]) / 11, 1e-12)
    assert_close(found["predicted_limit"], NONCONVEX["euler_step_0_01"][1]["limit"], 1e-9)


def test_list_says_what_each_algorithm_is_told():
    listed = cli_json("list")
    assert {"nonconvex", "huber", "rough-network", "delay-bias"} <= set(listed["scenarios"])
    told = {name: facts["told"] for name, facts in listed["algorithms"].items() if facts["told"]}
    assert told == {
        "li": ["xi"],
        "asy-sonata": ["out_degree"],
        **{name: ["present_out_degree"] for name in ("push-pull", "push-diging")},
    }


@pytest.mark.parametrize("name", bundled_names())
def test_bundled_scenarios_are_valid_and_draw_no_warning(name):
    assert consensim.check(name).warnings == []


@pytest.mark.slow
def test_new_writes_a_scenario_that_runs_and_replaces_nothing():
    assert consensim_cli("new", "mine.toml").returncode == 0
    written = Path("mine.toml").read_text()
    assert written.count("#") > 10
    assert consensim.run("mine.toml", engine="batch").status == "converged"
    again = consensim_cli("new", "mine.toml", "--from", "huber")
    assert (again.returncode, Path("mine.toml").read_text()) == (2, written)


def test_a_terminal_shows_live_progress():
    ours, theirs = pty.openpty()
    command = [*COMMAND, "run", "nonconvex", *QUICK, "--duration", "1e5"]
    options = {"stdout": subprocess.DEVNULL, "stderr": theirs, "env": os.environ | {"TERM": "xterm"}}
    with subprocess.Popen(command, **options) as process, os.fdopen(ours, "rb", buffering=0) as terminal:
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError):  # Linux's end of file
            while shown.count(b"to the optimum") < 2:
                shown += terminal.read(4096)
        process.kill()
    assert shown.count(b"to the optimum") > 1


def imported_by(*arguments):
    done = subprocess.run([sys.executable, "-X", "importtime", *arguments], capture_output=True, text=True, check=True)
    return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


def test_the_solvers_are_loaded_only_where_they_are_needed():
    solvers = {"daqp", "scipy.optimize"}
    assert not solvers & imported_by("-m", "consensim", "check", "starter")
    assert not solvers & imported_by("-c", "import agent.process.node")
    assert solvers <= imported_by("-m", "consensim", "check", "linear-program")


def test_help_loads_nothing_heavy():
    ours = imported_by("-m", "consensim", "run", "--help") - imported_by("-c", BARE_TYPER)
    assert "consensim.cli.commands" in ours
    assert not ours & {"numpy", "pydantic", "rich", "aiomqtt", "scenarios.schema"}


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        ("run delay-bias --engine batch --step 0.05 --expect converged", 3),
        ("run delay-bias --engine batch --step 0.05 --expect Converged,biased", 0),
        ("run nonconvex --engine batch --step 0.5 --expect diverged", 0),
        ("run nonconvex --engine batch --step 0.5 --expect converged", 3),
        ("sweep nonconvex --duration 1 --vary step=0.01,0.5 --workers 1 --expect unsettled", 3),
        ("sweep nonconvex --duration 1 --vary step=0.01,0.5 --workers 1 --expect unsettled,diverged", 0),
        ("run nonconvex --expect convergd", 2),
    ],
)
@pytest.mark.slow
def test_expect_sets_the_exit_status(arguments, status):
    done = consensim_cli(*arguments.split(), "--no-report")
    assert done.returncode == status
    assert {0: "", 2: "Did you mean 'converged'", 3: ", but 1 run ended "}[status] in done.stderr


def test_the_algorithm_can_be_set_as_a_table_and_patience_as_infinite():
    short = ("run", "starter", *QUICK, "--duration", 0.1)
    cli_json(*short, "--set", 'algorithm={name="dgd",alpha=0.2}', "--out", "dgd")
    assert tomllib.loads(Path("dgd/scenario.toml").read_text())["algorithm"]["alpha"] == 0.2
    Path("s.toml").write_text(
        Path("dgd/scenario.toml").read_text().replace("[algorithm]", "[algorithm]\npatience = inf")
    )
    patient = cli_json("run", "s.toml", *QUICK, "--algorithm", "robust")
    assert patient["agents"] == cli_json(*short, "--set", "algorithm.patience=inf")["agents"]


@pytest.mark.parametrize("moment", ["numpy", "matplotlib"], ids=["while it starts", "while it draws"])
@pytest.mark.slow
def test_ctrl_c_ends_it_at_any_moment(moment):
    code = f"""
import signal, sys
sys.addaudithook(lambda event, args: event == "import" and args[0] == "{moment}" and signal.raise_signal(2))
from consensim.cli import main
main()
"""
    done = subprocess.run([sys.executable, "-c", code, "run", "delay-bias", "--engine=batch"], capture_output=True)
    assert (done.returncode, b"Traceback" in done.stderr) == (130, False)
    assert (b"biased" in done.stdout) == (moment == "matplotlib")
    assert not list(Path().glob("runs/*/report.html"))
