"""Results folders: they stand alone, stay readable, and cost nobody a file."""

import csv
import json
import resource
import shutil
from pathlib import Path

import pytest
from support.commands import consensim_cli
from support.expected import ROOT, assert_close, assert_same_rows

import consensim

STORED = sorted((ROOT / "tests/data").glob("format-*"))


def quick(out, scenario="nonconvex", **options):
    return consensim.run(scenario, engine="batch", duration=1, out=out, report=False, **options)


def test_a_folder_repeats_its_run_after_the_original_files_are_gone():
    Path("input").mkdir()
    Path("input/links.csv").write_text("from;to;loss\n1;2;0,2\n2;1;0\n")
    Path("input/rows.csv").write_text("a,y\n1,2\n2,3\n3,5\n")
    cost = 'cost = { kind = "least-squares", data = "rows.csv", target = "y" }'
    Path("input/s.toml").write_text(f'graph.file = "links.csv"\n[problem]\n{cost}\n')
    first = quick("out", "input/s.toml", seed=5, delay=0.03)
    shutil.rmtree("input")
    Path("out").rename("moved")
    assert consensim.run("moved/scenario.toml", engine="batch").x.tolist() == first.x.tolist()
    loaded = consensim.load_results("moved")
    assert (loaded.summary, loaded.x.tolist()) == (first.summary, first.x.tolist())
    assert (loaded.summary["format"], loaded.summary["version"]) == (1, consensim.__version__)


@pytest.mark.slow
@pytest.mark.parametrize("stored", STORED, ids=lambda path: path.name)
def test_folders_of_every_format_open_whole(stored):
    shutil.copytree(stored, "old")
    run, sweep = consensim.load_results("old/run"), consensim.load_results("old/sweep")
    assert run.summary == json.loads(Path("old/run/summary.json").read_text())
    assert run.x[-1].tolist() == [agent["x"] for agent in run.summary["agents"].values()]
    assert_close(consensim.run("old/run", engine="batch").x, run.x, 1e-9)
    assert_same_rows(consensim.sweep("old/sweep", sweep.vary, seeds=sweep.summary["seeds"], workers=1).runs, sweep.runs)
    assert run.message in consensim.report("old/run").read_text()
    assert sweep.message in consensim.report("old/sweep").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("stored", STORED, ids=lambda path: path.name)
def test_sweeps_of_every_format_resume(stored):
    shutil.copytree(stored / "sweep", "old")
    shutil.copytree(stored / "sweep", "input")
    whole, journal = consensim.load_results("old"), Path("old/runs.jsonl")
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:3]))
    resumed = consensim.sweep("input", whole.vary, seeds=2, workers=1, out="old", resume=True, report=False)
    assert resumed.runs[:3] == whole.runs[:3]
    assert_same_rows(consensim.load_results("old").runs, whole.runs)
    table = csv.DictReader(Path("old/sweep.csv").read_text().splitlines())
    assert [row["run"] for row in table] == list("12345678")
    assert json.loads(Path("old/manifest.json").read_text())["format"] == 2
    kept = set(whole.curves["run"]) & {1, 2, 3}
    assert set(resumed.curves["run"]) == kept | {4, 5, 6, 7, 8}


def test_force_replaces_only_what_consensim_wrote():
    consensim.run("nonconvex", engine="batch", duration=1, seed=7, out="out", report=False)
    Path("out/notes.txt").write_text("mine")
    with pytest.raises(consensim.InputError, match="--force"):
        quick("out")
    assert consensim.load_results("out").summary["seed"] == 7
    quick("out", force=True)
    assert (Path("out/notes.txt").read_text(), consensim.load_results("out").summary["seed"]) == ("mine", 0)


@pytest.mark.parametrize("name", ["scenario.toml", "summary.json", "manifest.json"])
def test_a_users_file_of_the_same_name_is_never_replaced(name):
    Path(name).write_text("mine")
    with pytest.raises(consensim.InputError, match=name):
        quick(".", force=True)
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [(name, "mine")]


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("manifest.json", lambda text: text.replace('"format": 1', '"format": 99'), "Upgrade consensim"),
        ("manifest.json", lambda text: text.replace("summary.json", "../mine.txt"), "manifest.json is damaged"),
        ("summary.json", lambda text: text[:50], "summary.json is damaged"),
        ("summary.json", lambda text: text.replace('"links"', '"gone"'), "is damaged"),
        ("context.json", lambda text: "{}", "context.json is damaged"),
        ("trajectory.csv", lambda text: text[: len(text) // 2], "trajectory.csv is damaged"),
        ("trajectory.csv", lambda text: "", "trajectory.csv is damaged"),
    ],
)
def test_a_newer_or_damaged_folder_is_explained(name, damage, message):
    quick("out")
    Path("out", name).write_text(damage(Path("out", name).read_text()))
    with pytest.raises(consensim.InputError, match=message):
        consensim.report("out")


def test_ids_stay_text_in_a_spreadsheet():
    ids = ["+1", "007", "=A1", "a/b #1", "Zürich"]
    quick("out", consensim.Scenario(list(zip(ids, ids[1:] + ids[:1], strict=True)), "s^2", dimension=1))
    rows = csv.DictReader(Path("out/trajectory.csv").read_text("utf-8-sig").splitlines())
    assert {row["agent"] for row in rows} == {"'+1", "'007", "'=A1", "a/b #1", "Zürich"}
    assert set(consensim.load_results("out").agents) == set(ids)


def test_a_bug_while_drawing_is_not_blamed_on_the_folder(monkeypatch):
    quick("out")
    monkeypatch.setattr("consensim.runs.charts.states._distances", lambda *_: {}["our bug"])
    with pytest.raises(KeyError, match="our bug"):
        consensim.report("out")


@pytest.mark.slow
@pytest.mark.parametrize(("limit", "name"), [(300, "scenario.toml"), (200_000, "trajectory.csv")])
def test_a_full_disk_is_reported_with_the_path(limit, name):
    def fill():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    done = consensim_cli("run", "nonconvex", "--engine", "batch", "--out", "out", preexec_fn=fill)
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
    assert f"out/{name} cannot be written" in done.stderr
