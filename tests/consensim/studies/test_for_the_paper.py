"""A study's statistics, its search, its count of gradients, and the files that go into a paper."""

import csv
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support.expected import RING, batch
from support.needs import needs

import consensim
from consensim.studies.measures import Measure
from consensim.studies.statistics import beats, median_with_interval
from consensim.studies.tuning import Interval, Search

NAMES = ["100% a_b & c\\d", "=1+1 | *x* <b>", "[α] $x^2$ #1 ~{é} --"]


@pytest.mark.parametrize("count", [6, 7, 10, 25, 100])
def test_an_interval_is_scipys(count):
    values = np.random.default_rng(count).exponential(size=count)
    expected = stats.quantile_test(values).confidence_interval(0.95)
    assert median_with_interval(values) == (expected.low, np.median(values), expected.high)


@given(st.lists(st.tuples(*[st.sampled_from([0.0, 1.0, 2.0, np.inf])] * 2), min_size=1, max_size=30))
def test_a_win_is_scipys_sign_test(pairs):
    own, rival = np.array(pairs).T
    wins, losses = int((own < rival).sum()), int((own > rival).sum())
    assert beats(own, rival) == (wins > losses and stats.binomtest(wins, wins + losses).pvalue <= 0.05)


@pytest.mark.parametrize(("keys", "trials", "decades"), [(1, 24, 0.02), (2, 24, 0.25), (3, 60, 0.4)])
@pytest.mark.parametrize("seed", range(5))
def test_the_search_spends_its_trials_and_closes_in(keys, trials, decades, seed):
    best = np.random.default_rng(seed).uniform(-3.5, -0.5, keys)
    search = Search([Interval(f"k{key}", 1e-4, 1) for key in range(keys)], Measure("lag", False), trials)
    while proposed := search.next_round():
        for settings in proposed:
            distance = np.linalg.norm(np.log10(list(settings.values())) - best)
            search.record(settings, [{"status": "converged", "lag": distance}])
    assert len({repr(trial["settings"]) for trial in search.trials}) == len(search.trials) == trials
    assert np.abs(np.log10(list(search.best.values())) - best).max() <= decades


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"algorithm": "dgd"}, 3 * 100),
        ({"algorithm": "adaptive", "steps": 2500}, 3 * 2500),  # which is compiled
        ({"algorithm": "push-pull"}, 3 * 101),  # and one at the start
        ({"algorithm": "newton"}, 3 * 100 * (1 + 2)),  # a Hessian of two coordinates
        ({"algorithm": "dgd", "minibatch": 1}, 3 * 100 / 4),
        ({"algorithm": "dgd", "agents.1.pace": 0.5}, 250),
        ({"algorithm": "push-pull", "events": [{"crash": 1, "at": 0.2, "until": 0.5}]}, 3 * 101 - 30 + 1),
        ({"algorithm": "consensus"}, 0),
    ],
)
def test_gradient_evaluations(settings, expected):
    Path("rows.csv").write_text("a,b,y\n" + "".join(f"{row / 12},{row % 3 / 3},{row % 2}\n" for row in range(12)))
    cost = {"kind": "least-squares", "data": "rows.csv", "target": "y"}
    scenario = consensim.Scenario(RING, cost, steps=100)
    assert batch(scenario, settings).summary["gradient_evaluations"] == expected


@pytest.mark.parametrize("algorithm", ["newton", "admm"])
def test_a_runs_count_does_not_depend_on_its_batch(algorithm):
    cost = "norm(s - i)^2 + log(cosh(s1 * i))"
    scenario = consensim.Scenario(["1 <-> 2"], cost, dimension=8, algorithm=algorithm, steps=150)
    together = consensim.sweep(scenario, {"loss": [0, 0.8]}, workers=1).array("gradient_evaluations").ravel()
    assert together.tolist() == [batch(scenario, loss=loss).summary["gradient_evaluations"] for loss in (0, 0.8)]
    assert together[0] != together[1]


@pytest.mark.slow
def test_names_stay_text_and_the_latex_compiles():
    algorithms = [{"algorithm": "newton"}, {"algorithm": "dgd", "tune": {"alpha": [1e-5, 1e-3]}}, {"algorithm": "admm"}]
    design = {"scenario": "nonconvex", "seeds": 6, "settings": {"duration": 2}, "tuning": {"trials": 3, "seeds": 1}}
    conditions = {NAMES[0]: {}, NAMES[2]: {"loss": 0.1}}
    result = consensim.study(
        design | {"methods": dict(zip(NAMES, algorithms, strict=True)), "conditions": conditions}, out="out", workers=1
    )
    rows = list(csv.DictReader(Path("out/table.csv").read_text("utf-8-sig").splitlines()))
    assert [row["method"] for row in rows[:3]] == [NAMES[0], f"'{NAMES[1]}", NAMES[2]]
    assert r"| =1+1 \| \*x\* \<b\> |" in Path("out/table.md").read_text()
    assert "<b>" not in Path("out/report.html").read_text()

    figure = result.plot("error-bytes")
    assert figure.get_figwidth() == 3.5
    assert [text.get_text() for text in figure.legends[0].get_texts()] == NAMES
    assert len({(line.get_marker(), line.get_linestyle()) for line in figure.legends[0].get_lines()}) == 3

    Path("paper.tex").write_text(
        r"\documentclass{article}\usepackage[landscape,margin=1cm]{geometry}\usepackage{booktabs,graphicx}"
        r"\begin{document}\begin{table}\input{out/table.tex}\end{table}"
        r"\includegraphics{out/figures/error-evaluations.pdf}\end{document}"
    )
    subprocess.run([needs("pdflatex"), "-halt-on-error", "-no-shell-escape", "paper.tex"], check=True, input=b"")
    text = subprocess.run([needs("pdftotext"), "-l", "1", "paper.pdf", "-"], check=True, capture_output=True).stdout
    assert all(words in text.decode() for words in ("100% a", "b & c\\d", "=1+1 | *x* <b>", "#1"))
