"""The wall clock. What is asserted holds however late the machine runs the processes."""

import numpy as np
import pytest
from support.builders import brief_of
from support.commands import Background, cli_json, consensim_cli
from support.expected import OPTIMUM, RING, assert_close, batch, final
from support.needs import needs
from support.proxy import Proxy

import consensim
from agent.mqtt.frames import encode, sender_tag
from agent.mqtt.protocol import Orders
from agent.process.clocks.realtime import Realtime, TransitMeter
from agent.process.node import Node
from agent.step import BLOW_UP_LIMIT, Cohort

pytestmark = pytest.mark.slow

ROBUST = ("run", "nonconvex", "--algorithm", "robust", "--clock", "realtime", "--broker", "mosquitto", "--step", 0.04)
LATER = 'events=[{ link = "1 -> 2", loss = 0, at = 100 }]'  # so that the run does not settle before the test has acted
# The last frames may still be in transit when the run ends, and would then count as lost. These links lose them anyway.
CUT_AT_THE_END = {"events": [{"link": "*", "down": True, "at": 3, "until": 1000}]}


def test_robust_is_exact_on_bad_links_and_never_runs_ahead_of_the_clock():
    needs("mosquitto")
    faults = ("--delay", 0.1, "--jitter", 0.05, "--loss", 0.2, "--until-settled", "--set", "run.tolerance=1e-5")
    summary = cli_json(*ROBUST, "--speed", 4, *faults, "--duration", 1000, "--no-report")
    assert_close(final(summary, "x"), [OPTIMUM] * 5, 1e-5)
    assert summary["steps_per_second"] <= 100.5
    assert min(link["mean_age"] for link in summary["links"]) > 0.08


def test_the_wall_clock_loses_the_same_frames_as_virtual_time_and_none_comes_early():
    scenario = consensim.Scenario(RING, "s^2", dimension=1, step=0.05, duration=6, delay=0.5, loss=0.3)
    wall, virtual = consensim.run(scenario, CUT_AT_THE_END, clock="realtime"), batch(scenario, CUT_AT_THE_END)
    for real, ideal in zip(wall.summary["links"], virtual.summary["links"], strict=True):
        assert (real["sent"], real["lost"]) == (ideal["sent"], ideal["lost"])
        assert real["mean_age"] >= ideal["mean_age"] - 1e-12


def test_time_in_transit_counts_toward_the_delay_and_is_not_added_to_it(own_broker):
    scenario = consensim.Scenario(["1 <-> 2"], "s^2", dimension=1, step=0.25, duration=8, delay=4)
    with Proxy(own_broker.start().port, delay=0.5) as proxy:
        wall = consensim.run(scenario, clock="realtime", broker=proxy.url)
    ages = [[link["mean_age"] for link in result.summary["links"]] for result in (wall, batch(scenario))]
    assert_close(*ages, 1e-12)
    assert min(link["transit"]["median"] for link in wall.summary["links"]) > 0.4
    assert "Frames came later" not in wall.message


def test_frames_that_come_later_than_their_settings_allow_are_reported_and_a_lower_speed_cures_it(own_broker):
    scenario = consensim.Scenario(["1 <-> 2"], "(s - i)^2", dimension=1, step=0.02, delay=0.02)
    with Proxy(own_broker.start().port, delay=0.5) as proxy:
        late = consensim.run(scenario, clock="realtime", broker=proxy.url, duration=2)
        slowed = consensim.run(scenario, clock="realtime", broker=proxy.url, duration=0.08, speed=0.02)
    assert late.summary["kept_up"] is False
    assert "Frames came later than their settings allow on 2 links" in late.message
    assert late.message.endswith("Lower --speed, or raise --step.")
    assert "--duration" not in late.message
    for link in late.summary["links"]:
        assert 0.4 < link["transit"]["median"] <= link["transit"]["max"]
    assert slowed.summary["kept_up"] is True


def test_transit_alone_is_named_as_what_biases_adaptive(own_broker):
    costs = {1: "(s + 3)^2 / 2", 2: "(s - 1)^2 / 2", 3: "(s - 2)^2 / 2"}
    scenario = consensim.Scenario([*RING, "1 -> 3"], costs=costs, dimension=1, step=0.05, duration=80, tolerance=1e-3)
    with Proxy(own_broker.start().port, delay=0.02) as proxy:
        result = consensim.run(scenario, clock="realtime", speed=6, broker=proxy.url)
    assert result.status == "biased", result.message
    assert "No link is set to delay frames" in result.message
    assert "Under real time in transit each agent misjudges" in result.message


def test_the_meter_gives_the_median_to_a_percent():
    meter, seconds = TransitMeter(), np.random.default_rng(0).lognormal(-5, 2, 1001)
    for each in seconds:
        meter.add(each, late=each > 0.1)
    transit = meter.so_far()
    assert transit.median == pytest.approx(np.median(seconds), rel=0.011)
    assert (transit.frames, transit.late_frames, transit.largest) == (1001, (seconds > 0.1).sum(), seconds.max())


def test_an_agent_that_cannot_keep_up_says_so():
    scenario = consensim.Scenario(["1 <-> 2"], "s^2", dimension=1, duration=30, algorithm="robust")
    result = consensim.run(scenario, clock="realtime", speed=1e7)
    assert result.summary["kept_up"] is False
    assert result.summary["max_lag"] > 0.05
    assert "could not keep up" in result.message


def test_a_killed_agent_rejoins_and_links_change_while_it_runs():
    needs("mosquitto")
    with Background(*ROBUST, "--speed", 5, "--duration", 1000, "--until-settled", "--set", LATER) as run:
        run.reach(2)
        victim = run.children("agent")[2]
        victim.kill()
        changes = [
            cli_json("link", "2 -> 5", "--run", "out", "--down"),
            cli_json("link", "2 -> 5", "--run", ".", "--up", "--delay", "200 ms"),
        ]
        unknown = consensim_cli("link", "5 -> 2", "--run", "out", "--down")
        summary = run.finish(0)
    assert_close(final(summary, "x"), [OPTIMUM] * 5, 1e-4)
    assert summary["agents"]["3"]["pid"] != victim.pid
    assert final(summary, "restarts").tolist() == [0, 0, 1, 0, 0]

    assert summary["link_changes"] == changes
    link = next(link for link in summary["links"] if (link["source"], link["target"]) == ("2", "5"))
    assert link["lost"] > 0
    assert link["mean_age"] > 0.15
    assert (unknown.returncode, "no link '5 -> 2'" in unknown.stderr) == (2, True)


async def test_a_change_by_hand_acts_on_just_the_frames_from_its_step_on():
    brief = brief_of(consensim.Scenario(RING, "s^2", dimension=1, duration=1))
    node = Node(brief, Cohort([brief]), "run", [lambda _: None], BLOW_UP_LIMIT)
    clock = Realtime(node, speed=1)
    clock.follow(Orders(1, changes=[("3", 20, {"down": True}), ("3", 45, {"down": False})], interventions=[]))
    node.received.receive(0, encode(sender_tag("run", "3"), 0, ("3",), np.ones((100, 3))))
    held = []
    for _ in range(100):
        await clock._step()
        held.append(int(clock._channel.memory.held[0]))
    assert held == [*range(20), *[19] * 25, *range(45, 100)]
    assert clock.tallies()[:2, 0].tolist() == [100, 25]
