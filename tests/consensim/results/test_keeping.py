"""Nothing is lost, and nothing leaks: --force, folders that repeat, and the copies of private tables."""

import socket
import stat
from pathlib import Path

import numpy as np
import pytest
from support.commands import consensim_cli
from support.expected import RING, ROOT, assert_same_rows, batch

import consensim

BOWLS = consensim.Scenario(RING, "(s - i)^2", dimension=1, duration=0.2)
QUIET = {"out": "out", "report": False}
WRITERS = {
    "run": lambda **keys: batch(BOWLS, **QUIET, **keys),
    "sweep": lambda **keys: consensim.sweep(BOWLS, workers=1, **QUIET, **keys),
    "project": lambda **keys: consensim.compose(BOWLS, "out", **keys),
}


def contents(folder="out"):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize(("earlier", "later"), [("sweep", "run"), ("run", "project"), ("project", "sweep")])
def test_force_replaces_only_its_own_kind(earlier, later):
    WRITERS[earlier]()
    before = contents()
    with pytest.raises(consensim.InputError, match="--force replaces only"):
        WRITERS[later](force=True)
    assert contents() == before


@pytest.mark.parametrize(("kind", "name"), [("project", "docker-compose.yml"), ("run", "scenario.toml")])
def test_force_keeps_the_users_edits(kind, name):
    WRITERS[kind]()
    WRITERS[kind](force=True)
    with Path("out", name).open("a") as file:
        file.write("# mine\n")
    before = contents()
    with pytest.raises(consensim.InputError, match=f"your own edits, in {name}"):
        WRITERS[kind](force=True)
    assert contents() == before


@pytest.mark.slow
@pytest.mark.parametrize("option", [("--live", "--port", "{}"), ("--broker", "mqtt://127.0.0.1:{}", "--timeout", "1")])
def test_a_command_that_does_not_start_leaves_the_earlier_results(option):
    WRITERS["run"]()
    before = contents()
    with socket.socket() as taken:
        taken.bind(("127.0.0.1", 0))
        arguments = (each.format(taken.getsockname()[1]) for each in option)
        done = consensim_cli("run", "nonconvex", *arguments, "--out", "out", "--force")
    assert done.returncode in (1, 2), done.stderr
    assert contents() == before


def test_a_sweeps_folder_repeats_the_whole_sweep():
    first = consensim.sweep(BOWLS, {"delay": [0, 0.02], "loss": [0, 0.3]}, seeds=2, workers=1, **QUIET)
    assert len(first.runs) == 8
    assert_same_rows(consensim.sweep("out", workers=1).runs, first.runs)
    assert len(consensim.sweep("out", {"loss": [0.1]}, seeds=1, workers=1).runs) == 2


def test_so_does_that_of_an_earlier_release():
    stored = ROOT / "tests/data/release-0.2/sweep"
    again = consensim.sweep(stored, workers=1)
    np.testing.assert_allclose(again.array(), consensim.load_results(stored).array(), atol=1e-9)


def test_a_sweep_makes_no_runs_for_a_parameter_that_a_method_lacks():
    swept = consensim.sweep(
        BOWLS, {"algorithm": ["dgd", "newton"], "algorithm.alpha": [0.1, 0.2, 0.3]}, workers=1, **QUIET
    )
    assert [run["algorithm"] for run in swept.runs] == ["dgd"] * 3 + ["newton"]
    by_dgd, by_newton = consensim.load_results("out").array()[..., 0]
    assert (len(set(by_dgd)), len(set(by_newton))) == (3, 1)


def fit(**keys):
    cost = {"kind": "least-squares", "data": "people.csv", "target": "y", "features": ["x"], **keys}
    return consensim.Scenario(["1 <-> 2"], cost, duration=0.2)


@pytest.mark.parametrize("kind", ["run", "sweep", "project"])
@pytest.mark.parametrize("mode", [0o600, 0o640])
def test_a_folder_is_no_more_readable_than_its_most_private_data(kind, mode):
    Path("people.csv").write_text("x,y\n1,2\n2,3\n4,9\n")
    Path("people.csv").chmod(mode)
    {
        "run": lambda: batch(fit(), out="out", report=mode == 0o600),
        "sweep": lambda: consensim.sweep(fit(), workers=1, **QUIET),
        "project": lambda: consensim.compose(fit(), "out"),
    }[kind]()
    beyond_the_data = 0o044 & ~mode
    private = contents("out/scenario") if kind == "project" else [Path("out"), *contents()]  # the rest is the program
    assert private
    assert not [path for path in private if stat.S_IMODE(path.stat().st_mode) & beyond_the_data]


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (b"name,x,salary,y\nAda,1,7001,2\nBob,2,7002,3\nCy,4,7005,9\n", {}),
        (b"name;x;salary;y\r\nAda;1,5;7001,5;2\r\nBob;2;7002;3\r\n\r\nCy;4;7005;9\r\n", {}),
        (b"Payroll\n\nname,x,salary,y\nAda,1,7001,2\nBob,2,7002,3\nCy,4,7005,9\nTotal,7,21008,14\n", {}),
        (b"name x salary y\nAda 1 7001 2\nBob 2 7002 3\nCy 4 7005 9\n", {}),
        (b'x,y,salary,name\n1,2,7001,"Ada,\nLady"\n2,3,7002,Bob\n4,9,7005,Cy\n', {}),
        ("name\tx\tsalary\ty\nAdä\t1\t7001\t2\nBob\t2\t7002\t3\nCy\t4\t7005\t9\n".encode("utf-16"), {}),
        (b"Ada,1,7001,2\nBob,2,7002,3\nCy,4,7005,9\n", {"target": 4, "features": [2]}),
        (b"name,x,salary,y\nAda,1,7001,2\nBob,,7002,3\nCy,4,7005,9\nDi,5,7007,9\n", {"missing": "skip"}),
    ],
    ids=["plain", "semicolons", "title and total", "spaces", "quotes", "utf-16", "no headings", "a skipped row"],
)
def test_the_copy_of_a_table_blanks_what_is_not_used_and_still_repeats(content, keys):
    Path("people.csv").write_bytes(content)
    first = batch(fit(**keys), **QUIET)
    Path("people.csv").unlink()
    everything = b"".join(contents().values())
    assert not [secret for secret in (b"Ad", b"Bob", b"7001,", b"7002,", b"7002 ") if secret in everything]
    assert (b"salary" in Path("out/data/people.csv").read_bytes()) == ("target" not in keys)
    np.testing.assert_array_equal(batch("out").x, first.x)


def test_a_column_that_one_run_of_a_sweep_uses_is_kept():
    Path("people.csv").write_text("x,z,secret,y\n1,5,7001,2\n2,3,7002,3\n4,1,7005,9\n")
    consensim.sweep(fit(), {"problem.cost.features": [["x"], ["z"]]}, workers=1, **QUIET)
    assert Path("out/data/people.csv").read_text() == "x,z,secret,y\n1,5,,2\n2,3,,3\n4,1,,9\n"
