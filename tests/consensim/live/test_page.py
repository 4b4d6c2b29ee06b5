"""The live page, in a real browser and on real runs."""

import http.client
import json
import os
import re
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest
from playwright.sync_api import expect
from support.browsers import NOT_CONNECTED, browsing
from support.commands import COMMAND, consensim_cli, is_alive, time_reached, wait_for
from support.expected import RING, ROOT, assert_close, batch
from support.proxy import Proxy

import consensim
from consensim.live import recording

HOSTILE = "<img src=x onerror=x()> $$a$$"
expect.set_options(timeout=60_000)


@contextmanager
def serving(*arguments, in_a_terminal=False):
    """The address that the command prints. It is interrupted afterwards, and must leave nothing behind."""
    keyboard, terminal = os.openpty()
    options = {
        "stdin": terminal if in_a_terminal else subprocess.DEVNULL,
        "stdout": subprocess.PIPE,
        "stderr": subprocess.PIPE,
        "text": True,
    }
    with psutil.Popen([*COMMAND, *arguments, "--no-browser"], **options) as process:
        try:
            address = process.stdout.readline().strip()
            assert address.startswith("http://127.0.0.1:"), process.stderr.read()
            family = process.children(recursive=True)
            yield address
        finally:
            process.send_signal(signal.SIGINT)
            errors = process.communicate(timeout=60)[1]
            os.close(keyboard)
            os.close(terminal)
    assert "Traceback" not in errors
    assert not any(map(is_alive, psutil.wait_procs(family, timeout=20)[1]))


def model(name):
    """JavaScript for the newest part of the page with that name."""
    return f"[...Bokeh.documents[0].all_models].findLast((part) => part.name == '{name}')"


def click_along(page, slider, share):
    track = page.locator(f".{slider} .noUi-base")
    box = track.bounding_box()
    track.click(position={"x": share * box["width"], "y": box["height"] / 2})


def press(page, label):
    page.get_by_role("button", name=label, exact=True).click()


@pytest.mark.slow
def test_a_delay_added_on_the_page_gives_the_predicted_bias_after_starting_again():
    centres = np.array([-3, 1, 5])
    in_degrees = np.array([1, 1, 2])
    costs = {agent: f"(s - {centre})^2 / 2" for agent, centre in enumerate(centres, start=1)}
    consensim.Scenario([*RING, "1 -> 3"], costs=costs, dimension=1, step=0.05, duration=3000).save("three.toml")
    run = ("run", "three.toml", "--live", "--speed", "3", "--out", "out", "--no-report", "--quiet")
    with serving(*run, "--set", "run.samples=20000") as address, browsing(address) as page:
        expect(page.locator(".status")).to_have_text("running")
        click_along(page, "delay", 0.8)
        expect(page.get_by_text("4 delayed")).to_be_visible()
        expect(page.locator(".reply")).to_contain_text("Changed at")
        now = time_reached("out")
        wait_for(lambda: time_reached("out") > now + 60)
        expect(page.locator(".bar.doubtful")).to_contain_text("Biased, so far")
        expect(page.locator(".bar")).to_contain_text("since the start: 4 delayed links")
        expect(page.locator(".bar")).to_contain_text(
            """consensim run out --engine batch --set 'events=[{link="*", at=0, delay="""
        )
    summary = json.loads(Path("out/summary.json").read_text())
    (delay,) = {change["delay"] for change in summary["link_changes"]}
    assert [each["action"] for each in summary["interventions"]] == ["start again"]
    weights = 1 / (1 + in_degrees * delay)  # of the costs, once delay has spoilt the estimates of ξ
    limit = weights @ centres / weights.sum()
    assert abs(limit - centres.mean()) > 0.3
    assert_close(summary["estimate"], limit, 0.02)


@pytest.mark.slow
def test_the_page_cuts_a_chosen_link_crashes_an_agent_and_outlives_its_server():
    run = ("run", "nonconvex", "--live", "--duration", "600", "--out", "out", "--no-report", "--quiet")
    with ExitStack() as server, browsing(server.enter_context(serving(*run)), outlives_server=True) as page:
        expect(page.locator(".status")).to_have_text("running")
        press(page, "Cut")
        expect(page.locator(".reply")).to_contain_text("First pick the link")
        page.locator(".link select").select_option(label="1 → 2")
        press(page, "Cut")
        expect(page.locator(".bar.bad")).to_contain_text("Disconnected:")
        press(page, "Add delay and start again")
        expect(page.get_by_text("7 delayed")).to_be_visible()
        expect(page.locator(".reply")).to_contain_text("Watch the two distances")
        page.locator(".agent select").select_option(label="agent 4")
        press(page, "Crash")
        expect(page.get_by_text("agent 4 crashed")).to_be_visible()
        expect(page.get_by_text("5 delayed ")).to_contain_text("2 idle")
        assert page.evaluate(f"{model('nodes')}.data.name") == ["1", "2", "3", "4 (crashed)", "5"]
        expect(page.locator(".bar")).to_contain_text("that of the survivors, without agent 4")
        assert wait_for(page.locator(".bar").bounding_box)["width"] > 1100  # it has none while it is drawn anew
        press(page, "Bring back")
        expect(page.get_by_text("agent 4 came back")).to_be_visible()
        server.close()
        expect(page.get_by_text("consensim watch")).to_be_visible()
        with page.expect_console_message(lambda message: NOT_CONNECTED in message.text):
            page.set_viewport_size({"width": 800, "height": 900})
        expect(page.get_by_text("consensim watch")).to_be_visible()
    summary = json.loads(Path("out/summary.json").read_text())
    cut = summary["link_changes"][0]
    assert (cut["source"], cut["target"], cut["down"]) == ("1", "2", True)
    done = [(each["action"], each["agent"]) for each in summary["interventions"]]
    assert done == [("start again", None), ("crash", "4"), ("return", "4")]


@pytest.mark.slow
def test_a_run_that_diverges_is_started_again_under_another_algorithm_and_converges():
    # Euler's method is unstable where the step times the curvature is above 2.
    consensim.Scenario(RING, "15 * (s - i)^2", dimension=1, step=0.1, duration=6000).save("steep.toml")
    run = ("run", "steep.toml", "--live", "--speed", "2", "--out", "out", "--no-report", "--no-diagnosis")
    with serving(*run, in_a_terminal=True) as address, browsing(address, 1440) as page:
        expect(page.locator(".bar.bad")).to_contain_text("blew up")
        press(page, "Lose frames and start again")
        expect(page.locator(".reply")).to_contain_text("A new run has begun")
        expect(page.get_by_text("earlier: adaptive, diverged")).to_be_visible()
        expect(page.get_by_text("3 lossy")).to_be_visible()
        expect(page.locator(".status")).to_have_text("diverged")

        algorithm = page.locator(".algorithm select")
        algorithm.select_option("extra")
        expect(page.locator(".reply")).to_contain_text("needs every link to run both ways")
        expect(algorithm).to_have_value("adaptive")
        algorithm.select_option("newton")
        expect(page.locator(".bar.good")).to_contain_text("have reached the optimum")
        expect(page.get_by_text("3 lossy")).to_be_visible()
        assert page.evaluate(f"{model('earlier 1')}.data.optimality.at(-1)") > 1e6
        key = page.get_by_text("tolerance").bounding_box()  # which is under the distances
        assert key["y"] + key["height"] < 900

    results = [consensim.load_results(folder) for folder in ("out", *sorted(Path("out/again").iterdir()))]
    assert [result.summary["algorithm"] for result in results] == ["adaptive", "adaptive", "newton"]
    assert [result.status for result in results] == ["diverged", "diverged", "interrupted"]
    assert_close(results[-1].x[-1], 2, 1e-4)


@pytest.mark.slow
def test_a_browser_that_has_stalled_skips_to_the_present():
    consensim.Scenario(RING, "(s - i)^2", dimension=1, algorithm="dgd", step=0.1, duration=600).save("ring.toml")
    run = ("run", "ring.toml", "--live", "--out", "out", "--no-report", "--quiet")
    with serving(*run) as address, browsing(address) as page:
        expect(page.locator(".status")).to_have_text("running")
        lines = model("distances")
        page.evaluate(f"drawn = []; {lines}.properties.data.change.connect(() => drawn.push({lines}.data.time.at(-1)))")
        wait_for(lambda: page.evaluate("drawn.at(-1) - drawn[0] > 4"))
        debugger = page.context.new_cdp_session(page)
        debugger.send("Debugger.enable")
        debugger.send("Debugger.pause")
        stalled_at = time_reached("out")
        wait_for(lambda: time_reached("out") > stalled_at + 8)
        debugger.send("Debugger.disable")
        expect(page.get_by_text("skipped to the present")).to_be_visible()
        drawn = page.evaluate("drawn")
    assert sum(stalled_at < time < stalled_at + 8 for time in drawn) <= 2  # of forty samples


@pytest.mark.slow
def test_the_page_names_transit_as_the_cause_of_a_bias_on_clean_links(own_broker):
    costs = {1: "(s + 3)^2 / 2", 2: "(s - 1)^2 / 2", 3: "(s - 2)^2 / 2"}
    consensim.Scenario([*RING, "1 -> 3"], costs=costs, dimension=1, step=0.05, duration=6000).save("three.toml")
    with Proxy(own_broker.start().port, delay=0.05) as proxy:
        run = ("run", "three.toml", "--live", "--speed", "3", "--broker", proxy.url, "--no-report", "--quiet")
        with serving(*run) as address, browsing(address) as page:
            expect(page.locator(".bar")).to_contain_text("The links are clean, so the cause is real time in transit")
            words = page.locator(".bar").inner_text()
    assert float(re.search(r"Frames take about ([\d,]+)", words)[1].replace(",", "")) >= 40
    assert "a step lasts 16.67 ms" in words


@pytest.mark.slow
def test_the_page_says_when_frames_come_late(own_broker):
    with Proxy(own_broker.start().port, delay=0.5) as proxy:
        run = ("run", "delay-bias", "--live", "--broker", proxy.url, "--duration", "600", "--no-report", "--quiet")
        with serving(*run) as address, browsing(address) as page:
            expect(page.get_by_text("Frames came later than their settings allow")).to_be_visible()
            expect(page.locator(".status")).to_have_text("running")


@pytest.mark.slow
def test_a_stored_run_is_replayed_on_a_phone_with_text_as_text():
    events = [{"link": f"b -> {HOSTILE}", "down": True, "at": 2, "until": 3}]
    scenario = consensim.Scenario(
        [(HOSTILE, "b"), ("b", HOSTILE)], "(s - i)^2", dimension=1, name=HOSTILE, events=events
    )
    result = batch(scenario, algorithm="newton", duration=10, out="runs/first", report=False)
    with serving("watch", "runs") as address, browsing(address, 390) as page:
        expect(page.get_by_text(result.message)).to_be_visible()
        expect(page.get_by_text(HOSTILE, exact=True)).to_be_visible()
        expect(page.get_by_role("button", name="Cut")).to_be_hidden()
        click_along(page, "time", 0.25)
        expect(page.locator(".figures")).to_contain_text("t = 2.")
        expect(page.get_by_text("1 cut")).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") == 390


@pytest.mark.slow
def test_a_thousand_agents_get_a_summary():
    scenario = consensim.Scenario({"generator": "ring", "size": 1000}, {"kind": "average"}, x0=[1], algorithm="dgd")
    batch(scenario, duration=0.1, out="out", report=False)
    with consensim.LivePage("out") as live, browsing(live.address) as page:
        expect(page.get_by_text("1,000 agents and 1,000 links are too many to draw")).to_be_visible()


@pytest.mark.slow
def test_only_the_token_from_our_own_origin_gets_in():
    stored = next(path.parent for path in (ROOT / "tests/data/format-1").glob("*/trajectory.csv"))
    with consensim.LivePage(stored) as live:
        address = urlsplit(live.address)

        def status(path, **headers):
            connection = http.client.HTTPConnection(address.netloc, timeout=60)
            connection.request("GET", path, headers=headers)
            return connection.getresponse().status

        socket = {
            "Connection": "Upgrade",
            "Upgrade": "websocket",
            "Sec-WebSocket-Key": "a" * 22 + "==",
            "Sec-WebSocket-Version": "13",
        }
        assert status(address.path) == 200
        assert [status(path) for path in ("/", "/guess/", "/static/js/bokeh.min.js")] == [403] * 3
        assert status("/ws", **socket) == status(f"{address.path}ws", Origin="http://elsewhere.test", **socket) == 403
        assert (
            status(address.path, Origin="http://elsewhere.test") == status(address.path, Host="elsewhere.test") == 403
        )
        bound = [
            each.laddr.ip
            for each in psutil.net_connections()
            if each.status == "LISTEN" and each.laddr.port == address.port
        ]
        assert bound == ["127.0.0.1"]
        taken = consensim_cli("watch", stored, "--port", address.port)
        assert (taken.returncode, "--port" in taken.stderr) == (2, True)


def test_a_long_recording_is_thinned_and_keeps_its_end(monkeypatch):
    monkeypatch.setattr(recording, "MOST_MOMENTS", 40)
    monkeypatch.setattr(recording, "BYTES_AT_ONCE", 5000)
    result = batch(consensim.Scenario(RING, "(s - i)^2", dimension=1, duration=3.33), out="out", report=False)
    read = recording.Recording(Path("out"))
    for _ in range(100):
        read.catch_up()
        assert len(read.moments) <= 40
    kept = [result.times.tolist().index(moment.time) for moment in read.moments]
    assert kept == [*range(0, 333, 16), 333]
    assert_close([moment.optimality_error for moment in read.moments], result.optimality_errors[kept], 1e-12)


def test_what_cannot_be_watched(monkeypatch):
    with pytest.raises(consensim.InputError, match="there is no run there"):
        consensim.LivePage("nowhere")
    monkeypatch.setitem(sys.modules, "bokeh", None)
    with pytest.raises(consensim.InputError, match=r"pip install .*\[live\]"):
        consensim.LivePage("nowhere")


@pytest.mark.slow
def test_the_page_draws_a_metric():
    result = consensim.run("delay-bias", engine="batch", duration=2, metrics="regret", out="out", report=False)
    with consensim.LivePage("out") as live, browsing(live.address) as page:
        last = "Bokeh.documents[0]?.get_model_by_name('metric')?.data.value.at(-1)"
        assert wait_for(lambda: page.evaluate(f"window.Bokeh && {last}")) == result.metrics["regret"][-1]


@pytest.mark.slow
def test_the_page_shows_the_moving_map():
    result = consensim.run("rendezvous", engine="batch", duration=3, out="out", report=False)
    with consensim.LivePage("out") as live, browsing(live.address) as page:
        page.get_by_text("out of range").wait_for()
        places = page.evaluate("Array.from(Bokeh.documents[0].get_model_by_name('nodes').data.x)")
    assert places == result.y[-1, :, 0].tolist()


@pytest.mark.slow
def test_the_page_says_when_a_requirement_is_breached_and_draws_its_margin():
    require = json.dumps({"holds": "consensus_error <= 1e-30", "from": 1, "name": HOSTILE}).replace('":', '" =')
    run = ("run", "nonconvex", "--live", "--duration", "600", "--out", "out", "--no-report", "--quiet")
    with serving(*run, "--set", f"require={require}") as address, browsing(address) as page:
        expect(page.locator(".bar.bad")).to_contain_text(
            f"{HOSTILE} (consensus_error <= 1e-30) was breached from t = 1,"
        )
        assert wait_for(lambda: page.evaluate(f"[...{model('breaches')}.data.from]")) == [1]
        assert max(page.evaluate(f"[...{model('margin')}.data.margin]")) <= 1e-30
