"""Goals other than the optimum, and the textbook's algorithms, costs and graphs."""

from pathlib import Path

import numpy as np
import pytest
from support.commands import consensim_cli
from support.expected import RING, assert_close, batch, final
from support.needs import needs

import consensim

STARTS = {1: [1.0], 2: [-2.0], 3: [4.0]}
LINE = [{"source": 1, "target": 2, "weight": 0.25}, {"source": 2, "target": 3, "weight": 0.5}]
METROPOLIS = np.array([[2, 1, 0], [1, 1, 1], [0, 1, 2]]) / 3
OWN_WEIGHTS = np.array([[0.75, 0.25, 0], [0.25, 0.25, 0.5], [0, 0.5, 0.5]])
LED = ["1 -> 2", "2 <-> 3"]


@pytest.mark.parametrize(
    ("edges", "settings", "limit"),
    [
        (RING, {}, 1),
        ([*RING, "1 -> 3"], {}, (2 * 1 - 2 + 4) / 4),
        ([*RING, "1 -> 3"], {"trigger": {"threshold": 0.1, "decay": 1}}, 1),
        ([{"source": 3, "target": 1, "delay": 0.6}, *RING[:2]], {}, (1 - 2 + 4 + 0.6 * 4) / 3.6),
        ([*RING, "1 -> 3"], {"delay": 0.2, "self_delay": True}, 1),
        (["3 -> 2", "2 <-> 1"], {"delay": 0.1}, 4),
    ],
    ids=["balanced", "unbalanced", "trigger", "delay", "self-delay", "leader"],
)
def test_consensus_ends_where_check_says(edges, settings, limit):
    scenario = consensim.Scenario(
        edges, x0=STARTS, settings=settings, step=0.05, tolerance=1e-9, until_settled=True, duration=200
    )
    result = batch(scenario)
    assert (result.status, result.summary["algorithm"]) == ("converged", "consensus")
    assert [result.summary[key] for key in ("optimum", "optimum_kind", "optimality_error")] == [None, "agreement", None]
    assert_close(result.estimate, limit, 1e-8)
    assert_close(consensim.check(scenario).predicted_limit, limit, 1e-12)


@pytest.fixture
def drifting():
    @consensim.register_algorithm
    class Drifting(consensim.Algorithm):
        name = "drifting"
        shared = ("x",)
        defaults = {"speed": 1.0, "offset": 0.0}

        def start(self, step):
            return {"x": self.me.x0}

        def step(self, state, inbox):
            pull = inbox.gap("x") - inbox.degree * self.parameters["offset"]
            return {"x": state["x"] + self.me.h * (self.parameters["speed"] - pull)}

    return consensim.Scenario(["1 -> 2", "2 -> 3"], x0=STARTS, algorithm="drifting", step=0.05, duration=30)


def test_agents_that_move_together_have_converged(drifting):
    result = batch(drifting)
    assert result.status == "converged"
    assert_close(result.estimate, 31, 1e-6)


@pytest.mark.parametrize(
    ("speed", "last_target", "status"),
    [(1, "1 + t - 5", "converged"), (1, "1 + t - 4.5", "tracking"), (0, -4, "converged"), (0, -3, "biased")],
)
@pytest.mark.slow
def test_each_agent_is_judged_by_its_own_target(drifting, speed, last_target, status):
    targets = [f"1 + {speed} * t" if speed else 1, f"{speed} * t - 1" if speed else -1, last_target]
    settings = {f"agents.{agent}.optimum": target for agent, target in enumerate(targets, start=1)}
    settings |= {"agents.2.parameters.offset": -2, "agents.3.parameters.offset": -3, "algorithm.speed": speed}
    result = batch(drifting, settings, out="out")
    assert result.status == status
    assert_close(final(result.summary, "x").ravel(), 30 * speed + np.array([1, -1, -4]), 1e-6)
    assert consensim.load_results("out").optimality_errors[-1] == pytest.approx(result.optimality_error)
    assert (batch("out").x == result.x).all()


@pytest.mark.slow
@pytest.mark.parametrize("clock", ["lockstep", "realtime"])
def test_a_leader_as_a_process(clock):
    needs("mosquitto")
    scenario = consensim.Scenario(LED, x0=STARTS, step=0.1, until_settled=True, loss=0.1)
    speed = {"speed": 10} if clock == "realtime" else {}
    result = consensim.run(scenario, broker="mosquitto", clock=clock, duration=200, **speed)
    assert result.status == "converged"
    assert_close(result.x[-1], 1, 1e-4)


@pytest.mark.parametrize(("mixing", "matrix"), [("metropolis", METROPOLIS), ("weights", OWN_WEIGHTS)])
@pytest.mark.parametrize("algorithm", ["dgd", "gradient-tracking", "diffusion"])
def test_a_few_steps_against_the_recursion(algorithm, mixing, matrix):
    alpha = np.array([0.05, 0.1, 0.05])

    def gradient(x):
        return 2 * np.arange(1, 4) * (x - np.arange(1, 4))

    x = np.ravel(list(STARTS.values()))
    y = gradient(x)
    for _ in range(5):
        following = {
            "dgd": matrix @ x - alpha * gradient(x),
            "gradient-tracking": matrix @ x - alpha * y,
            "diffusion": matrix @ (x - alpha * gradient(x)),
        }[algorithm]
        x, y = following, matrix @ y + gradient(following) - gradient(x)
    scenario = consensim.Scenario({"edges": LINE, "undirected": True}, "i * (s - i)^2", x0=STARTS, duration=0.05)
    settings = {"algorithm.alpha": 0.05, "agents.2.parameters.alpha": 0.1, "algorithm.mixing": mixing}
    result = batch(scenario, settings, algorithm=algorithm, out="out")
    assert_close(result.x[-1].ravel(), x, 1e-13)
    assert any("ignores those of the graph" in each for each in result.summary["warnings"]) == (mixing == "metropolis")
    assert (batch("out").x == result.x).all()


def test_quadratic_costs_whose_sum_is_convex():
    Path("quadratic.toml").write_text(
        'algorithm.name = "newton"\ngraph.edges = ["1 <-> 2"]\n'
        'agents.1.cost = { kind = "quadratic", Q = [[4, 2], [0, -1]], q = [-1, 0] }\n'
        'agents.2.cost = { KIND = "Quadratic", Q = [[1, 0], [0, 3]], q = 2 }\n'
    )
    result = batch("quadratic.toml", until_settled=True)
    assert (result.status, result.summary["optimum_kind"]) == ("converged", "global")
    assert_close(result.estimate, np.linalg.solve([[5, 1], [1, 2]], [-1, -2]), 1e-6)
    changed = consensim.check("quadratic.toml", {"agents.2.cost.Q": [[2, 0], [0, 2]], "agents.2.cost.q": [0, 1]})
    assert_close(changed.optimum, np.linalg.solve([[6, 1], [1, 1]], [1, -1]), 1e-9)


@pytest.mark.parametrize(
    ("path", "values"),
    [
        ("floor(t)", [0, 1, 2]),
        ("mod(t - 2, 1.5)", [0, 1, 0.5]),
        ("sign(t - 1.5)", [-1, 0, 1]),
        ("step(t - 1.5)", [0, 1, 1]),
    ],
)
def test_functions_that_jump(path, values):
    for cost, optimum in ((f"(s - {path})^2", None), ("s^2", path)):
        scenario = consensim.Scenario(RING, cost, dimension=1, step=0.5, duration=2.5, algorithm="newton")
        assert_close(batch(scenario, {"problem.optimum": optimum}).optima[1::2].ravel(), values, 1e-9)
    delays = consensim.check(consensim.Scenario(RING, x0=STARTS, step=0.5, duration=3, delay=f"1 + {path}")).link_delays
    assert delays[0]["greatest"] == 1 + max(values)


@pytest.mark.parametrize(
    ("generator", "pairs"),
    [("line", "12 23 34 45"), ("star", "12 13 14 15"), ("grid", "12 23 45 14 25")],
)
def test_two_way_graphs(generator, pairs):
    links = consensim.check(consensim.Scenario({"generator": generator, "size": 5}, "s^2", dimension=1)).link_settings
    assert {link["source"] + link["target"] for link in links} == {*pairs.split(), *pairs[::-1].split()}


def test_what_a_plugin_can_ask_of_its_inbox_and_its_constraints():
    @consensim.register_algorithm
    class Curious(consensim.Algorithm):
        name = "curious"
        shared = ("x",)
        proximal = True

        def start(self, step):
            return {"x": self.me.x0, "seen": np.zeros((*self.me.x0.shape[:2], 6))}

        def step(self, state, inbox):
            values, gradients = self.me.constraints(state["x"] + 3)
            return {**state, "seen": np.concatenate([inbox.min("x"), inbox.median("x"), values, gradients[..., 0]], -1)}

        def observe(self, state):
            return {"seen": state["seen"]}

    starts = {1: [0], 2: [7], 3: [1], 4: [4], 5: [20]}
    sets = {1: ["2 * s <= 4", "exp(s) <= 10"], 2: "s >= 0"}
    scenario = consensim.Scenario({"generator": "star", "size": 5}, x0=starts, constraints=sets, algorithm="curious")
    seen = batch(scenario, duration=0.01).states["seen"][-1]
    assert_close(seen[:2], [[1, 5.5, 1, np.exp(3) - 10, 1, np.exp(3)], [0, 0, -10, -1, -1, 0]], 1e-12)


@pytest.mark.parametrize(
    ("edges", "settings", "words"),
    [
        (["1 -> 2", "3 -> 2"], {}, "no agent reaches all the others: agent 1 cannot be reached from agent 3"),
        (LED, {"problem.cost": "s^2"}, "not strongly connected"),
        (RING, {"algorithm": "robust"}, "algorithm.name: robust needs a cost"),
        (RING, {"l1": 1}, "no cost to add it to"),
        (RING, {"agents.1.optimum": 1}, "there is none for agents 2, 3"),
        (RING, {"problem.optimum": 1, "agents.2.optimum": [1, 2]}, "agents.2.optimum: it has 2 coordinates"),
        ([*RING, "1 -> 3"], {"problem.cost": "s^2", "algorithm": "dgd", "algorithm.mixing": "weights"}, "add up to 2"),
        (RING, {"algorithm.mixing": "weighs"}, "Did you mean 'weights'"),
        (RING, {"problem.cost": "s^2", "algorithm": "diffusion"}, "diffusion needs every link to run both ways"),
        (RING, {"algorithm": "trimmed-mean", "agents.1.parameters.trim": 1.5}, "agents.1.parameters.trim: .* whole"),
        (RING, {"agents.1.parameters.gain": 2}, "would move the optimum"),
        (RING, {"problem.cost": {"kind": "quadratic", "Q": [[1, 2]]}}, "Make it square"),
        (RING, {"problem.cost": {"kind": "quadratic", "q": [1]}}, "needs the matrix Q"),
    ],
)
def test_bad_input(edges, settings, words):
    with pytest.raises(consensim.InputError, match=words):
        consensim.Scenario(edges, x0=STARTS, settings=settings)


def test_a_plugin_that_asks_for_a_gradient_needs_a_cost():
    consensim.Scenario(RING, x0=STARTS).save("agree.toml")
    plugin = Path(consensim.__file__).parents[1] / "docs/examples/my_plugin.py"
    done = consensim_cli("run", "agree.toml", "--plugin", plugin, "--algorithm", "descent")
    assert (done.returncode, "descent needs a cost" in done.stderr) == (2, True)
