"""Metrics, from the scenario to the figures."""

import csv
from pathlib import Path

import numpy as np
import pytest
from support.commands import cli_json, consensim_cli
from support.expected import assert_close, batch

import consensim

PLUGIN = """
import consensim

@consensim.register_metric("=<b>$top$, #1")
def top(view):
    return view.x.max()

@consensim.register_metric("fragile")
def fragile(view):
    return 1 / max(0, 1 - view.t)
"""
NAME = "=<b>$top$, #1"


def ring(**common):
    return consensim.Scenario(["1 -> 2", "2 -> 3", "3 -> 1"], "(s - i)^2", x0=[0], duration=4).replace(**common)


def test_the_built_in_ones_follow_their_definitions_and_the_agents_that_count():
    result = batch(ring(events=[{"crash": 3, "at": 2}]), metrics=["Mean_Squared_Error", "gradient_norm", "regret"])
    rates = []
    for sample, (time, x) in enumerate(zip(result.times, result.x[..., 0], strict=True)):
        centres = np.array([1, 2] if time >= 2 else [1, 2, 3])
        x = x[: len(centres)]
        assert result.metrics["mean_squared_error"][sample] == pytest.approx(np.mean((x - centres.mean()) ** 2))
        assert result.metrics["gradient_norm"][sample] == pytest.approx(abs(2 * (x.mean() - centres).sum()), abs=1e-12)
        rates.append(len(centres) * np.mean((x - centres.mean()) ** 2))
    assert result.summary["metrics"]["regret"]["final"] == pytest.approx(np.trapezoid(rates, result.times))
    tail = result.metrics["gradient_norm"][result.times >= 3.2].mean()
    assert result.summary["metrics"]["gradient_norm"]["tail_mean"] == pytest.approx(tail)


def test_the_view_and_the_scenario_give_the_summed_cost():
    seen = []
    consensim.register_metric("look")(lambda view: seen.append((view, view.cost(0), view.gradient(view.x))) or 0)
    batch(ring(), metrics="look")
    view, cost, gradient = seen[-1]
    assert (view.t, view.agents, view.x.shape, view.states["sigma"].shape) == (4, ["1", "2", "3"], (3, 1), (3, 1))
    assert (cost, view.optimum.item()) == pytest.approx((14, 2))
    assert_close(gradient, 6 * (view.x - 2), 1e-12)
    assert (ring().cost([0]), ring().cost([[0], [2]]).tolist(), ring().gradient(1).tolist()) == (14, [14, 2], [-6])


@pytest.mark.slow
def test_a_stored_folder_shows_a_metric_without_its_plugin_and_its_name_stays_text():
    Path("mine.py").write_text(PLUGIN)
    common = ("nonconvex", "--duration", 2, "--delay", 0.2, "--plugin", "mine.py", "--metric", NAME, "--no-report")
    run = cli_json("run", *common, "--out", "run")
    sweep = cli_json("sweep", *common, "--vary", "delay=0.2,0", "--seeds", 2, "--workers", 2, "--out", "sweep")
    assert sweep["runs"][0]["metrics"][NAME] == pytest.approx(run["metrics"][NAME])
    Path("mine.py").unlink()
    stored = consensim.load_results("run")
    assert_close(stored.metrics[NAME], stored.x.max(axis=(1, 2)), 0)
    assert consensim.load_results("sweep").curves[NAME][-1] == pytest.approx(
        sweep["runs"][-1]["metrics"][NAME]["final"]
    )
    for table in ("run/metrics.csv", "sweep/sweep.csv", "sweep/curves.csv"):
        assert f"'{NAME}" in next(csv.reader(Path(table).read_text().splitlines()))
    for folder in ("run", "sweep"):
        assert consensim_cli("report", folder, "--x-axis", "bytes", "--band", "std").returncode == 0
        page = Path(folder, "report.html").read_text()
        assert "=&lt;b&gt;$top$" in page
        assert "<b>$top" not in page


@pytest.mark.parametrize("engine", ["batch", pytest.param("mqtt", marks=pytest.mark.slow)])
def test_a_metric_that_raises_fails_the_run_at_once_and_keeps_the_samples(engine):
    Path("mine.py").write_text(PLUGIN)
    consensim.load_plugin("mine.py")
    result = consensim.run(ring(), metrics="fragile", engine=engine, out="out", report=False)
    assert (result.status, result.times[-1]) == ("failed", 1)
    assert "return 1 / max(0, 1 - view.t)" in result.message
    assert consensim.load_results("out").metrics["fragile"][-2] == pytest.approx(100)
    swept = consensim.sweep(ring(), {"duration": [0.5, 2]}, metrics="fragile", workers=1)
    assert swept.array("status").ravel().tolist() == ["unsettled", "failed"]


@pytest.mark.parametrize("work", [batch, consensim.sweep, consensim.check, consensim.stress])
@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("regrett", "unknown metric 'regrett'.*regret"),
        ("regret", "regret needs a cost"),
        ("mean_squared_error", "needs an optimum"),
        ("array", r"array of the shape \(2, 1\), and not one number"),
        ("nothing", "a NoneType"),
        ("optimum", "it needs an optimum"),
        ("cost", "it needs a cost"),
    ],
)
def test_unfit_metrics_are_refused_before_any_run(work, name, words):
    functions = {
        "array": lambda view: view.x,
        "nothing": lambda view: None,
        "optimum": lambda view: view.optimum[0],
        "cost": lambda view: view.cost(0),
    }
    for each, function in functions.items():
        consensim.register_metric(each)(function)
    with pytest.raises(consensim.InputError, match=words):
        work(consensim.Scenario(["1 <-> 2"], x0=[0]), metrics=name)


@pytest.mark.slow
def test_margins_and_stress_tests_follow_the_judge():
    judged = ring(
        judge="mean_squared_error", tolerance=0.047**2, duration=40, graph=["1 -> 2", "2 -> 3", "3 -> 1", "1 -> 3"]
    )
    margin = consensim.margin(judged, "delay", 0, 0.3, workers=1)
    low, high = (consensim.check(judged, delay=delay).predicted_bias for delay in margin.bracket)
    assert low <= 0.047 < high
    stressed = consensim.stress(judged, None, {"stress": {"loss": 0, "outage": 0}}, delay=0, runs=2, workers=1)
    assert stressed.summary["subjects"][0]["largest_delay"] == margin.margin


def test_the_axes_and_the_bands_of_figures():
    scenario = ring(algorithm="dgd", gradient_noise=1, steps=200, metrics="regret")
    result = batch(scenario)
    ends = [result.plot("regret", x_axis=axis).axes[0].lines[0].get_xdata()[-1] for axis in ("time", "steps", "bytes")]
    assert ends == [2, 200, 8 * result.summary["numbers_sent"]]
    assert result.plot().axes[0].get_ylim()[0] > 10 * result.summary["tolerance"]
    swept = consensim.sweep(scenario, seeds=9, workers=1)
    finals = swept.array("regret").ravel()
    edges = {
        "range": np.quantile(finals, [0, 1]),
        "quartiles": np.quantile(finals, [0.25, 0.75]),
        "std": finals.mean() + finals.std(ddof=1) * np.array([-1, 1]),
    }
    for band, expected in edges.items():
        corners = swept.plot("regret", band=band, x_axis="steps").axes[0].collections[0].get_paths()[0].vertices
        assert np.unique(corners[corners[:, 0] == 200, 1]) == pytest.approx(expected)
    with pytest.raises(consensim.InputError, match="--band: 'sd' will not do"):
        swept.plot(band="sd")


def test_the_coordinates_of_a_recorded_vector_are_told_apart():
    axes = batch("nonconvex", duration=1).plot("v").axes[0]
    assert [line.get_linestyle() for line in axes.lines] == ["-"] * 5 + ["--"] * 5
    assert [text.get_text() for text in axes.get_legend().get_texts()][-2:] == ["v1", "v2"]


def test_steps_and_duration_exclude_each_other():
    assert [batch(ring(steps=7), **more).summary["steps"] for more in ({}, {"step": 0.1}, {"duration": 0.2})] == [
        7,
        7,
        20,
    ]
    with pytest.raises(consensim.InputError, match="Keep one"):
        ring().replace({"run": {"steps": 3, "duration": 1}})
