"""Starting again, crashing and returning, by hand during a run on the wall clock."""

import numpy as np
import pytest
from support.commands import Background
from support.expected import RING, assert_close, batch, final

import consensim
from consensim.engines.mqtt.link_requests import intervene

pytestmark = pytest.mark.slow

STEP = 0.25
COSTS = {1: "(s + 3)^2 / 20", 2: "(s - 1)^2 / 20", 3: "(s - 5)^2 / 20"}


def test_after_starting_again_the_agents_retrace_a_fresh_run_with_no_old_frame():
    # Each frame may take 2 s in transit before it is late, and eight are in flight on each link.
    scenario = consensim.Scenario(RING, costs=COSTS, dimension=1, algorithm="dgd", step=STEP, delay=2, duration=600)
    scenario.replace({"algorithm.alpha": 1, "run.samples": 2400}).save("slow.toml")
    with Background("run", "slow.toml", "--clock", "realtime") as run:
        run.reach(2)
        started = intervene("start again", "out")["time"]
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
        crashed = intervene("crash", "out", "2")["time"]
        for action, agent, words in (("crash", "2", "already"), ("return", "1", "has not"), ("crash", "9", "'9'")):
            with pytest.raises(consensim.InputError, match=words):
                intervene(action, "out", agent)
        run.reach(crashed + 1)
        returned = intervene("return", "out", "2")["time"]
        run.reach(returned + 1)
        run.process.terminate()
        summary = run.finish(130)
    result = consensim.load_results("out")
    absent = result.times[np.isnan(result.x[:, 1, 0])]
    assert crashed <= absent.min() < absent.max() <= returned + 0.5
    assert final(summary, "alive").all()
    assert summary["interventions"] == [
        {"time": crashed, "action": "crash", "agent": "2"},
        {"time": returned, "action": "return", "agent": "2"},
    ]
