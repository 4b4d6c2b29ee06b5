"""Delays that vary, jitter's distributions, traces, bandwidth and self-delay."""

import hashlib
import json
import math
from functools import cache
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pytest
from support.commands import Background, cli_json
from support.expected import RING, assert_close, batch
from support.needs import needs

import consensim
from agent.link_model import LinkModel

H = 0.01
STARTS = {1: [1.0], 2: [-2.0], 3: [4.0]}
TRACE = "time,delay (ms),loss\n10,20,0\n10.3,70,0\n10.5,,1\n10.6,40,0\n"
ALL_AT_ONCE = {
    "trace": "trace.csv",
    "jitter": 0.01,
    "distribution": "pareto",
    "noise": "1e-3 * exp(-t)",
    "bandwidth": "40 kbit/s",
    "self_delay": True,
    "events": [
        {"link": "2 -> 3", "delay": "0.05 + 0.04 * sin(3*t)", "loss": "t / 10", "at": 1, "until": 3},
        {"link": "1 -> 2", "bandwidth": "inf", "self_delay": False, "at": 0.5, "until": 1, "every": 2},
        {"crash": 4, "at": 2, "until": 2.5},
    ],
}


class Plain(consensim.Algorithm):
    name = "plain"
    shared = ("x",)

    def start(self, step):
        return {"x": self.me.x0}

    def step(self, state, inbox):
        return {"x": state["x"] - self.me.h * inbox.gap("x")}


@pytest.fixture(autouse=True)
def plain_consensus_and_a_trace(in_empty_folder, forget_plugins):
    consensim.register_algorithm(Plain)
    Path("trace.csv").write_text(TRACE)


def ring(duration=2, **keys):
    return consensim.Scenario(RING, {"kind": "average"}, x0=STARTS, duration=duration, **{"algorithm": "plain"} | keys)


def draw(link, stream, frame):
    """SplitMix64 on whole numbers, with the seed 0."""
    digest = hashlib.blake2b(json.dumps([0, *link, stream]).encode(), digest_size=8).digest()
    bits = (int.from_bytes(digest, "little") + frame * 0x9E3779B97F4A7C15) % 2**64
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
    return ((bits ^ bits >> 31) >> 11) / 2**53


def by_hand(delay_of, *, self_delay=False):
    """Plain consensus on the ring. `delay_of(link, frame)` is in seconds, or None for a frame that does not arrive."""
    links = [("3", "1"), ("1", "2"), ("2", "3")]
    path = [[start for (start,) in STARTS.values()]]
    for step in range(200):
        following = []
        for agent, link in enumerate(links):
            delays = {frame: delay_of(link, frame) for frame in range(1, step + 1)}
            usable = [k for k, delay in delays.items() if delay is not None and k + int(delay / H + 0.500001) <= step]
            held = max(usable, default=0)
            own = path[held if self_delay else step][agent]
            following.append(path[step][agent] - H * (own - path[held][agent - 1]))
        path.append(following)
    return np.array(path)


def box_muller(link, frame):
    radius = math.sqrt(-2 * math.log(1 - draw(link, "jitter", 2 * frame)))
    return radius * math.cos(2 * math.pi * draw(link, "jitter", 2 * frame + 1))


def traced(milliseconds):
    """TRACE, whose period is 700 ms."""
    moment = milliseconds % 700
    return 0.02 if moment < 300 else 0.07 if moment < 500 else None if moment < 600 else 0.04


@pytest.mark.parametrize(
    ("settings", "delay_of"),
    [
        ({"delay": "0.2 + 0.1 * sin(4*t)"}, lambda link, k: 0.2 + 0.1 * math.sin(4 * k * H)),
        ({"loss": "t / 2"}, lambda link, k: None if draw(link, "loss", k) < k * H / 2 else 0),
        (
            {"delay": 0.1, "jitter": 0.04, "distribution": "normal"},
            lambda link, k: max(0, 0.1 + 0.04 * np.clip(box_muller(link, k), -4, 4)),
        ),
        (
            {"delay": 0.02, "jitter": 0.1, "distribution": "Exponential"},
            lambda link, k: 0.02 - 0.1 * math.log(1 - draw(link, "jitter", k)),
        ),
        (
            {"jitter": 0.1, "distribution": "pareto"},
            lambda link, k: 0.1 / math.sqrt(1 - draw(link, "jitter", k)) - 0.1,
        ),
        ({"bandwidth": "1 kbit/s", "delay": 0.03}, lambda link, k: None if k % 7 else 0.064 + 0.03),
        ({"trace": "trace.csv"}, lambda link, k: traced(10 * k + 700 * draw(link, "trace", 0))),
        (
            {"events": [{"link": "1 -> 2", "trace": "trace.csv", "at": 0}]},
            lambda link, k: traced(10 * k) if link == ("1", "2") else 0,
        ),
        (
            {"delay": 0.1, "jitter": 0.05, "loss": 0.6, "self_delay": True},
            lambda link, k: None if draw(link, "loss", k) < 0.6 else 0.05 + 0.1 * draw(link, "jitter", k),
        ),
    ],
    ids=["delay", "loss", "normal", "exponential", "pareto", "bandwidth", "shared trace", "own trace", "self-delay"],
)
def test_a_short_run_matches_a_loop(settings, delay_of):
    expected = by_hand(cache(delay_of), self_delay=settings.get("self_delay", False))
    assert_close(batch(ring(), settings).x[..., 0], expected, 1e-12)


@pytest.mark.parametrize(
    ("name", "mean", "beyond_three", "least", "greatest"),
    [
        ("uniform", 0, 0, -1, 1),
        ("normal", 0, 1 - NormalDist().cdf(3), -4, 4),
        ("exponential", 1, math.exp(-3), 0, None),
        ("pareto", 1 - 1 / 101, 1 / 16, 0, 100),
    ],
)
def test_the_mean_and_the_tail_of_each_distribution(name, mean, beyond_three, least, greatest):
    brief = ring(delay=0.5, jitter=0.1, distribution=name, duration=2000)._setup.brief
    draws = (LinkModel([brief], 200_000).block(0).seconds.ravel() - 0.5) / 0.1
    standard_errors = 4 / math.sqrt(len(draws))
    assert_close(draws.mean(), mean, standard_errors * draws.std())
    assert_close((draws > 3).mean(), beyond_three, standard_errors * math.sqrt(beyond_three))
    assert_close([draws.min(), draws.max()], [least, greatest or draws.max()], 1e-4)


@pytest.mark.parametrize(("algorithm", "numbers"), [("plain", 1), ("adaptive", 5), ("newton", 7)])
def test_larger_frames_come_less_often(algorithm, numbers):
    links = batch(ring(duration=7), algorithm=algorithm, bandwidth=6400).summary["links"]  # a number takes one step
    assert [(link["sent"], link["lost"], link["numbers_sent"]) for link in links] == [(700 / numbers, 0, 700)] * 3


def test_varying_noise_is_that_of_the_sending_time():
    quiet, noisy = (batch(ring(), delay=0.2, noise=noise).x for noise in (0, "max(0, t - 1)"))
    assert (quiet[:122] == noisy[:122]).all()  # frame 101 is used in step 121
    assert (quiet[122] != noisy[122]).all()


def test_an_event_overrides_a_trace_and_a_trace_the_links_own_setting():
    Path("named.csv").write_text("source,target,time,rtt_ms\n1,2,0,100\n1,2,1,300\n")
    found = consensim.check(ring(delay=0.02, trace="named.csv", events=[{"link": "1 -> 2", "delay": 0.3, "at": 1.5}]))
    delays = {link["source"]: [link[key] for key in ("least", "mean", "greatest")] for link in found.link_delays}
    assert_close(delays["1"], [0.05, (99 * 0.05 + 50 * 0.15 + 50 * 0.3) / 199, 0.3], 1e-12)
    assert delays["2"] == [0.02] * 3
    assert "named.csv has no rows for 2 links (2 -> 3, 3 -> 1)" in found.warnings[0]


def test_a_brief_holds_only_the_traces_of_its_in_links():
    Path("named.csv").write_text("source,target,time,delay\n1,2,0,0.111\n1,2,1,0.1\n2,3,0,0.222\n2,3,1,0.2\n")
    agents = ring(trace="named.csv")._setup.agents
    assert [[number for number in ("0.111", "0.222") if number in repr(agent)] for agent in agents] == [
        [],
        ["0.111"],
        ["0.222"],
    ]


def test_with_self_delay_a_ring_of_six_is_stable_up_to_an_eighth_of_pi():
    starts = {agent: [(-1.0) ** agent] for agent in range(1, 7)}
    graph = {"generator": "ring", "size": 6, "undirected": True}
    scenario = consensim.Scenario(graph, {"kind": "average"}, x0=starts, algorithm="plain", self_delay=True)
    rows = consensim.sweep(scenario, {"delay": [math.pi / 8 - H, math.pi / 8 + H]}, duration=100, workers=1).runs
    assert rows[0]["consensus_error"] < 0.1
    assert rows[1]["consensus_error"] > 10


def test_runs_in_a_sweep_are_those_made_alone():
    vary = {"delay": [0.1, "0.1 + 0.1*cos(t)"], "bandwidth": ["2 kbit/s", "inf"], "self_delay": [True, False]}
    rows = consensim.sweep(ring(trace="trace.csv", jitter=0.02), vary | {"trace": ["", "trace.csv"]}, workers=1).runs
    alone = [batch(ring(jitter=0.02), row["settings"]).summary for row in rows]
    assert_close([row["consensus_error"] for row in rows], [each["consensus_error"] for each in alone], 1e-12)
    assert len({row["consensus_error"] for row in rows}) == 12  # the trace replaces the delay


@pytest.mark.slow
def test_the_margin_of_a_bandwidth_is_the_least_that_will_do():
    scenario = consensim.Scenario([*RING, "1 -> 3"], "(s - i)^2", dimension=1, step=0.05, duration=40)
    enough, too_little = consensim.margin(scenario, "bandwidth", "1 kbit/s", "100 kbit/s", workers=1).bracket
    assert too_little <= 5 * 64 / 0.025 < enough  # five numbers must take under half a step, or they bias adaptive


def test_a_results_folder_keeps_its_trace_and_draws_the_ages():
    first = batch(ring(duration=7), {"events": [{"link": "1 -> 2", "trace": "trace.csv", "at": 0}]}, out="out")
    Path("trace.csv").unlink()
    assert (batch("out").x == first.x).all()
    ages = first.plot("age-distribution").axes[0].lines[0].get_xdata()
    assert ages.max() == 0.14  # frame 49 is held until frame 60 arrives, four steps late
    assert "ages" in first.figures


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["zhu", "newton"])
def test_the_engines_agree_with_all_effects_at_once(algorithm):
    needs("mosquitto")
    arrays, processes = (
        consensim.run("nonconvex", ALL_AT_ONCE, algorithm=algorithm, duration=4, engine=engine, broker="mosquitto")
        for engine in ("batch", "mqtt")
    )
    assert arrays.times[-1] == 4
    assert_close(processes.x, arrays.x, 1e-8)
    assert processes.summary["links"] == arrays.summary["links"]


@pytest.mark.slow
def test_under_realtime_a_bandwidth_set_by_hand_skips_frames_and_loses_none():
    needs("mosquitto")
    options = ("--clock", "realtime", "--broker", "mosquitto", "--trace", "steady.csv", "--self-delay")
    Path("steady.csv").write_text("time,delay\n0,0.05\n1,0.1\n")
    with Background(
        "run", "nonconvex", *options, "--algorithm", "newton", "--step", 0.02, "--duration", 600
    ) as command:
        command.reach(0.5)
        began = cli_json("link", "1 -> 2", "--run", "out", "--bandwidth", "4160 bit/s")["time"]  # 13 numbers in 0.2 s
        command.reach(began + 4)
        command.process.terminate()
        summary = command.finish(130)
    sent = {(link["source"], link["target"]): link["sent"] for link in summary["links"]}
    assert sent["1", "2"] < sent["2", "3"] - 3 / 0.02 * 0.9
    assert json.loads(Path("out/context.json").read_text())["ages"]["values"][-1] >= 0.4
