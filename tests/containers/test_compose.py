"""The root docker-compose.yml, and a generated project, in real containers."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from projects import docker
from stand_ins import PYTHON_IMAGE
from support.commands import cli_json
from support.expected import NONCONVEX, OPTIMUM, ROOT, assert_close, batch, final

import consensim

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("containers")]
BOTH = pytest.mark.parametrize("project", [1, 2], indirect=True, ids=["compose 1", "compose 2"])
ONE = pytest.mark.parametrize("project", [1], indirect=True, ids=["compose 1"])
SCRIPT = ["./compose.sh"]

# From inside an agent's container: every file that it can read under a mount, and every state that the broker gives.
LOOK_AROUND = """
import asyncio, json, pathlib, aiomqtt
mounts = [line.split()[1] for line in open("/proc/mounts")]
system = ("/proc", "/sys", "/dev", "/etc", "/sbin", "/usr")
ours = [path for path in mounts if path != "/" and not path.startswith(system)]
access = json.load(open("/brief/config.json"))["access"]
async def listen():
    topics = []
    async with aiomqtt.Client("broker", username=access["username"], password=access["password"]) as client:
        await client.subscribe("#")
        async for message in client.messages:
            topics.append(message.topic.value.split("/", 2)[2])
            if len(topics) == 300:
                return sorted({topic for topic in topics if not topic.startswith("control")})
files = {str(file): file.read_text() for path in ours for file in pathlib.Path(path).rglob("*")}
print(json.dumps({"files": files, "topics": asyncio.run(listen())}))
"""


def give(path, user):
    """Returns who should own the results. Only root can give a folder away."""
    if os.getuid() == 0:
        os.chown(path, user, user)
    return path.stat().st_uid


def owners(folder):
    return {path.stat().st_uid for path in (folder, *folder.rglob("*"))}


def test_plain_up_brings_five_agents_to_consensus_and_returns(project):
    user = give(project.folder / "runs", 1234)
    output = project.compose("up")
    result = project.finish()
    assert "converged: All 5 agents" in output
    assert_close(final(result.summary, "x"), [OPTIMUM] * 5, 1e-6)
    assert len({project.container(f"agent{number}") for number in range(1, 6)} - {""}) == 5
    assert (result.folder / "report.html").exists()
    assert owners(result.folder) == {user}


@ONE
def test_delay_biases_adaptive_at_the_predicted_point(project):
    user = give(project.folder / "runs", 1000)
    output = project.run(["make", "compose"], DELAY=0.2, DURATION=100)
    assert "to the optimum" in output.split("biased: The agents agree")[0]
    (folder,) = project.folders()
    assert_close(consensim.load_results(folder).x[-1], [NONCONVEX["euler_step_0_01"][1]["limit"]] * 5, 1e-6)
    assert (owners(folder), project.leftovers()) == ({user}, [])


def test_the_script_passes_settings_on_and_the_project_owner_gets_what_lands_in_roots_folder(project):
    give(project.folder / "runs", 0)
    user = give(project.folder / "Dockerfile", 1234)
    project.run(SCRIPT, DELAY=0.2, ALGORITHM="robust", DURATION=2, EXPECT="unsettled")
    give(project.folder / "Dockerfile", 0)
    (folder,) = project.folders()
    assert_close(
        consensim.load_results(folder).x, batch("nonconvex", delay=0.2, algorithm="robust", duration=2).x, 1e-9
    )
    assert (owners(folder), project.leftovers()) == ({user}, [])


@ONE
def test_the_script_exits_with_the_status_of_bad_input(project):
    assert "TIMEOUT: 'soon' is not a number" in project.run(SCRIPT, status=2, TIMEOUT="soon")
    assert (project.folders(), project.leftovers()) == ([], [])


def test_an_interrupted_script_shows_the_verdict_and_cleans_up(project):
    with project.spawn(SCRIPT, DURATION=3000) as script:
        try:
            project.reach(0.3)
            assert "a run is under way" in project.run(SCRIPT, status=2)
        finally:
            script.send_signal(signal.SIGTERM)
        assert "interrupted: " in script.communicate(timeout=200)[0]
    assert (script.returncode, project.leftovers()) == (130, [])


LENGTH_OF_THE_CUT = 5  # seconds. This is the fault itself, and no assertion depends on it.


def test_lockstep_numbers_survive_a_broker_restart_a_network_cut_and_a_second_set_up(project):
    agent, network = "agent2", f"{project.name}_default"
    project.compose("up", "--detach", DURATION=50)
    project.reach(0.3)
    docker("network", "disconnect", network, project.container(agent))
    time.sleep(LENGTH_OF_THE_CUT)
    docker("network", "connect", network, project.container(agent))
    project.reach(3)
    docker("restart", project.container("broker"))
    assert not (project.folders()[0] / "summary.json").exists()
    assert "keeps its briefs" in docker("start", "--attach", project.container("setup")).stdout
    assert_close(project.finish().x, consensim.run("nonconvex", engine="batch", duration=50).x, 1e-9)


def test_under_realtime_a_restart_and_a_link_change_take_effect_and_agent_1_sees_only_its_own(project):
    project.compose("up", "--detach", CLOCK="realtime", ALGORITHM="robust", SPEED=4, STEP=0.04, DURATION=130)
    project.reach(1)
    project.compose("restart", "agent3")
    change = cli_json("link", "2 -> 5", "--run", project.folder / "runs", "--delay", "200 ms")
    seen = json.loads(docker("exec", project.container("agent1"), "python", "-c", LOOK_AROUND).stdout)
    result = project.finish()
    assert_close(result.x[-1], [OPTIMUM] * 5, 1e-4)
    assert (final(result.summary, "restarts").tolist(), result.summary["link_changes"]) == ([0, 0, 1, 0, 0], [change])
    ages = {(link["source"], link["target"]): link["mean_age"] for link in result.summary["links"]}
    delayed_seconds = 130 - change["time"] - 0.2  # a busy machine adds to every link's age, and can take nothing off
    assert ages["2", "5"] >= 0.2 * delayed_seconds / 130

    assert (list(seen["files"]), seen["topics"]) == (["/brief/config.json"], ["state/3", "state/5"])
    config = json.loads(seen["files"]["/brief/config.json"])
    assert (config["agent"]["id"], config["access"]["username"]) == ("1", "agent-1")


@BOTH
def test_stop_keeps_the_samples(project):
    project.compose("up", "--detach", DURATION=3000)
    project.reach(0.3)
    project.compose("stop")
    result = project.finish(130)
    assert (result.status, result.times[-1] >= 0.3) == ("interrupted", True)
    assert "interrupted: " in project.compose("logs", "recorder")


def test_an_agent_that_is_stopped_says_farewell(project):
    project.compose("up", "--detach", DURATION=3000)
    project.reach(0.3)
    docker("stop", project.container("agent4"))
    assert "Agent 4 was stopped" in project.finish(1).message


def test_the_recorder_survives_a_mount_that_refuses_chown_and_expect_sets_the_exit_status(project, request):
    file = project.folder / "docker-compose.yml"
    text = file.read_text()
    request.addfinalizer(lambda: file.write_text(text))
    file.write_text(text.replace("CHOWN, DAC_OVERRIDE, KILL", "DAC_OVERRIDE, KILL"))
    give(project.folder / "runs", 1234)
    output = project.run(SCRIPT, status=3, DURATION=1, EXPECT="converged")
    assert "could not be given to the user" in output
    assert "Expected converged, but 1 run ended unsettled" in output
    assert consensim.load_results(project.folders()[0]).summary["steps"] == 100


@pytest.mark.parametrize(
    ("project", "runs", "refused"),
    [(1, [], True), (2, ["edited"], False)],
    indirect=["project"],
    ids=["compose 1 refuses", "compose 2 builds again"],
)
def test_old_code_never_runs_after_an_edit(project, runs, refused, request):
    file = project.folder / "scenarios/bundled/nonconvex.toml"
    text = file.read_text()
    request.addfinalizer(lambda: file.write_text(text))
    file.write_text(text.replace('name = "nonconvex"', 'name = "edited"'))
    project.compose("up", status=None, DURATION=0.1)
    names = [folder.name.split("-")[0] for folder in project.folders()]
    assert names == runs
    assert ("nonconvex.toml changed. Run `up` with --build" in project.compose("logs", "setup")) == refused


def test_a_generated_project_of_seven_agents_with_data_runs_from_an_installed_wheel(projects):
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-index", "--no-build-isolation"]
    subprocess.run([*pip, "--target", "installed", ROOT], check=True)  # pip builds the wheel, and installs that
    rows = np.random.default_rng(0).normal(size=(21, 3))
    np.savetxt("rows.csv", rows[:-1], delimiter=",", header="a,b,y", comments="")
    np.savetxt("later.csv", [[1, 4, *rows[-1]]], delimiter=",", header="time,agent,a,b,y", comments="")
    ids = ["${HOME}", "a/b #1", *"34567"]
    cost = {"kind": "least-squares", "data": "rows.csv", "target": "y"}
    links = [(one, other) for one in ids for other in ids if one != other]
    sets = {"3": "s1 + s2 == 1", "7": "s1^2 + 2 * s2^2 <= 50"}
    scenario = consensim.Scenario(links, cost, constraints=sets, algorithm="newton", delay=0.05, until_settled=True)
    scenario = scenario.replace(readings="later.csv", require={"holds": "optimality_error <= 1e-3", "from": 1})
    scenario.save("input/s.toml")

    def write(*arguments):
        command = [sys.executable, "-P", "-m", "consensim", "compose", *arguments, "--out", "project", "--force"]
        subprocess.run(command, check=True, env=os.environ | {"PYTHONPATH": "installed"})

    # A smaller project came first in this folder, and its plugin diverges.
    write(
        "starter", "--plugin", ROOT / "docs/examples/my_plugin.py", "--algorithm=descent", "--set=algorithm.alpha=1e3"
    )
    project = projects("project", 1)
    project.compose("build")
    assert "diverged: " in project.run(SCRIPT, status=1)
    project.clear()
    write("input/s.toml")
    shutil.rmtree("input")
    project.compose("up")  # on the old images, and new ones for the further agents
    result = project.finish(3)
    assert (result.status, result.summary["requirements"][0]["first_breach"]) == ("violated", 1)
    (first,), *_ = np.linalg.lstsq(rows[:, :1] - rows[:, 1:2], rows[:, 2] - rows[:, 1])  # with s2 = 1 − s1
    assert_close(result.x[-1], [[first, 1 - first]] * 7, 1e-4)
    assert sorted(result.agents) == sorted(ids)
    assert docker("run", "--rm", f"{project.name}_agent1", "find", "/src", "-name", "rows.csv").stdout == ""


def test_the_stand_in_finds_every_requirement_with_no_network(projects):
    install = ("python", "-m", "pip", "install", "--dry-run", "hatchling", "aiomqtt", "amqtt", "scipy")
    assert "Would install" in docker("run", "--rm", "--network=none", PYTHON_IMAGE, *install).stdout
