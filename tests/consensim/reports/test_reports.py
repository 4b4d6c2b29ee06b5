"""Reports, in a real browser."""

import io
from pathlib import Path

import matplotlib
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.image import imread
from playwright.sync_api import sync_playwright
from support.expected import RING, assert_close, batch
from support.needs import needs

import consensim
from consensim.reports.pages import MAIN_CHARTS
from consensim.reports.style import Chart
from consensim.reports.wording import vector
from consensim.runs.page import run_page

HOSTILE = "<script>x()</script> $^$"


def test_the_table_of_links_has_a_column_for_each_setting_in_use():
    _, _, header, rows = run_page(batch("nonconvex", duration=1, delay=0.1, noise=0.01)).tables[-1]
    assert header == ["link", "weight", "delay (s)", "noise", "sent", "lost", "mean age (s)"]
    assert rows[0][2:4] == ["0.1", "0.01"]


def test_rounding_is_not_shown_as_a_coordinate():
    assert vector([-3e-17, 2e-9]) == "[0.00000000, 2.000000e-09]"


def look_at(folder):
    """The unfolded page's text and its figures' titles. On a phone it must open on its verdict, and be whole."""
    report, troubles = Path(folder, "report.html").resolve().as_uri(), []
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=needs("chromium")) as browser:
        page = browser.new_page(viewport={"width": 390, "height": 800})
        page.on("console", lambda message: troubles.append(message.text))
        page.on("pageerror", troubles.append)
        page.on("request", lambda request: request.url.startswith((report, "data:")) or troubles.append(request.url))
        page.goto(report)
        assert page.locator("img:visible").count() <= MAIN_CHARTS
        assert page.locator(".verdict").bounding_box()["y"] < 300
        page.eval_on_selector_all("details", "all => all.forEach(each => each.open = true)")
        drawn = page.eval_on_selector_all("img", "all => all.map(each => [each.alt, each.naturalWidth])")
        assert page.evaluate("[document.documentElement.scrollWidth, document.scripts.length]") == [390, 0]
        text = page.inner_text("body")
    assert troubles == []
    assert all(width > 100 for _, width in drawn)
    for kind in ("svg", "png"):
        assert len(list(Path(folder, "figures").glob(f"*.{kind}"))) == len(drawn)
    return text, [title for title, _ in drawn]


@pytest.mark.slow
def test_a_runs_report_has_every_figure_and_keeps_text_as_text():
    scenario = consensim.Scenario(
        [(HOSTILE, "$x^$"), ("$x^$", "_b"), ("_b", HOSTILE)], "norm(s - [i, 0])^2", dimension=2, name=HOSTILE,
        events=[{"crash": HOSTILE, "at": 1, "until": 2}], duration=5, algorithm="robust",
    )  # fmt: skip
    result = consensim.run(scenario, engine="batch", out="out")
    text, titles = look_at("out")
    assert titles == [
        "Distances",
        "Paths of the estimates",
        "x1",
        "x2",
        "The end, close up",
        "The digraph",
        "v",
        "Coupling gain σ",
        "Estimates of ξ",
        "Age of the held frames",
        "Distribution of the ages",
    ]
    assert text.startswith(HOSTILE)
    assert result.message in text
    assert text.index(result.message) < text.index("Distances") < text.index("norm(s - [i, 0])^2")
    assert f"agent {HOSTILE} crashed" in text
    legend = result.plot("x1").axes[0].get_legend().get_texts()
    assert [entry.get_text() for entry in legend] == ["agent $x^$", "<script>x()</…", "_b", "optimum"]


@pytest.mark.slow
def test_a_report_shows_each_agents_set_and_what_binds():
    result = batch("local-sets", out="out")
    text, titles = look_at("out")
    assert "Largest violation" in titles
    assert "agent rover: norm(s - [0, 0]) <= 4.5" in text
    axes = result.plot("paths").axes[0]
    colours = {entry.get_color() for entry in axes.get_legend().legend_handles[:5]}
    outlines = {to_hex(patch.get_edgecolor()): patch.get_path().vertices for patch in axes.patches}
    assert set(map(to_hex, colours)) == set(outlines)
    triangle = outlines[to_hex(axes.get_legend().legend_handles[2].get_color())]  # the crane's
    assert_close([triangle.min(axis=0), triangle.max(axis=0)], [[0, 0], [8, 4]], 0.02)


@pytest.mark.slow
def test_a_sweeps_report_maps_two_keys_for_each_algorithm():
    vary = {"algorithm": ["adaptive", "robust"], "algorithm.gain": [1, 1e4], "delay": [0, 0.1]}
    consensim.sweep("nonconvex", vary, seeds=2, duration=1, loss=0.1, name=HOSTILE, workers=1, out="out")
    text, titles = look_at("out")
    assert {f"Error map, algorithm {name}" for name in vary["algorithm"]} <= set(titles)
    assert text.startswith(HOSTILE)
    assert "2 diverged" in text


@pytest.mark.parametrize(
    "settings",
    [{"graph": {"generator": "random", "size": 80}}, {"algorithm.gain": 1e9}, {"algorithm": "frost"}],
    ids=["many agents", "diverged at once", "no sigma"],
)
def test_awkward_runs_plot_themselves(settings):
    result = consensim.run(consensim.Scenario(RING, "(s - i)^2", dimension=1, duration=1), settings, engine="batch")
    for name in result.figures:
        axes = result.plot(name).axes[0]
        assert axes.lines or axes.collections
        assert name == "graph" or (axes.get_xlabel() and axes.get_ylabel())
    result.plot().savefig("figure.pdf")
    assert Path("figure.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
def test_nothing_is_clipped_at_column_size():
    swept = consensim.sweep(
        "nonconvex", {"algorithm": ["adaptive", "robust"], "step": [0.01, 0.4]}, duration=2, workers=1
    )
    for result in (batch("rough-network", step=0.05, duration=30), swept):
        for name in result.figures:
            figure = result.plot(name, size="3.5x2.4")
            FigureCanvasAgg(figure).draw()
            assert figure.get_size_inches().tolist() == [3.5, 2.4]
            left, bottom, right, top = figure.get_tightbbox().extents
            assert min(left, bottom, 3.5 - right, 2.4 - top) >= 0, name


def test_a_label_stays_inside_when_the_layout_changes_the_ticks():
    def draw(axes):
        axes.plot([7.3, 20.8])
        axes.set(ylabel="settling time (s)", xlabel="three\nlines\nhigh")

    figure = Chart("name", "", "", draw).figure((3.5, 2.4), final=True)
    assert imread(io.BytesIO(figure.render("png")))[:, :2].min() == 1


def test_plot_draws_on_the_users_axes_and_honours_rc_params():
    result, figure = batch("delay-bias", duration=1), Figure()
    axes = figure.add_subplot(2, 1, 2)
    assert result.plot("x1", ax=axes) is figure
    assert axes.get_ylabel() == "x1"
    with matplotlib.rc_context({"font.size": 15, "figure.figsize": (7, 5), "lines.linewidth": 4}):
        (drawn,) = result.plot("x1").axes
    assert (drawn.xaxis.label.get_fontsize(), drawn.figure.get_figwidth(), drawn.lines[0].get_linewidth()) == (15, 7, 4)


@pytest.mark.slow
def test_figures_as_pdf_at_a_given_size():
    batch("delay-bias", algorithm="dgd", duration=0.1, out="out", report=False)
    consensim.report("out", figure_size="3.5x2.4", figure_format="PDF")
    assert b"/MediaBox [ 0 0 252 172.8 ]" in Path("out/figures/distances.pdf").read_bytes()
    for options, words in (({"figure_size": "3.5"}, "as in 3.5x2.4"), ({"figure_format": "doc"}, "unknown format")):
        with pytest.raises(consensim.InputError, match=words):
            consensim.report("out", **options)
