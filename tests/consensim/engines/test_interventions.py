"""Starting again, crashing and returning, by hand during a run on the wall clock."""

import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from support.commands import Background, cli_json, consensim_cli, time_reached, wait_for
from support.expected import RING, assert_close, batch, final

import consensim
from consensim.engines.mqtt.link_requests import BARRIER_SECONDS

pytestmark = pytest.mark.slow

STEP = 0.25
COSTS = {1: "(s + 3)^2 / 20", 2: "(s - 1)^2 / 20", 3: "(s - 5)^2 / 20"}


def test_after_starting_again_the_agents_retrace_a_fresh_run_with_no_old_frame():
    # Each frame may take 2 s in transit before it is late, and eight are in flight on each link.
    scenario = consensim.Scenario(RING, costs=COSTS, dimension=1, algorithm="dgd", step=STEP, delay=2, duration=600)
    scenario.replace({"algorithm.alpha": 1, "run.samples": 2400}).save("slow.toml")
    with Background("run", "slow.toml", "--clock", "realtime") as run:
        run.reach(2)
        started = cli_json("start-again", "--run", "out")["time"]
        run.reach(started + 5)
        run.process.terminate()
        run.finish(130)
    result = consensim.load_results("out")
    again = result.x[result.times > started][:16]
    fresh = batch("slow.toml", duration=16 * STEP).x[1:]
    assert np.abs(result.x[result.times == started] - result.x[0]).max() > 0.5
    assert_close(again, fresh, 1e-12)
    assert [event["label"] for event in result.context["events"]] == ["started again"]


def test_an_agent_that_is_crashed_by_hand_is_absent_until_it_is_brought_back():
    consensim.Scenario(RING, "(s - i)^2", dimension=1, algorithm="newton", step=0.1, duration=600).save("ring.toml")
    with Background("run", "ring.toml", "--clock", "realtime", "--set", "run.samples=6000") as run:
        run.reach(0.5)
        crashed = cli_json("crash", 2, "--run", "out")["time"]
        for action, agent, words in (
            (consensim.crash, 2, "already"),
            (consensim.bring_back, 1, "has not"),
            (consensim.crash, 9, "'9'"),
        ):
            with pytest.raises(consensim.InputError, match=words):
                action(agent, "out")
        run.reach(crashed + 1)
        returned = cli_json("bring-back", 2, "--run", ".")["time"]
        run.reach(returned + 1)
        run.process.terminate()
        summary = run.finish(130)
    result = consensim.load_results("out")
    absent = result.times[np.isnan(result.x[:, 1, 0])]
    assert_close([absent.min(), absent.max()], [crashed, returned - 0.1], 1e-9)
    assert final(summary, "alive").all()
    assert summary["interventions"] == [
        {"time": crashed, "action": "crash", "agent": "2"},
        {"time": returned, "action": "return", "agent": "2"},
    ]


def test_an_agent_that_hears_of_a_start_late_still_starts_with_the_others():
    ring = consensim.Scenario(RING, "(s - i)^2", dimension=1, x0=[10], algorithm="dgd", step=0.05, duration=600)
    ring.replace({"algorithm.alpha": 0.1, "run.samples": 12000}).save("ring.toml")
    with Background("run", "ring.toml", "--clock", "realtime") as run, ThreadPoolExecutor(1) as user:
        run.reach(2)
        sleeper = run.children("agent")[1]
        sleeper.suspend()
        asked = user.submit(consensim.start_again, "out")
        time.sleep(BARRIER_SECONDS / 4)  # far longer than the usual notice
        assert not asked.done()
        sleeper.resume()
        started = asked.result()["time"]
        run.reach(started + 1)
        run.process.terminate()
        run.finish(130)
    result = consensim.load_results("out")
    jumps = np.diff(result.x[:, :, 0], axis=0) > 3  # from near the optimum, 2, back toward the start, 10
    samples, agents = np.nonzero(jumps)
    assert agents.tolist() == [0, 1, 2]
    assert_close(result.times[samples], started, 1e-9)


def test_a_start_that_an_agent_does_not_answer_is_called_off_and_the_run_goes_on():
    consensim.Scenario(RING, "(s - i)^2", dimension=1, algorithm="dgd", step=0.1, duration=600).save("ring.toml")
    with Background("run", "ring.toml", "--clock", "realtime", "--set", "run.samples=6000", "--timeout", 120) as run:
        run.reach(0.5)
        sleeper = run.children("agent")[1]
        sleeper.suspend()
        refused = consensim_cli("start-again", "--run", "out")
        sleeper.resume()
        other_algorithm = consensim_cli("start-again", "--run", "out", "--algorithm", "newton")
        run.reach(3 * BARRIER_SECONDS)
        run.process.terminate()
        summary = run.finish(130)
    assert (refused.returncode, "agent 2 did not answer" in refused.stderr) == (2, True)
    assert (other_algorithm.returncode, "--live" in other_algorithm.stderr) == (2, True)
    assert summary["interventions"] == []


def test_a_lesson_goes_on_under_another_algorithm_with_the_links_as_they_were_set():
    ring = consensim.Scenario(RING, "(s - i)^2", dimension=1, step=0.05, duration=600, bandwidth=1e9)
    ring.save("ring.toml")
    with Background("run", "ring.toml", "--live", "--no-browser", stdin=subprocess.DEVNULL) as run:
        run.reach(0.5)
        consensim.change_link("*", "out", delay=0.1, bandwidth="inf")
        consensim.change_link("1 -> 2", "out", loss=0.5)
        with pytest.raises(consensim.InputError, match="run both ways"):
            consensim.start_again("out", "extra")
        assert not Path("out/summary.json").exists()

        second = Path(cli_json("start-again", "--run", ".", "--algorithm", "Newton")["run"])
        crashed = consensim.crash(3, second)
        wait_for(lambda: time_reached(second) > crashed["time"])
        run.process.terminate()
        first_summary = run.finish(130)

    assert (first_summary["algorithm"], len(first_summary["link_changes"])) == ("adaptive", 4)
    assert first_summary["status"] in ("converged", "biased", "unsettled")
    later = consensim.load_results(second)
    assert (later.summary["algorithm"], later.summary["interventions"]) == ("newton", [crashed])
    links = consensim.Scenario.load(second)._setup.links
    settings = [[link.faults_at(0)[key] for key in ("delay", "loss", "bandwidth")] for link, _ in links]
    assert settings == [[0.1, 0, 0], [0.1, 0.5, 0], [0.1, 0, 0]]
    assert not list(Path("out").rglob(".*"))


def test_a_script_whose_live_run_diverges_ends_when_no_page_is_open():
    consensim.Scenario(RING, "100 * (s - i)^2", dimension=1, step=0.1, duration=6000).save("steep.toml")
    with Background("run", "steep.toml", "--live", "--no-browser", stdin=subprocess.DEVNULL) as run:
        assert run.finish(1)["status"] == "diverged"
    with pytest.raises(consensim.InputError, match="no realtime run"):
        consensim.start_again("out")
