"""What the agents found: its tables, and the figures of many coordinates."""

import re
from pathlib import Path

import numpy as np
from matplotlib.colors import to_hex
from support.commands import consensim_cli
from support.expected import RING, assert_close, batch

import consensim
from consensim.runs.lines import answer_tables
from consensim.runs.page import run_page

SLOPES = np.array([2, -0.03, 500, 0.7, 11])
INTERCEPT = 40


def exact_fit(**cost):
    data = np.random.default_rng(0).normal(3, 1, (30, 5)) / SLOPES
    table = np.column_stack([data, data @ SLOPES + INTERCEPT])
    np.savetxt("fit.csv", table, delimiter=",", header="a,b,c,d,e,y", comments="")
    cost = {"kind": "least-squares", "data": "fit.csv", "target": "y", "intercept": True, **cost}
    return consensim.Scenario(RING, cost, algorithm="newton", duration=10)


def test_the_terminal_lists_every_coordinate_by_name():
    exact_fit().save("fit.toml")
    printed = consensim_cli("run", "fit.toml", "--engine", "batch", "--no-report").stdout
    rows = re.findall(r"^  ([a-e]|intercept) +(\S+) +(\S+)$", printed, re.MULTILINE)
    assert [row[0] for row in rows] == [*"abcde", "intercept"]
    assert_close(np.array(rows)[:, 1:].astype(float).T, [[*SLOPES, INTERCEPT]] * 2, 1e-4)


def test_check_lists_the_whole_optimum():
    exact_fit().save("fit.toml")
    assert re.search(r"^  intercept +40\.0+$", consensim_cli("check", "fit.toml").stdout, re.MULTILINE)


def test_standardised_data_get_their_coefficients_in_their_own_units():
    (table,) = answer_tables(batch(exact_fit(standardise=True)))
    assert len(table.header) == 5
    assert_close(np.array(table.rows)[:, 3:].astype(float).T, [[*SLOPES, INTERCEPT]] * 2, 1e-4)


def test_the_zeros_of_a_sparse_fit_are_shown_as_zeros():
    (table,) = answer_tables(batch("lasso"))
    assert [name for name, estimate, _ in table.rows if float(estimate)] == ["a1", "a4", "a8", "intercept"]


def test_a_long_answer_says_how_many_rows_it_leaves_out():
    consensim.Scenario(RING, "norm(s - i)^2", dimension=45, duration=0.1).save("wide.toml")
    assert "and 5 more in summary.json" in consensim_cli("run", "wide.toml", "--engine", "batch", "--no-report").stdout


def test_many_coordinates_share_two_charts_and_each_can_still_be_asked_for():
    result = batch(exact_fit(), out="out")
    drawn = {path.stem for path in Path("out/figures").glob("*.svg")}
    assert {"coefficients", "coordinate-errors"} <= drawn
    assert not drawn & {"x1", "x6"}
    assert result.plot("x6").axes[0].get_ylabel() == "intercept"
    estimates = result.plot("coefficients").axes[0].lines[1].get_xdata()
    assert_close(estimates, [*SLOPES, INTERCEPT], 1e-4)
    assert "<td>intercept</td>" in Path("out/report.html").read_text()


def test_the_panels_of_a_run_share_their_time_range():
    result = batch("nonconvex", duration=200)
    panels = [result.plot(chart.name).axes[0] for chart in run_page(result).charts]
    ranges = [axes.get_xlim() for axes in panels if axes.get_xlabel().startswith("time")]
    assert len(ranges) >= 5
    assert len(set(ranges)) == 1


def test_an_algorithm_keeps_its_colour_in_a_sweep_and_events_are_marked():
    vary = {"algorithm": ["adaptive", "robust"], "delay": [0, 0.1]}
    events = [{"link": "1 -> 2", "down": True, "at": 0.5, "until": 1}]
    swept = consensim.sweep("nonconvex", vary, duration=2, events=events, workers=1)
    colours = set()
    for name in ("error-time", "error-sent", "error"):
        legend = swept.plot(name).axes[0].get_legend()
        for text, line in zip(legend.get_texts()[:-1], legend.legend_handles[:-1], strict=True):
            colours.add((text.get_text().split(",")[0], to_hex(line.get_color())))
    assert sorted(name for name, _ in colours) == vary["algorithm"]
    assert any("1 -> 2" in text.get_text() for text in swept.plot("error-time").axes[0].texts)
