"""Each message names the place, the cause and the fix."""

import re
from pathlib import Path

import pytest
from support.commands import consensim_cli
from support.expected import RING

import consensim

FIVE = ["1 -> 2", "2 -> 3", "3 -> 4", "4 -> 5"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"graph.edges": [*RING, "4 -> 5", "5 -> 1"]}, "agents 4, 5 cannot be reached from agent 1"),
        ({"graph.edges": FIVE}, "agent 1 cannot be reached from agents 2, 3, 4, 5"),
        ({"graph.edges": [*FIVE, "5 -> 5"]}, "5 -> 5 is a self-loop"),
        ({"graph.edges": [*FIVE, "1 -> 2"]}, "1 -> 2 is repeated"),
        ({"graph.edges": [*FIVE, "5 -> 6", "6 -> 1"]}, "no cost for agent 6"),
        ({"graph.edges": [{"source": 1, "target": 2, "weight": -1}]}, "graph.edges[1].weight: -1 is negative"),
        ({"graph.file": "absent.csv"}, "graph.file: absent.csv: there is no file"),
        ({"run.stpe": 1}, "run: unknown key 'stpe'. Did you mean 'step'?"),
        ({"algorithm": "robst"}, "Did you mean 'robust'?"),
        ({"algorithm.gian": 1}, "Did you mean 'gain'?"),
        ({"step": -0.1}, "run.step: -0.1 is negative"),
        ({"agents.2.x0": [1, 2, 3]}, "agents.2.x0: its dimension is 3"),
        ({"agents.2.cost": "log(s2)"}, "agents.2: its cost or gradient is not a number"),
        ({"agents.2.cost": "sni(s1)"}, "agents.2.cost: unknown function 'sni'. Did you mean 'sin'?"),
        ({"loss": 1.5}, "links.loss: 1.5 is out of range"),
        ({"loss": 0.9, "burst": 2}, "a burst length of 2 cannot give a loss rate of 0.9"),
        ({"delay": "-5 ms"}, "links.delay: -5 ms is negative"),
        ({"jitter": -1}, "links.jitter: -1 is negative"),
        ({"events": [{"link": "1 -> 3", "down": True, "at": 1}]}, "events[1]: there is no link '1 -> 3'"),
        ({"events": [{"crash": 9, "at": 1}]}, "events[1]: there is no agent '9'"),
        ({"events": [{"crash": 1, "at": 5, "until": 2}]}, "until (2) is not after at (5)"),
        ({"algorithm": "robust", "step": 0.5}, "just under 0.5, such as 0.499"),
        ({"format": 2}, "newer than this release"),
        ({"problem.dimension": 10**6}, "past the limit of 1,000"),
        ({"graph": {"generator": "ring", "size": 10**6}}, "past the limit of 5,000"),
        ({"graph": {"generator": "ring", "size": 201}, "problem.cost": "s1"}, "past the limit of 200"),
        ({"duration": 1e30}, "steps are past the limit"),
        ({"duration": 1e6, "delay": 1e6}, "GiB, past the limit"),
    ],
    ids=str,
)
def test_bad_scenarios(settings, message):
    with pytest.raises(consensim.InputError, match=f"^nonconvex: .*{re.escape(message)}"):
        consensim.run("nonconvex", settings, out="out")
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run absent.toml", "absent.toml: there is no such scenario"),
        ("run noncovnex", "Did you mean 'nonconvex'?"),
        ("run broken.toml", "broken.toml: this is not valid TOML"),
        ("run nonconvex --engine batch --clock realtime", "Use --engine mqtt"),
        ("run nonconvex --set delay", "not KEY=VALUE"),
        ("run nonconvex --broker http://ada:secret@127.0.0.1", "--broker is not understood"),
        ("run nonconvex --engine batch --out broken.toml", "cannot be written there"),
        ("run nonconvex --plugin absent.py", "no such Python file"),
        ("sweep nonconvex --vary delay=0,1 --seeds 1000000000", "past the limit of 100,000"),
        ("sweep nonconvex --vary loss=0,2", "links.loss: 2 is out of range"),
        ("margin nonconvex --vary delay=1:0", "1 is not below 0"),
        ("report .", "not a results folder"),
        ("new broken.toml", "exists already"),
        ("link 1->2 --run . --down", "no realtime run is running"),
    ],
)
@pytest.mark.slow
def test_bad_commands(arguments, message):
    Path("broken.toml").write_text("delay = 50 ms")
    done = consensim_cli(*arguments.split(), "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr
    assert "secret" not in done.stderr
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("broken.toml", "delay = 50 ms")]


def test_a_file_past_the_size_limit():
    with Path("huge.csv").open("wb") as file:
        file.truncate(2**30)
    with pytest.raises(consensim.InputError, match="past the limit of 128 MiB"):
        consensim.Scenario("huge.csv", "s1", dimension=1)


def test_a_delay_that_rounds_to_nothing_is_warned_of():
    assert "rounds to zero steps" in consensim_cli("check", "nonconvex", "--delay", "2 ms").stderr
