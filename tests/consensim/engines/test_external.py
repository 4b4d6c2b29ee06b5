"""The user's own program as an agent."""

import json
import stat
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.brokers import client_for, messages_within
from support.builders import brief_of
from support.commands import Background, consensim_cli, time_reached
from support.expected import CASES, ROOT, assert_close, batch
from support.needs import missing, needs

import consensim
from agent.algorithms import BUILT_IN
from agent.algorithms.base import sends_by_link
from agent.mqtt.device_messages import AnswerForm, BadAnswer, as_json, packet_size
from agent.stages.external import External
from agent.step import Cohort
from broker.launch import running_broker

EXAMPLES = ROOT / "docs/examples"
PYTHON_AGENT = [sys.executable, EXAMPLES / "adaptive_agent.py"]
FAULTS = {"delay": 0.05, "jitter": 0.02, "loss": 0.2}
FORM = AnswerForm({"x": np.zeros((1, 1, 2))}, shared=("x", "w"), keyed=("w",))


@contextmanager
def program(command, run, name, *arguments):
    login = Path(f"out/logins/{name}.json")
    run.wait_until(login.exists)
    assert stat.S_IMODE(login.stat().st_mode) == 0o600
    with subprocess.Popen([*command, login, *map(str, arguments)]) as process:
        try:
            yield process
        finally:
            process.kill()


def c_agent():
    build = [needs("cc"), "-Wall", "-Werror", EXAMPLES / "consensus_agent.c", "-o", "agent", "-lmosquitto"]
    if not Path("/usr/include/mosquitto.h").exists():
        missing("libmosquitto-dev is not installed")
    subprocess.run(build, check=True)
    return ["./agent"]


def with_mistake(right, wrong):
    text = (EXAMPLES / "adaptive_agent.py").read_text()
    assert text.count(right) == 1
    Path("mistaken.py").write_text(text.replace(right, wrong))
    return [sys.executable, "mistaken.py"]


def run_with(command, scenario, name, *options, status=0):
    needs("mosquitto")
    scenario.save("scenario.toml")
    with (
        Background("run", "scenario.toml", "--external", name, *options) as run,
        program(command, run, name) as process,
    ):
        summary = run.finish(status)
        assert process.wait(60) == 0
    assert f"/device/{name}/ask" in run.errors
    return summary


def assert_matches_the_batch_engine(summary):
    assert_close(consensim.load_results("out").x, batch("scenario.toml").x, 1e-9)
    assert summary["comparison"]["first_difference"] is None
    assert summary["comparison"]["largest_difference"] < 1e-9
    assert summary["broker"] == "mosquitto"


@pytest.mark.slow
def test_the_python_example_gives_the_batch_engines_numbers():
    events = [{"crash": 5, "at": 1, "until": 1.5}, {"link": "2 -> 5", "absent": True, "at": 2, "until": 2.2}]
    scenario = consensim.Scenario.load("nonconvex", {**FAULTS, "events": events, "agents.5.pace": 0.9}, duration=3)
    summary = run_with(PYTHON_AGENT, scenario, "5")
    assert_matches_the_batch_engine(summary)
    assert 256 < summary["agents"]["5"]["external"]["largest_ask"] < 640
    assert summary["agents"]["5"]["sigma"] is None
    assert "password" not in Path("out/logins/5.json").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, {"self_delay": True, "trigger.threshold": 0.05}], ids=["plain", "own values"])
def test_the_c_example_gives_the_batch_engines_numbers(more):
    edges = ["a -> b", "b -> c", "c -> a", {"source": "a", "target": "c", "weight": 2}]
    scenario = consensim.Scenario(edges, x0={"uniform": [0, 9]}, dimension=2, settings=FAULTS | more, duration=3)
    assert_matches_the_batch_engine(run_with(c_agent(), scenario, "c"))


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["adaptive", "consensus"], ids=["python", "c"])
def test_the_examples_reach_a_broker_with_a_private_authority(algorithm, own_broker, monkeypatch):
    authority = own_broker.start_with_tls().folder / "ca.crt"
    monkeypatch.setenv("CONSENSIM_CA_FILE", str(authority))
    command = PYTHON_AGENT if algorithm == "adaptive" else c_agent()
    scenario = consensim.Scenario.load("nonconvex", algorithm=algorithm, duration=0.1)
    summary = run_with(
        command, scenario, "5", "--broker", f"mqtts://localhost:{own_broker.port}", "--ca-file", authority
    )
    assert summary["comparison"]["matches"]


@pytest.mark.slow
def test_a_mistake_is_caught_at_its_step():
    command = with_mistake("v[axis] + self.h * pull[axis]", 'v[axis] + self.h * pull[axis] + 1e-4 * (ask["k"] == 137)')
    summary = run_with(command, consensim.Scenario.load("nonconvex", {**FAULTS, "run.samples": 10}, duration=2), "5")
    first = summary["comparison"]["first_difference"]
    assert (first["agent"], first["step"], first["part"], round(first["size"], 9)) == ("5", 137, "v", 1e-4)
    assert "begins at step 137, where v of agent 5" in summary["message"]


@pytest.mark.slow
def test_bad_answers_fail_the_run_with_the_last_one_and_keep_the_samples():
    command = with_mistake('{"k": agent.k,', '{"k": min(agent.k, 20) if agent.k < 21 else -3,')
    summary = run_with(command, consensim.Scenario.load("nonconvex"), "5", "--timeout", 8, status=1)
    assert (summary["status"], summary["steps"]) == ("failed", 20)
    assert "The program of agent 5 gave no good answer" in summary["message"]
    assert 'its k is -3. Expected: {"k": 21, "x": [2 finite numbers]' in summary["message"]
    assert summary["agents"]["5"]["external"]["bad_answers"] > 0


def run_small_device(*options, status, pause=0, factor=1, change=("", "")):
    needs("mosquitto")
    Path("device.py").write_text((CASES / "devices/small_device.py").read_text().replace(*change))
    with (
        Background("run", CASES / "devices/consensus3.toml", "--external", 1, *options) as run,
        program([sys.executable, "device.py"], run, 1, pause, factor),
    ):
        return run.finish(status)


@pytest.mark.slow
@pytest.mark.parametrize("change", [("", ""), ("round(each, 9)", "float(__import__('numpy').float32(each))")], ids=str)
def test_nine_decimals_and_single_precision_match(change):
    summary = run_small_device("--expect", "unsettled,matches", status=0, change=change)
    assert summary["comparison"]["matches"] is True
    assert "to within single precision" in summary["message"]


@pytest.mark.slow
def test_a_flipped_sign_is_no_rounding_and_shows_in_the_report():
    summary = run_small_device("--expect", "matches", status=3, factor=-1)
    first = summary["comparison"]["first_difference"]
    assert (summary["comparison"]["matches"], first["step"], first["part"]) == (False, 1, "x")
    page = consensim.report("out").read_text()
    assert "<strong>Unsettled, but agent 1 does not match the batch engine</strong>" in page
    assert "an external program computed</dt><dd>agent 1" in page
    assert Path("out/figures/difference.svg").exists()


@pytest.mark.slow
def test_an_answer_that_blows_the_run_up_does_not_match():
    summary = run_small_device("--expect", "matches", status=3, change=("round(each, 9)", "9e307 if k == 7 else each"))
    assert (summary["status"], summary["comparison"]["first_difference"]["step"]) == ("diverged", 7)
    assert "differs from the batch engine's by up to 9e+307" in summary["message"]


@pytest.mark.slow
def test_a_slow_device_is_not_buried_in_repeated_asks():
    summary = run_small_device("--timeout", 8, "--duration", 0.24, status=0, pause=0.5)
    assert (summary["steps"], summary["comparison"]["matches"]) == (24, True)


@pytest.mark.slow
def test_a_device_that_falls_silent_on_the_wall_clock_fails_the_run():
    silent = ('if ask.get("stop")', 'if ask.get("stop") or ask["k"] > 20')
    summary = run_small_device("--clock", "realtime", "--duration", 3, status=1, change=silent)
    counts = summary["agents"]["1"]["external"]
    assert summary["status"] == "failed"
    assert counts["late_answers"] >= counts["unanswered"] >= 280
    for words in ("fell silent", "Nothing was compared", f"packets of {counts['largest_ask']} bytes"):
        assert words in summary["message"]


@pytest.mark.parametrize(("payload", "length_bytes"), [(122, 1), (123, 2), (20_000, 3)])
def test_the_size_of_an_ask_is_that_of_its_whole_packet(payload, length_bytes):
    assert packet_size("a/b", b"x" * payload) == 1 + length_bytes + 2 + len("a/b") + payload


@pytest.mark.slow
def test_a_program_that_never_appears_is_named():
    result = consensim.run("nonconvex", external=[2], timeout=1, under="runs", report=False, run_id="bench-7")
    assert result.status == "failed"
    assert list(Path("runs").iterdir()) == [result.folder]
    assert "agent 2 gave no good answer for 1 s (see --timeout). It never answered." in result.message


@pytest.mark.slow
def test_on_the_wall_clock_a_program_may_come_back():
    needs("mosquitto")
    consensim.Scenario(["1 <-> 5"], "0.01 * norm(s)^2", x0=[1, 1], step=0.02, duration=900).save("gentle.toml")
    with Background("run", "gentle.toml", "--external", 5, "--clock", "realtime", "--set", "run.samples=1e4") as run:
        with program(PYTHON_AGENT, run, "5"):
            run.reach(1)
        run.reach(time_reached("out") + 2)
        with program(PYTHON_AGENT, run, "5"):
            run.reach(time_reached("out") + 6)
            run.process.terminate()
            run.finish(130)
    x = consensim.load_results("out").x[:, 1]
    stands_still = np.flatnonzero((np.diff(x, axis=0) == 0).all(axis=1))
    assert len(stands_still) > 0
    assert (x[-1] != x[stands_still[-1]]).all()


@pytest.mark.slow
async def test_a_programs_login_is_for_its_two_topics_alone():
    needs("mosquitto")
    agents = consensim.Scenario.load("nonconvex")._setup.agents
    with running_broker("mosquitto", "run", agents, ["5"]) as broker:
        async with client_for(broker.access("5", "program")) as device, client_for(broker.access("5")) as agent:
            for client in (device, agent):
                await client.subscribe("#")
            for topic in ("state/2", "control", "device/5/answer"):
                await device.publish(f"consensim/run/{topic}", b"from the program")
            for topic in ("state/5", "device/5/ask"):
                await agent.publish(f"consensim/run/{topic}", b"from the agent")
            heard = [await messages_within(client, 1) for client in (device, agent)]
    assert [[message.topic.value for message in each] for each in heard] == [
        ["consensim/run/device/5/ask"],
        ["consensim/run/device/5/answer"],
    ]


@pytest.mark.parametrize(
    ("payload", "words"),
    [
        (b"\xff", "not JSON"),
        (b"[]", "whole number k"),
        (b'{"k":1.5,"x":[1,2],"w":{}}', "whole number k"),
        (b'{"k":1,"x":[1,2]}', "lacks the part 'w'"),
        (b'{"k":1,"x":[1,2],"w":{},"y":1}', "has the part 'y'"),
        (b'{"k":1,"x":[1],"w":{}}', "has the length 1"),
        (b'{"k":1,"x":[1,NaN],"w":{}}', "finite"),
        (b'{"k":1,"x":[1,1e999],"w":{}}', "finite"),
        (b'{"k":1,"x":[1,true],"w":{}}', "finite"),
        (b'{"k":1,"x":[1,2],"w":[1]}', "not an object by id"),
        (b'{"k":1,"x":[1,2],"w":{"z":1}}', "has not heard of"),
        (b" " * 5000, "too large"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_answer(payload, words):
    with pytest.raises(BadAnswer, match=words):
        FORM.read(payload, ["a"])


VALUES = st.recursive(
    st.none() | st.floats() | st.integers(),
    lambda inner: st.lists(inner) | st.dictionaries(st.just("a"), inner),
    max_leaves=4,
)


@given(VALUES, VALUES | st.just([1, 2.5]), VALUES)
def test_any_answer_is_refused_or_gives_a_finite_state(k, x, w):
    try:
        _, parts = FORM.read(json.dumps({"k": k, "x": x, "w": w}).encode(), ["a"])
    except BadAnswer:
        return
    assert [np.isfinite(part).sum() for part in FORM.as_state(parts, ["a"]).values()] == [2, 1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--external 1 --engine batch", "--external needs a broker"),
        ("--remote 1 --engine batch", "--remote needs a broker"),
        ("--external 1,9", "--external: there is no agent '9'"),
        ("--remote x", "--remote: there is no agent 'x'"),
        ("--expect matches", "only a run with an --external agent"),
        ("--external 1 --clock realtime --expect matches", "under the lockstep clock"),
        ("--run-id a/#", "will not do in a topic"),
    ],
)
def test_bad_options(options, words):
    done = consensim_cli("run", "nonconvex", *options.split())
    assert (done.returncode, words in done.stderr, Path("runs").exists()) == (2, True, False)


@pytest.mark.slow
@pytest.mark.parametrize(("algorithm", "duration"), [("robust", 90), ("newton", 30)])
def test_a_device_that_keeps_the_manuals_rules_ends_at_the_optimum_under_faults(algorithm, duration):
    needs("mosquitto")
    edges = ["1 -> 2", "2 -> 3", "3 -> 1", {"source": 1, "target": 3, "weight": 2}]
    costs = {1: "(s - 1)^2", 2: "2 * (s - 2)^2", 3: "(s - 6)^2"}
    crashes = [{"crash": 2, "at": 2, "until": 3}, {"crash": 3, "at": 5, "until": 6}]
    scenario = consensim.Scenario(edges, costs=costs, x0=[0], events=crashes, step=0.02, duration=duration, **FAULTS)
    scenario.replace(algorithm=algorithm).save("scenario.toml")
    with (
        Background("run", "scenario.toml", "--external", 3) as run,
        program([sys.executable, "-B", EXAMPLES / "exact_agent.py"], run, 3, algorithm),
    ):
        summary = run.finish(0)
    assert summary["agents"]["3"]["external"]["bad_answers"] == 0
    assert_close([agent["x"] for agent in summary["agents"].values()], (1 + 2 * 2 + 6) / 4, 1e-4)


def test_an_answer_may_leave_out_a_part_that_is_empty():
    form = AnswerForm({"x": np.zeros((1, 1, 1)), "rows": np.zeros((1, 1, 0))}, shared=("x", "rows"), keyed=())
    for answer in (b'{"k": 1, "x": [2]}', b'{"k": 1, "x": [2], "rows": []}'):
        assert form.read(answer, ()) == (1, {"x": [2], "rows": []})
    assert "rows" not in form.outline(1)


@pytest.mark.parametrize("algorithm", [each.name for each in BUILT_IN if not sends_by_link(each)])
def test_every_algorithm_takes_its_own_state_as_an_answer(algorithm):
    pair = consensim.Scenario(["1 <-> 2"], "(s - i)^2", x0=[3], algorithm=algorithm)
    cohort = Cohort([brief_of(pair)], further=[External])
    state, shared, keyed = cohort.now.state, cohort.algorithm.shared, cohort.algorithm.keyed
    form = AnswerForm(state, shared, keyed)
    parts = as_json({name: state[name][0, 0] for name in ("x", *shared) if state[name].size}, keyed, ["1"])
    external = cohort.stage(External)
    external.answered = form.as_state(form.read(json.dumps({"k": 0, **parts}).encode(), ["1"])[1], ["1"])
    cohort.restart(0)
    assert (external.answered, external.first_difference) == (None, None)
