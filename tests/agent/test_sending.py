"""Sending on events, and plugins that count their own numbers."""

import math

import numpy as np
import pytest
from support.commands import Background
from support.expected import RING, assert_close, batch
from support.needs import needs

import consensim

H = 0.01
STARTS = {1: [1.0], 2: [-2.0], 3: [4.0]}
ALL_AT_ONCE = {
    "trigger": {"threshold": 0.05, "decay": 0.3, "heartbeat": 0.3},
    "delay": 0.03,
    "jitter": 0.03,
    "loss": 0.2,
    "events": [{"attack": 3, "sends": "x + [sin(t), 0.5]", "to": 1, "at": 1, "until": 2}],
}


def ring(**keys):
    return consensim.Scenario(RING, x0=STARTS, **{"duration": 3} | keys)


@pytest.mark.parametrize(
    ("threshold", "decay", "broadcasts", "error"),
    [(0.5, 0.2, 3775, 7.8e-6), (0.1, 0.2, 6520, 1.8e-6), (0.01, 0, 5481, 5.7e-3)],
)
@pytest.mark.slow
def test_the_published_algorithm_under_a_trigger(threshold, decay, broadcasts, error):
    result = batch("nonconvex", {"trigger": {"threshold": threshold, "decay": decay}})
    assert result.summary["broadcasts"] == pytest.approx(broadcasts, rel=0.05)
    assert result.summary["share_saved"] == pytest.approx(1 - broadcasts / 30_000, rel=0.05)
    if decay:
        assert result.optimality_error == pytest.approx(error, rel=0.05)
    else:  # the agents chatter for ever, so the error at the very end is a matter of chance
        last_errors = result.optimality_errors[result.times >= 50]
        assert error / 5 < last_errors.min() < error < last_errors.max() < 5 * error


@pytest.mark.slow
def test_a_coarse_trigger_is_the_cause_and_a_decay_cures_it():
    assert batch(ring(duration=30), {"trigger.threshold": 0.1}, diagnosis=True).diagnosis["cause"] == "trigger"
    assert batch(ring(duration=30), {"trigger.threshold": 0.1, "trigger.decay": 0.5}).status == "converged"


@pytest.mark.parametrize(("delay", "busy"), [(0, 1), (4, 1), (2, 30)])
def test_a_short_run_matches_a_loop(delay, busy):
    x = np.ravel(list(STARTS.values()))
    path, sent, on_links = [x], [[] for _ in x], [[] for _ in x]
    airtime = busy if busy > 1 else 0
    for step in range(300):
        for agent, own in enumerate(sent):
            if not own or abs(x[agent] - own[-1][1]) > 0.3 * math.exp(-step * H) or step - own[-1][0] >= 50:
                own.append((step, x[agent]))
                if not on_links[agent] or step - on_links[agent][-1][0] >= busy:
                    on_links[agent].append(own[-1])
        held = [[value for at, value in own if at == 0 or at + delay + airtime <= step][-1] for own in on_links]
        x = x - H * (np.array([own[-1][1] for own in sent]) - np.roll(held, 1))
        path.append(x)
    links = {"delay": delay * H, "bandwidth": 64 / (airtime * H) if airtime else "inf"}
    result = batch(ring(), {"trigger": {"threshold": 0.3, "decay": 1, "heartbeat": 0.5}, **links})
    assert_close(result.x[..., 0], path, 1e-12)
    assert result.summary["broadcasts"] == sum(map(len, sent))
    counts = {int(link["source"]): (link["sent"], link["numbers_sent"]) for link in result.summary["links"]}
    assert counts == {agent: (len(own), len(own)) for agent, own in enumerate(on_links, start=1)}


@pytest.mark.parametrize("algorithm", ["robust", "newton"])
@pytest.mark.slow
def test_a_heartbeat_at_every_step_changes_nothing(algorithm):
    events = [{"crash": 2, "at": 0.5, "until": 1}, {"link": "2 -> 3", "absent": True, "at": 1.2, "until": 1.5}]
    faults = {"delay": 0.05, "jitter": 0.05, "loss": 0.3, "noise": 1e-4, "events": events, "algorithm.patience": 0.3}
    planned, selective = (
        batch("nonconvex", faults | trigger, algorithm=algorithm, duration=2)
        for trigger in ({}, {"trigger.heartbeat": H})
    )
    assert_close(selective.x, planned.x, 1e-10)
    assert selective.summary["links"] == planned.summary["links"]
    assert selective.context["ages"] == planned.context["ages"]


@pytest.mark.parametrize("algorithm", ["robust", "newton", "asy-sonata"])
def test_running_sums_stay_exact_with_a_heartbeat(algorithm):
    settings = {"trigger": {"threshold": 0.1, "heartbeat": 0.1}, "loss": 0.1, "step": 0.02, "algorithm.alpha": 0.02}
    result = batch(ring(cost="(s - i)^2", duration=100), settings, algorithm=algorithm, until_settled=True)
    assert result.status == "converged"
    assert result.summary["share_saved"] > 0.5


def test_a_sweep_over_thresholds_gives_the_runs_alone():
    swept = consensim.sweep(ring(loss=0.2), {"trigger.threshold": [0.01, 0.2], "trigger.decay": [0, 1]}, workers=1)
    alone = [batch(ring(loss=0.2), row["settings"]).summary for row in swept.runs]
    for key in ("consensus_error", "broadcasts", "numbers_sent"):
        assert_close([row[key] for row in swept.runs], [each[key] for each in alone], 1e-12)


def test_a_plugin_has_its_own_rule_and_its_own_count():
    @consensim.register_algorithm
    class Thrifty(consensim.Algorithm):
        name = "thrifty"
        shared = ("x",)

        def start(self, step):
            return {"x": self.me.x0, "lag": 0 * self.me.x0}

        def step(self, state, inbox):
            return {"x": state["x"] + 1, "lag": state["x"] - inbox.last_sent("x")}

        def should_send(self, state, last_sent):
            return state["x"] - last_sent["x"] >= 10

        def numbers_in_frame(self, state):
            return np.where(state["x"] > 100, 0.5, 2)

        def observe(self, state):
            return {"lag": state["lag"]}

    result = batch(ring(algorithm="thrifty"))
    assert result.states["lag"].max() == 9
    counts = {link["source"]: (link["sent"], link["numbers_sent"]) for link in result.summary["links"]}
    assert counts["1"] == (30, 10 * 2 + 20 * 0.5)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"trigger.threshold": -1}, "trigger.threshold: -1 is negative"),
        ({"trigger.decay": 1}, "trigger: it has no threshold"),
        ({"trigger.threshold": 1, "algorithm": "robust"}, "trigger: robust needs a heartbeat"),
        ({"trigger.heartbeat": 3, "algorithm": "newton", "algorithm.patience": 2}, "longer than the patience"),
    ],
)
def test_a_bad_trigger(settings, words):
    with pytest.raises(consensim.InputError, match=words):
        ring(cost="s^2", settings=settings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "settings"), [("adaptive", {"duration": 4}), ("newton", {"until_settled": True})]
)
def test_the_engines_agree_with_a_trigger_an_attack_jitter_and_loss(algorithm, settings):
    needs("mosquitto")
    arrays, processes = (
        consensim.run("nonconvex", ALL_AT_ONCE | settings, algorithm=algorithm, engine=engine, broker="mosquitto")
        for engine in ("batch", "mqtt")
    )
    assert_close(processes.x, arrays.x, 1e-8)
    for key in ("status", "links", "broadcasts"):
        assert processes.summary[key] == arrays.summary[key]


@pytest.mark.slow
def test_they_also_agree_across_a_restart_of_the_broker(own_broker):
    consensim.Scenario.load("nonconvex", ALL_AT_ONCE, duration=40).save("scenario.toml")
    own_broker.start()
    with Background("run", "scenario.toml", "--broker", own_broker.url) as command:
        command.reach(0.5)
        own_broker.kill()
        own_broker.start()
        summary = command.finish(0)
    arrays = batch("scenario.toml")
    assert_close(consensim.load_results("out").x, arrays.x, 1e-8)
    assert summary["links"] == arrays.summary["links"]


@pytest.mark.slow
def test_under_realtime_a_silent_agent_publishes_nothing():
    needs("mosquitto")
    result = consensim.run(ring(step=0.05), {"trigger.threshold": 0.5}, clock="realtime", broker="mosquitto")
    links = result.summary["links"]  # whatever is published counts as sent, on this clock
    assert sum(link["sent"] for link in links) == result.summary["broadcasts"] < 30
