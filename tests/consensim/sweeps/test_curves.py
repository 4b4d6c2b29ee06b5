"""The errors over time that a sweep keeps."""

from pathlib import Path

import numpy as np
import pandas as pd
from support.expected import RING, assert_close, batch

import consensim

BOWLS = consensim.Scenario(RING, "norm(s - [i, 0])^2", dimension=2, duration=4, loss=0.2)
VARY = {"algorithm": ["adaptive", "newton"]}


def test_curves_are_the_runs_own_errors_and_counts():
    swept = consensim.sweep(BOWLS, VARY, seeds=2, workers=1, out="out", report=False)
    table = pd.read_csv("out/curves.csv")
    assert list(table) == ["run", "time", "numbers_sent", "optimality_error", "consensus_error", "cost_gap"]
    for curves in (swept.curves, consensim.load_results("out").curves):
        np.testing.assert_allclose(pd.DataFrame(curves), table, rtol=1e-8)
    # x, v and three weights; or x, an epoch, two and three numbers of the model, and three weights.
    for run, algorithm, seed, width in ((2, "adaptive", 1, 7), (3, "newton", 0, 11)):
        own, alone = table[table.run == run], batch(BOWLS, algorithm=algorithm, seed=seed)
        assert_close(own.optimality_error, alone.optimality_errors[np.isin(alone.times, own.time)], 1e-8)
        assert_close(own.numbers_sent, 3 * width * own.time / 0.01, 1e-6)
        assert alone.summary["numbers_sent"] == 3 * alone.summary["links"][0]["numbers_sent"] == 3 * width * 400
    assert swept.figures[:3] == ["error", "error-time", "error-sent"]


def test_resuming_keeps_each_curve_once():
    consensim.sweep(BOWLS, VARY, workers=1, out="out", report=False)
    whole, journal = Path("out/curves.csv").read_text(), Path("out/runs.jsonl")
    journal.write_text(journal.read_text().splitlines(keepends=True)[0])
    consensim.sweep(BOWLS, VARY, workers=1, out="out", report=False, resume=True)
    assert Path("out/curves.csv").read_text() == whole


def test_a_large_sweep_thins_its_curves_to_keep_within_its_budget(monkeypatch):
    monkeypatch.setattr("consensim.sweeps.curves.POINTS_IN_ALL", 200)
    curves = pd.DataFrame(consensim.sweep(BOWLS, seeds=10, workers=1).curves)
    assert 150 < len(curves) <= 200
    assert curves.groupby("run").time.agg(["min", "max"]).to_numpy().tolist() == [[0, 4]] * 10


def test_joining_on_run_gives_each_curve_its_own_settings():
    swept = consensim.sweep(BOWLS, {"duration": [1, 2, 3]}, workers=1, out="out", report=False)
    ends = pd.read_csv("out/curves.csv").groupby("run").time.max()
    for rows in (pd.read_csv("out/sweep.csv"), pd.read_json("out/runs.jsonl", lines=True), pd.DataFrame(swept.runs)):
        assert rows.run.tolist() == ends[rows.run].tolist() == rows.time.tolist() == [1, 2, 3]
