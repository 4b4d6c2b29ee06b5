"""The Python interface."""

import importlib
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from support.expected import RING, assert_close

import consensim


def test_networkx_and_numpy_go_in_and_arrays_come_out(capfd):
    random = np.random.default_rng(0)
    data, target = random.normal(size=(12, 2)), random.normal(size=12)
    graph = nx.DiGraph([("a", "b", {"weight": np.float64(2)}), ("b", "c", {"delay": 0.05}), ("c", "a")])
    cost = {"kind": "least-squares", "data": data, "target": target, "ridge": 3}
    result = consensim.run(consensim.Scenario(graph, cost, algorithm="robust", duration=40), engine="batch")
    assert result.agents == ["a", "b", "c"]
    assert result.x.shape == (len(result.times), 3, 2)
    assert_close(result.x[-1], [np.linalg.solve(data.T @ data + 3 * np.eye(2), data.T @ target)] * 3, 1e-4)
    assert capfd.readouterr() == ("", "")
    assert not list(Path().iterdir())


def test_a_callable_gives_its_value_or_its_gradient_too():
    costs = {1: lambda s: (s[0] - 3) ** 2, 2: lambda s: (s @ s, 2 * s), 3: "s^2"}
    scenario = consensim.Scenario(RING, costs=costs, x0=[0], duration=40)
    assert_close(consensim.run(scenario, engine="batch").x[-1], 1, 1e-4)
    assert consensim.sweep(scenario, seeds=2).array("status").tolist() == ["converged"] * 2
    with pytest.raises(consensim.InputError, match=r'top level of a module.*engine="batch"'):
        consensim.run(scenario)


@pytest.mark.slow
async def test_an_imported_function_reaches_the_agents_from_inside_a_running_loop(tmp_path, monkeypatch, capfd):
    Path("my_costs.py").write_text("def bowl(s):\n    return ((s - 2) ** 2).sum(), 2 * (s - 2)\n")
    monkeypatch.syspath_prepend(tmp_path)
    bowl = importlib.import_module("my_costs").bowl
    result = consensim.run(consensim.Scenario(RING, bowl, x0=[0], duration=5))
    del sys.modules["my_costs"]
    assert_close(result.x[-1], 2, 1e-6)
    assert capfd.readouterr() == ("", "")


def test_a_scenario_never_changes_and_saves_whole():
    first = consensim.Scenario(RING, {"kind": "huber", "data": np.arange(6.0)[:, None], "threshold": 9})
    second = first.replace(delay=0.5)
    assert (consensim.check(first).predicted_bias < 1e-9, first.dimension) == (True, 1)
    second.save("kept/s.toml")
    assert consensim.check("kept/s.toml").summary == consensim.check(second).summary
    assert consensim.run(first, engine="batch", duration=1).summary["links"][0]["mean_age"] == 0


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: consensim.run(42), "int is not a scenario"),
        (lambda: consensim.run("nonconvex", dealy=1), "unknown key 'dealy'"),
        (lambda: consensim.run("nonconvex", engine="fast"), "unknown engine 'fast'"),
        (lambda: consensim.run("nonconvex", engine="batch", broker="nonsense"), "--broker is not understood"),
        (lambda: consensim.Scenario(nx.DiGraph([(1, 2)]), "s^2", dimension=1), "not strongly connected"),
        (lambda: consensim.Scenario(RING, {"kind": "huber", "data": [["a"]]}), "data must be numbers"),
        (lambda: consensim.Scenario(RING, lambda a, b, c: a, dimension=1), "cannot be called with one point"),
        (lambda: consensim.Scenario(RING, lambda: 0, dimension=1), "cannot be called with one point"),
        (lambda: consensim.check(consensim.Scenario(RING, lambda s: 1 / 0, dimension=1)), "ZeroDivisionError"),
        (lambda: consensim.check(consensim.Scenario(RING, lambda s: s, dimension=2)), "gave shape"),
        (lambda: consensim.check(consensim.Scenario(RING, lambda s: None, dimension=2)), "is not a number"),
        (lambda: consensim.sweep("nonconvex", {"delay": 0.1}), "needs a list of values"),
        (lambda: consensim.sweep("nonconvex", scheduler="tls://127.0.0.1:1"), "--scheduler tls://"),
        (lambda: consensim.change_link("1 -> 2", ".", dealy=1), "Did you mean 'delay'"),
        (lambda: consensim.sweep("nonconvex", seeds=2.5), "--seeds: 2.5 will not do"),
        (lambda: consensim.sweep("nonconvex", workers="many"), "--workers: 'many' is not a number"),
        (lambda: consensim.sweep("nonconvex", ["delay"]), "vary must be a dict"),
        (lambda: consensim.run("nonconvex", "batch"), "settings must be a dict"),
        (lambda: consensim.run("nonconvex", timeout=None), "--timeout: None is not a finite number"),
        (lambda: consensim.run("nonconvex", clock=None), "unknown clock"),
        (lambda: consensim.run("nonconvex", engine="batch", out=3), "3 is not a path"),
        (lambda: consensim.check("nonconvex", {"algorithm.sigma0": "inf"}), "'inf' is not a number"),
        (lambda: consensim.load_results("nowhere"), "not a results folder"),
    ],
)
def test_a_mistake_is_an_input_error_that_says_why(mistake, message):
    with pytest.raises(consensim.InputError, match=message):
        mistake()


def test_options_take_numbers_in_any_ordinary_form():
    assert len(consensim.sweep("nonconvex", seeds=2.0, workers=np.int64(1), duration=0.1).runs) == 2
    assert consensim.run("nonconvex", engine="batch", timeout="30 s", duration=0.1).summary["steps"] == 10


def test_a_margin_keeps_its_scan_as_the_command_does():
    pair = consensim.Scenario(["1 -> 2", "2 -> 1"], "s^2", x0=[1], step=0.1, duration=30)
    consensim.margin(pair, "algorithm.gain", 1, 2, workers=1, out="scan")
    assert len(consensim.load_results("scan").runs) == 17


def test_every_public_name_is_documented():
    for name in consensim.__all__:
        text = getattr(consensim, name).__doc__
        assert text and not text.startswith(f"{name}("), name  # a dataclass without one is given its signature
