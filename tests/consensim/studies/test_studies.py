"""Studies: their cells against plain runs and sweeps, their tuning, their memory of runs, and their refusals."""

import csv
import json
import shlex
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from support.commands import SCRIPTS, consensim_cli
from support.expected import ROOT

import consensim
from consensim.studies.cells import plan_cells
from consensim.studies.design import Design

RING = """
graph.edges = ["1 <-> 2", "2 <-> 3", "3 <-> 4", "4 <-> 5", "5 <-> 1", "2 <-> 4"]
problem = { dimension = 1, cost = "i * (s - i)^2" }
run.duration = 3
"""
FIT = """
graph.edges = ["1 <-> 2"]
problem.cost = { kind = "least-squares", data = "a.csv", target = "y" }
run.duration = 1
"""
PLUGIN = """
import consensim
from gains import GAIN

@consensim.register_algorithm
class Mine(consensim.Algorithm):
    name, shared, defaults = "mine", ("x",), {"alpha": 0.1}

    def start(self, step):
        return {"x": self.me.x0}

    def step(self, state, inbox):
        return {"x": inbox.mix("x") - GAIN * self.parameters["alpha"] * self.me.gradient(state["x"])}
"""
ALPHA = "algorithm.alpha"
TRACKING = {"algorithm.name": "gradient-tracking"}
NEWTON = {"algorithm": "newton"}


@pytest.fixture(autouse=True)
def files(in_empty_folder):
    Path("ring.toml").write_text(RING)


def study(methods, conditions=None, out=None, workers=1, **keys):
    design = {"scenario": "ring.toml", "seeds": 6, "methods": methods, "conditions": conditions or {}, **keys}
    return consensim.study(design, out=out, workers=workers, report=False)


def counts(result):
    return result.summary["runs_made"], result.summary["runs_reused"]


def rows_in(path):
    return list(csv.DictReader(Path(path).read_text("utf-8-sig").splitlines()))


@pytest.mark.slow
def test_tuning_on_the_rate_finds_the_best_step_size():
    tuned = {**TRACKING, "tune": {ALPHA: [1e-4, 1]}}
    result = study({"GT": tuned}, measure="rate", seeds=1, tuning={"trials": 24, "seeds": 1, "maximise": "rate"})
    (cell,) = result.cells
    assert cell["tuned"][ALPHA] == pytest.approx(0.028586, rel=0.1)
    assert cell["measures"]["rate"]["median"] == pytest.approx(-np.log(0.825939) / 0.01, rel=0.02)
    assert not cell["at_edge"]
    assert len(result.summary["tunings"][0]["trials"]) == 24


def test_a_cell_is_a_sweep_of_its_seeds_and_a_run_with_no_value_is_the_worst():
    settings = {"algorithm.name": "admm", "links.loss": 0.7}
    times = consensim.sweep("ring.toml", None, settings, duration=10, seeds=10, workers=1).array("settling_time")
    duration = round(float(np.sort(times)[6]) + 0.005, 2)
    swept = consensim.sweep("ring.toml", None, settings, duration=duration, seeds=10, workers=1)
    ordered = np.sort(swept.array("settling_time"))
    assert np.isnan(ordered[8])
    assert np.isfinite(ordered[5])

    (cell,) = study({"admm": settings}, settings={"duration": duration}, seeds=10).cells
    assert cell["converged"] == (swept.array("status") == "converged").sum()
    expected = {"median": (ordered[4] + ordered[5]) / 2, "low": ordered[1], "high": None, "best": False}
    assert cell["measures"]["settling_time"] == expected


def test_a_run_that_diverged_gains_nothing_by_ending_early():
    methods = {"wild": {**TRACKING, ALPHA: 5}, "idle": {"algorithm.name": "dgd"}, "sound": NEWTON}
    result = study(methods, measure=["bytes_sent", "optimality_error"])
    assert result.cell("wild")["statuses"] == {"diverged": 6}
    assert result.cell("wild")["measures"]["bytes_sent"]["median"] is None
    assert not any(cell["measures"]["bytes_sent"]["best"] for cell in result.cells)  # dgd sends least, and fails
    assert [cell["measures"]["optimality_error"]["best"] for cell in result.cells] == [False, False, True]


def test_equal_methods_meet_the_same_faults_and_neither_is_best():
    result = study({"a": TRACKING, "b": {**TRACKING, "run.samples": 999}}, {"lossy": {"loss": 0.3}}, out="out")
    errors = np.reshape([float(row["optimality_error"]) for row in rows_in("out/runs.csv")], (2, 6))
    assert errors[0] == pytest.approx(errors[1], rel=1e-9)
    assert len(set(errors[0])) == 6
    assert not any(each["best"] for cell in result.cells for each in cell["measures"].values())


def test_tuning_once_shows_how_brittle_it_is_and_a_narrow_range_is_marked():
    methods = {
        "wide": {**TRACKING, "tune": {ALPHA: [0.001, 0.1]}},
        "narrow": {**TRACKING, "tune": {"alpha": [0.001, 0.005]}},
    }
    conditions = {"mild": {}, "steep": {"problem.cost": "10 * i * (s - i)^2"}}
    each = study(methods, conditions, seeds=1, tuning={"trials": 8, "seeds": 1})
    once = study(methods, conditions, seeds=1, tuning={"trials": 8, "seeds": 1, "on": "mild"})
    assert once.cell("wide", "steep")["tuned"] == each.cell("wide", "mild")["tuned"]
    assert [result.cell("wide", "steep")["statuses"] for result in (each, once)] == [{"converged": 1}, {"diverged": 1}]
    assert [cell["at_edge"] for cell in each.cells] == [False, True, False, False]
    assert each.cell("narrow")["tuned"] == {ALPHA: 0.005}
    assert {len(tuning["trials"]) for tuning in each.summary["tunings"]} == {8}
    assert set(each.summary["seeds"]).isdisjoint(each.summary["tuning_seeds"])


def test_a_key_of_whole_numbers_is_tuned_on_whole_numbers():
    methods = {"m": {**NEWTON, "tune": {"graph.size": [3, 6]}}}
    result = study(methods, settings={"graph.generator": "ring", "graph.size": 3}, seeds=1, measure="numbers_sent")
    assert sorted(trial["settings"]["graph.size"] for trial in result.summary["tunings"][0]["trials"]) == [3, 4, 5, 6]
    assert result.cells[0]["tuned"] == {"graph.size": 3}


def test_a_pair_that_cannot_run_says_why_and_stops_nothing():
    conditions = {"both ways": {}, "one way": {"graph": {"generator": "ring", "size": 4}}}
    result = study({"admm": {"algorithm": "admm"}, "newton": NEWTON}, conditions, seeds=1)
    assert [cell["runs"] for cell in result.cells] == [1, 1, 0, 1]
    assert "has no reverse" in result.cell("admm", "one way")["refusal"]


@pytest.fixture
def own_files():
    Path("work/data").mkdir(parents=True)
    for name, slope in (("a", 2), ("b", 3)):
        Path(f"work/data/{name}.csv").write_text(f"agent,x,y\n1,1,{slope}\n2,2,{2 * slope + 1}\n")
    Path("work/data/fit.toml").write_text(FIT)
    Path("work/mine.py").write_text(PLUGIN)
    Path("work/gains.py").write_text("GAIN = 1\n")
    Path("work/study.toml").write_text("""
        scenario = "data/fit.toml"
        plugins = "mine.py"
        seeds = 2
        measure = ["optimality_error", "mean_squared_error_tail_mean"]
        tuning = { trials = 4, seeds = 1 }
        settings.links.loss = "10%"
        methods.Mine = { algorithm.name = "mine", tune.algorithm.alpha = [0.01, 0.1] }
        methods.Newton.algorithm.name = "newton"
        conditions.A = {}
        conditions.B.problem.cost.data = "data/b.csv"
    """)


def test_only_what_changed_is_run_again(own_files):
    def after(path, old, new):
        Path("work", path).write_text(Path("work", path).read_text().replace(old, new))
        return consensim.study("work/study.toml", out="out", workers=1, report=False)

    first = after("study.toml", "", "")
    assert counts(first) == (16, 0)
    again = after("study.toml", '"10%"', "0.1")
    assert (counts(again), again.cells) == ((0, 16), first.cells)
    assert counts(after("study.toml", "methods.Newton", "methods.Renamed")) == (0, 16)
    assert counts(after("study.toml", "seeds = 2", "seeds = 3")) == (4, 16)
    assert counts(after("study.toml", "conditions.A", 'methods.DGD.algorithm = "dgd"\nconditions.A')) == (6, 20)
    assert counts(after("mine.py", "GAIN * ", "0.5 * GAIN * ")) == (14, 12)
    assert counts(after("gains.py", "1", "1.0")) == (14, 12)
    edited = after("data/b.csv", "7", "8")
    assert counts(edited) == (13, 13)
    assert edited.cell("Mine", "B")["measures"] != first.cell("Mine", "B")["measures"]


@pytest.mark.slow
def test_the_folder_alone_repeats_each_cell_and_the_whole_study(own_files):
    first = consensim.study("work/study.toml", out="out", workers=2)
    Path("work").rename("gone")
    report = Path("out/report.html").read_text()
    errors = {row["command"]: float(row["optimality_error"]) for row in rows_in("out/runs.csv")}
    for cell in first.cells[::3]:
        assert cell["command"].partition(" --set")[0] in report
        words = [
            str(SCRIPTS / "consensim"),
            *shlex.split(cell["command"])[1:],
            "--json",
            "--no-report",
            "--no-diagnosis",
        ]
        alone = json.loads(subprocess.run(words, capture_output=True, check=True).stdout)
        assert alone["optimality_error"] == pytest.approx(errors[cell["command"]], rel=1e-9, abs=1e-13)
    again = consensim.study("out", workers=1)
    assert [cell["measures"] for cell in again.cells] == [cell["measures"] for cell in first.cells]
    assert consensim.load_results("out").summary == first.summary


@pytest.mark.slow
@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_study_resumes(sent):
    Path("wait.py").write_text(
        "import pathlib, time, consensim\n"
        "@consensim.register_metric('waits')\n"
        "def waits(view):\n"
        "    while pathlib.Path('hold').exists() and view.t > 1:\n"
        "        time.sleep(0.01)\n"
        "    return 0\n"
    )
    Path("s.toml").write_text("""
        scenario = "ring.toml"
        seeds = 2
        methods.a.algorithm = "newton"
        methods.b = { algorithm = "dgd", metrics = ["waits"] }
        methods.c.algorithm = "extra"
    """)
    Path("hold").touch()
    command = [SCRIPTS / "consensim", "study", "s.toml", "--out", "out", "--plugin", "wait.py", "--workers", "1"]
    journal = Path("out/runs.jsonl")
    with subprocess.Popen(command) as process:
        while process.poll() is None and not (journal.exists() and journal.read_text().count("\n") == 2):
            time.sleep(0.02)
        process.send_signal(sent)
        time.sleep(0.5)
        Path("hold").unlink()
    assert process.returncode == (130 if sent == signal.SIGINT else -sent)
    assert consensim.load_results("out").status == "interrupted"
    assert not Path("out/table.csv").exists()
    with journal.open("a") as file:
        file.write('{"key": "cut sh')
    summary = json.loads(subprocess.run([*command, "--json", "--no-report"], capture_output=True, check=True).stdout)
    assert summary["runs_reused"] >= 2
    assert summary["runs_made"] + summary["runs_reused"] == 6


@pytest.mark.slow
def test_a_cluster_gives_the_same_numbers():
    from distributed import LocalCluster

    methods = {"GT": {**TRACKING, "tune": {ALPHA: [0.001, 0.1]}}, "newton": NEWTON}
    design = {"scenario": "ring.toml", "settings": {"loss": 0.1}, "tuning": {"trials": 4}, "methods": methods}
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        remote = consensim.study(design, scheduler=cluster.scheduler_address)
    assert remote.cells == consensim.study(design, workers=1).cells


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sedes = 3", "unknown key 'sedes'. Did you mean 'seeds'?"),
        ('measure = "setling_time"', "measure: unknown measure 'setling_time'. Did you mean 'settling_time'?"),
        ('tuning.minimise = "status"', "tuning: unknown measure 'status'"),
        ('tuning.on = "claen"', "tuning.on: there is no condition 'claen'"),
        ("tuning.trials = 2", "tuning.trials: 2 will not do"),
        ("seeds = 60000\nmethods.b = {}", "120,000 runs in a study are past the limit of 100,000"),
        ("methods.a.links.los = 0.1", "methods.\"a\": links: unknown key 'los'"),
        ("conditions.ok = {}\nconditions.c.links.los = 0.1", "conditions.\"c\": links: unknown key 'los'"),
        ("conditions.ok = {}\nconditions.c.loss = 3", 'conditions."c": links.loss'),
        ('conditions.ok = {}\nconditions.c.graph.file = "no.csv"', "no.csv"),
        ("settings.run.durtion = 1", "scenario: run: unknown key 'durtion'"),
        ('methods.b.algorithm = "neuton"', "methods.\"b\": algorithm.name: unknown algorithm 'neuton'"),
        ('methods.b.algorithm = { name = "newton", alpha = 1 }', "algorithm.alpha: newton has no such parameter"),
        ("methods.a.tune.beta = [1, 2]", "algorithm.beta: dgd has no such parameter"),
        ("methods.a.tune.alpha = [1, 1]", "is empty"),
        ("methods.a.tune.alpha = [1, 0.1]", "is reversed. Write it as [0.1, 1]"),
        ("methods.a.tune.alpha = []", "a range is its least and its greatest value"),
        ("methods.a.tune.alpha = [-1, 1]", 'methods."a": algorithm.alpha'),
        ("methods.a.algorithm.alpha = 1\nmethods.a.tune.alpha = [1, 2]", "and also tunes algorithm.alpha"),
        ("methods.a.loss = 0.1\nconditions.c.links.loss = 0.2", 'methods."a" and conditions."c" both set links.loss'),
        ("methods.a.steps = 10\nconditions.c.duration = 1", "both set run.steps"),
        ("methods.a.tune.alpha = [1, 2]\nconditions.c.algorithm.alpha = 1", "both set algorithm.alpha"),
        ("conditions.c.seed = 1", "the same seeds"),
        ('methods."a\\nb" = {}', "will not do as a name"),
        ("format = 2", "newer than this release reads"),
    ],
)
def test_a_wrong_study_is_refused_before_any_run(text, message):
    Path("s.toml").write_text(f'scenario = "ring.toml"\nmethods.a.algorithm.name = "dgd"\n{text}')
    with pytest.raises(consensim.InputError) as refusal:
        consensim.study("s.toml", out="out")
    assert str(refusal.value).startswith("s.toml: ")
    assert message in str(refusal.value)
    assert not Path("out").exists()


def test_a_folder_that_holds_something_else_is_left_alone():
    consensim.run("ring.toml", engine="batch", algorithm="newton", out="run", report=False)
    Path("mine").mkdir()
    Path("mine/table.tex").write_text("my own")
    for name in ("other", "edited"):
        study({"a": NEWTON}, seeds=1, out=name, name=name)
    Path("edited/table.tex").write_text("my own")
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    for folder, words in (("run", "a run"), ("mine", "table.tex"), ("other", "another study"), ("edited", "own edits")):
        with pytest.raises(consensim.InputError, match=words):
            study({"b": NEWTON}, seeds=1, out=folder, name="edited")
    assert before == {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", ["all-methods", "bandwidth", "delay"])
def test_the_repositorys_studies_can_run(name):
    assert not any(cell.refusal for cell in plan_cells(Design.read(ROOT / "studies" / f"{name}.toml")))


def test_a_new_study_can_run_and_is_never_overwritten():
    assert consensim_cli("new", "s.toml", "--study").returncode == 0
    assert len([cell for cell in plan_cells(Design.read("s.toml")) if not cell.refusal]) == 6
    assert consensim_cli("new", "s.toml", "--study").returncode == 2


def test_a_bare_date_is_its_text():
    Path("s.toml").write_text('scenario = "ring.toml"\nseeds = 1\nmethods.a = { algorithm = "dgd", name = 2026-01-02 }')
    assert "name=2026-01-02" in consensim.study("s.toml", out="out", report=False).cells[0]["command"]


def test_a_stored_study_of_format_1_opens():
    stored = consensim.load_results(ROOT / "tests/data/study-1")
    assert stored.cell("tracking", "lossy")["runs"] == 2
    assert stored.plot("tuning-1-1").axes
