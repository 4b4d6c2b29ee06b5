"""State and messages by link, and ADMM on top of them."""

import asyncio
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize
from support.brokers import client_for, messages_within
from support.expected import assert_close, batch
from support.needs import needs

import consensim
from agent.mqtt.protocol import Topics
from agent.step import Cohort
from broker.launch import running_broker

EDGES = ["1 <-> 2", "2 <-> 3", "3 <-> 4", "4 <-> 5", "5 <-> 1", "2 <-> 4"]
EVERYTHING = """
import numpy as np
import consensim

@consensim.register_algorithm
class Everything(consensim.Algorithm):
    name, shared, by_link, keyed = "everything", ("x", "offer", "w"), ("offer", "memory"), ("w",)
    defaults = {"turn": [[1, 0.2], [0, 1]], "push": 0.0}
    shapes = {"push": ("n",)}

    def start(self, step):
        return {"x": self.me.x0, "w": self.me.unit, "offer": self.me.to_links(self.me.x0), "memory": self.me.to_links(0
        * self.me.x0)}

    def step(self, state, inbox):
        memory = np.where(inbox.is_new, inbox.each("offer") - inbox.own("offer"), state["memory"])
        descent = (self.parameters["turn"] @ self.me.gradient(state["x"])[..., None])[..., 0] + self.parameters["push"]
        x = self.me.proximal_point(inbox.mix("x") - 0.01 * descent + 0.01 * inbox.add_up(memory), 50)
        return {"x": x, "w": inbox.mean("w"), "offer": self.me.to_links(x) + memory / 3, "memory": memory}

    def should_send_to(self, state, last_sent):
        return np.abs(state["offer"] - last_sent["offer"]).max(axis=-1, keepdims=True) > 0.02

@consensim.register_metric("=spread")
def spread(view):
    return np.ptp(view.x)
"""


def ring(cost="i * (s - i)^2", **common):
    return consensim.Scenario(EDGES, cost, **{"dimension": 1, "algorithm": "admm", **common})


def test_ten_steps_of_admm_are_the_reference():
    assert_close(batch(ring(steps=10)).x[-1, :, 0], [3.70711891, 3.42077196, 3.27919882, 3.58974285, 4.03404164], 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("cost", "steps"), [("i * (s - i)^2", 95), ("abs(s - i)", 206)])
def test_the_steps_that_admm_needs_on_clean_links(cost, steps):
    assert batch(ring(cost, steps=2 * steps)).settling_time == pytest.approx(0.01 * steps)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cost", "faults", "steps"),
    [
        ("i * (s - i)^2", {"loss": 0.5}, 200),
        ("i * (s - i)^2", {"loss": 0.9}, 1000),
        ("i * (s - i)^2", {"loss": 0.2, "delay": 0.2}, 3200),
        ("abs(s - i)", {"loss": 0.5}, 270),
        ("abs(s - i)", {"loss": 0.9}, 1100),
    ],
)
def test_the_steps_that_admm_needs_under_faults(cost, faults, steps):
    """Each reference figure is of one seed, so it must lie among those of ours."""
    times = consensim.sweep(ring(cost, steps=steps * 5 // 4, **faults), seeds=12, workers=1).array("settling_time")
    assert np.nanmin(times) <= 0.01 * steps
    assert not (times < 0.01 * steps).all()  # one that has not settled by the end is later still


@pytest.mark.parametrize("seed", range(6))
def test_the_proximal_point_is_that_of_an_independent_solver(seed):
    random = np.random.default_rng(seed)
    data, labels, centre = random.normal(size=(8, 2)) * 3, random.choice([-1, 1], 8), random.normal(size=2) * 3
    costs = [
        (
            {"kind": "logistic", "data": data, "target": labels},
            lambda s: np.logaddexp(0, -labels * (data @ s))[::2].sum(),
        ),
        ("exp(s1) + (s1 - s2)^4", lambda s: np.exp(s[0]) + (s[0] - s[1]) ** 4),
        ("norm(s - 4) + s1^2", lambda s: np.linalg.norm(s - 4) + s[0] ** 2),
    ]
    cost, value = costs[seed % 3]
    bound = {"constraint": "s1 + s2 >= 1"} if seed > 2 else {}
    scenario = consensim.Scenario(["1 <-> 2"], cost, dimension=2, algorithm="admm", **bound)
    me = Cohort([scenario._setup.brief]).algorithm.me
    within = [{"type": "ineq", "fun": lambda s: s.sum() - 1}] if bound else []
    best = minimize(
        lambda s: value(s) + (s - centre) @ (s - centre), [1, 1], method="SLSQP", constraints=within, tol=1e-14
    )
    assert_close(me.proximal_point(np.tile(centre, (1, 2, 1)), 2.0)[0, 0], best.x, 1e-6)


@pytest.mark.slow
def test_admm_solves_a_lasso_under_loss():
    settings = {"graph.undirected": True, "algorithm.rho": 10}
    assert batch("lasso", settings, algorithm="admm", loss=0.2, steps=3000, until_settled=True).status == "converged"


@pytest.mark.slow
def test_admm_survives_random_faults():
    budget = {"stress": {"outage": 2, "within": 1, "delay": 0.05}}
    assert consensim.stress(ring(duration=20), settings=budget, runs=24, workers=1).survived


def test_traffic_and_noise_go_by_link():
    clean = batch(ring(steps=50))
    assert [link["numbers_sent"] for link in clean.summary["links"]] == [50] * 12
    assert np.abs(batch(ring(steps=50), noise=0.1).x - clean.x).max() > 0.01
    sparing = batch(ring(steps=300), {"trigger": {"threshold": 0.1, "decay": 4}})
    sent = {(link["source"], link["target"]): link["sent"] for link in sparing.summary["links"]}
    assert len({sent["2", other] for other in "134"}) > 1
    assert sparing.summary["broadcasts"] == sum(sent.values())
    assert sparing.summary["share_saved"] == pytest.approx(1 - sum(sent.values()) / (12 * 300))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"graph": ["1 <-> 2", "2 -> 3", "3 -> 1"]}, "3 -> 1 has no reverse"),
        ({"problem.cost": "sin(s)"}, "agent 1 is not known to be convex"),
        ({"problem.cost": "(2.5 - i) * s^2"}, "agent 3 is not known to be convex"),
    ],
)
def test_what_admm_refuses(change, words):
    with pytest.raises(consensim.InputError, match=words):
        ring().replace(change)


def test_mixing_needs_no_degree_in_the_frame():
    @consensim.register_algorithm
    class Plain(consensim.Algorithm):
        name, shared = "plain", ("x",)

        def start(self, step):
            return {"x": self.me.x0}

        def step(self, state, inbox):
            return {"x": inbox.mix("x") - 0.01 * self.me.gradient(state["x"])}

    assert_close(batch(ring(algorithm="plain", steps=40)).x, batch(ring(algorithm="dgd", steps=40)).x, 1e-14)


@pytest.mark.slow
def test_the_engines_agree_with_everything_at_once():
    Path("everything.py").write_text(EVERYTHING)
    consensim.load_plugin("everything.py")
    data = np.random.default_rng(0).normal(size=(40, 2))
    settings = {
        "agents.2.parameters.push": [1, -1],
        "algorithm.turn": [[1, 0], [0.5, 1]],
        "metrics": ["=spread", "regret"],
    }
    faults = {
        "delay": 0.03,
        "loss": 0.2,
        "noise": 0.01,
        "dropout": 0.2,
        "self_delay": True,
        "pace": 0.8,
        "timing": "random",
    }
    scenario = consensim.Scenario(
        EDGES,
        {"kind": "least-squares", "data": data, "target": data @ [1, 2]},
        events=[{"crash": 4, "at": 0.5, "until": 0.9}],
        settings=settings,
        **{"algorithm": "everything", "minibatch": 3, "gradient_noise": 0.5, "duration": 2, **faults},
    )
    processes, arrays = consensim.run(scenario), batch(scenario)
    assert_close(processes.x, arrays.x, 1e-8)
    assert processes.summary["links"] == arrays.summary["links"]
    for name, values in arrays.metrics.items():
        assert_close(processes.metrics[name], values, 1e-8)
    assert consensim.sweep(scenario, seeds=3, workers=2).runs[0]["estimate"] == pytest.approx(
        arrays.estimate, abs=1e-12
    )


@pytest.mark.slow
def test_admm_runs_on_the_wall_clock():
    result = consensim.run(ring(duration=8), clock="realtime", speed=2, loss=0.1)
    assert result.optimality_error < 0.1
    assert all(link["sent"] == 800 for link in result.summary["links"])


@pytest.mark.slow
async def test_on_mosquitto_an_agent_cannot_read_what_is_meant_for_another():
    needs("mosquitto")
    topics = Topics("run")
    with running_broker("mosquitto", "run", ring()._setup.agents) as broker:
        one, two, three = (client_for(broker.access(name)) for name in "123")
        async with one, two, three:
            for listener in (one, three):
                await listener.subscribe("#")
            await two.publish(topics.addressed("2", "1"), b"for 1", qos=1)
            await one.publish(topics.addressed("2", "3"), b"forged", qos=1)
            await two.publish(topics.addressed("2", "3"), b"for 3", qos=1)
            heard = await asyncio.gather(*(messages_within(client, 0.7) for client in (one, three)))
    assert [[message.payload for message in messages] for messages in heard] == [[b"for 1"], [b"for 3"]]
