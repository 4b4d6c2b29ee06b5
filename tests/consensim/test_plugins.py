"""The user's own costs and algorithms."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support.commands import cli_json, consensim_cli
from support.expected import RING, ROOT, assert_close, assert_same_rows, final

import consensim

PLUGIN = ROOT / "docs/examples/my_plugin.py"


def write_scenario():
    consensim.load_plugin(PLUGIN)
    costs = {agent: {"kind": "log-cosh", "centre": [agent]} for agent in (1, 2, 3)}
    consensim.Scenario(RING, costs=costs, x0=[0], algorithm="descent", duration=2).save("s.toml")


def broken(old, new):
    text = PLUGIN.read_text()
    Path("broken.py").write_text(text.replace(old, new))
    return text[: text.index(old)].count("\n") + 1


@pytest.mark.slow
def test_a_plugin_works_on_both_engines_and_in_sweeps():
    write_scenario()
    x = np.zeros(3)
    for _ in range(200):
        x -= 0.01 * (x - np.roll(x, 1) + 0.1 * np.tanh(x - [1, 2, 3]))

    shutil.copy(PLUGIN, "mine.py")
    summary = cli_json("run", "s.toml", "--plugin", "mine.py", "--out", "out", "--no-report")
    assert_close(final(summary, "x")[:, 0], x, 1e-12)
    assert_close(summary["optimum"], [2], 1e-9)
    assert Path("out/plugins/mine.py").read_text() == PLUGIN.read_text()
    assert_close(consensim.run("s.toml", engine="batch").x[-1, :, 0], x, 1e-12)
    swept = consensim.sweep("s.toml", {"algorithm.alpha": [0.1, 0.2, 0.1]}, workers=3)
    assert_same_rows(swept.runs[::2], [summary] * 2)


def test_a_scenario_alone_runs_no_code():
    write_scenario()
    done = consensim_cli("check", "s.toml")
    assert (done.returncode, "--plugin" in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("return np.tanh(s - self.centre)", "return np.tanh(s - self.center)", "AttributeError"),
        ('x = state["x"]', 'x = state["y"]', "KeyError"),
        ('name = "descent"', 'name = "descent', "unterminated string"),
    ],
)
def test_an_error_is_shown_with_its_own_line(old, new, cause):
    write_scenario()
    line = broken(old, new)
    done = consensim_cli("run", "s.toml", "--plugin", "broken.py")
    assert done.returncode == 2
    assert f"broken.py, line {line}: {cause}" in done.stderr
    assert new in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("engine", ["batch", "mqtt"])
@pytest.mark.slow
def test_an_error_in_mid_run_fails_the_run_with_its_line(engine):
    write_scenario()
    line = broken('x = state["x"]', 'x = state["x" if inbox.step < 70 else "y"]')
    consensim.load_plugin("broken.py")
    result = consensim.run("s.toml", engine=engine)
    assert result.status == "failed"
    assert f"broken.py, line {line}: KeyError" in result.message


def test_a_plugins_parameter_is_bound_by_its_own_range_alone():
    broken('{"alpha": 0.1}', '{"alpha": 0.1, "beta": 0.0}\n    ranges = {"alpha": consensim.Range(0, 1)}')
    consensim.load_plugin("broken.py")
    first = consensim.run("starter", algorithm="descent", engine="batch", duration=1, out="out", report=False)
    assert consensim.run("out", engine="batch").x.tolist() == first.x.tolist()
    with pytest.raises(consensim.InputError, match=r"algorithm.alpha: 2 is out of range. Give a value from 0 to 1"):
        consensim.check("out", {"algorithm.alpha": 2})
    with pytest.raises(consensim.InputError, match=r"algorithm.beta: 0.0 is out of range"):
        consensim.check("out", algorithm="kia")


@pytest.mark.slow
def test_the_text_that_was_loaded_is_what_runs_and_is_stored():
    shutil.copy(PLUGIN, "broken.py")
    write_scenario()
    consensim.load_plugin("broken.py")
    expected = consensim.run("s.toml", engine="batch")
    broken('self.parameters["alpha"] *', "100 *")
    assert_close(consensim.run("s.toml", out="out", report=False).x, expected.x, 1e-12)
    assert_same_rows(consensim.sweep("s.toml", {"delay": [0] * 4}, workers=4).runs, [expected.summary] * 4)
    assert Path("out/plugins/broken.py").read_text() == PLUGIN.read_text()


def test_a_plugin_that_replaces_a_built_in_is_warned_of_and_recorded():
    Path("mine.py").write_text(PLUGIN.read_text().replace('"descent"', '"newton"').replace("log-cosh", "average"))
    consensim.load_plugin("mine.py")
    scenario = consensim.Scenario(RING, {"kind": "average", "centre": [1]}, x0=[0], algorithm="newton", duration=0.1)
    consensim.run(scenario, engine="batch", out="out", report=False)
    summary = consensim.load_results("out").summary
    assert summary["replaced_built_ins"] == ["algorithm newton", "cost average"]
    assert "A plugin replaces the built-in algorithm newton" in summary["warnings"][0]


def with_memory(size_of, repeats_of, structural):
    @consensim.register_algorithm
    class Remembering(consensim.Algorithm):
        name, shared, defaults = "remembering", ("x",), {"memory": 1.0}

        def start(self, step):
            return {"x": self.me.x0, "past": np.repeat(self.me.x0, size_of(self.parameters["memory"]), axis=-1)}

        def step(self, state, inbox):
            x = inbox.mean("x")
            for _ in range(repeats_of(self.parameters["memory"])):
                x = x - 0.01 * self.me.gradient(state["past"].mean(axis=-1, keepdims=True))
            return {"x": x, "past": np.concatenate([state["past"][..., 1:], x], axis=-1)}

    Remembering.structural = structural
    return consensim.Scenario(RING, "(s - i)^2", dimension=1, algorithm="remembering", duration=0.5)


@pytest.mark.parametrize(
    ("size_of", "repeats_of"),
    [
        (int, lambda _: 1),
        (lambda memory: int(np.max(memory)), lambda _: 1),
        (lambda _: 1, lambda memory: int(np.max(memory))),
        (lambda memory: int(memory) ** 0, lambda _: 1),
    ],
    ids=["sizes the state", "sizes it by the largest", "counts a loop", "fails as an array"],
)
def test_a_structural_parameter_is_asked_for_and_then_gets_batches_of_its_own(size_of, repeats_of):
    vary = {"algorithm.memory": [1, 20]}
    with pytest.raises(consensim.UserCodeError, match=r'structural = \("memory",\)'):
        consensim.sweep(with_memory(size_of, repeats_of, ()), vary, out="out")
    assert not Path("out").exists()
    scenario = with_memory(size_of, repeats_of, ("memory",))
    alone = [consensim.run(scenario, {"algorithm.memory": memory}, engine="batch").summary for memory in (1, 20)]
    assert_same_rows(consensim.sweep(scenario, vary).runs, alone)
