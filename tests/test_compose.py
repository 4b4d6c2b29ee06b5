"""Compose projects. No container runs here unless there is a Docker engine: see the last test."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from support.commands import cli_json, consensim_cli, time_reached, wait_for
from support.expected import NONCONVEX, OPTIMUM, ROOT, assert_close, final
from support.services import Services, compose_config

import consensim

ROOT_FILES = ("docker-compose.yml", "Dockerfile", ".dockerignore")
AGENTS = [f"agent{number}" for number in range(1, 6)]


@pytest.fixture
def services():
    Path("clone").mkdir()
    shutil.copy(ROOT / "docker-compose.yml", "clone")
    with Services("clone", "scratch") as services:
        yield services


def results(project):
    return [consensim.load_results(path) for path in sorted(Path(project, "runs").glob("*-*"))]


def test_the_root_project_is_what_the_command_writes():
    cli_json("compose", "nonconvex", "--out", "project")
    for name in ROOT_FILES:
        assert Path("project", name).read_text() == (ROOT / name).read_text()


def test_each_agent_gets_its_own_volume_alone_and_no_port_is_published():
    config = compose_config(ROOT)["services"]
    assert set(config) == {"setup", "broker", "recorder", *AGENTS}
    assert config["broker"]["image"].startswith("eclipse-mosquitto:2.0.")
    for name in AGENTS:
        assert [(mount["source"], mount["read_only"]) for mount in config[name]["volumes"]] == [(name, True)]
    for name, service in config.items():
        assert ("ports" in service, "image" in service, service["user"]) == (False, name == "broker", "1000:1000")


def test_the_services_agree_without_delay_and_again_with_it_in_any_order(services):
    services.up()
    assert set(services.statuses().values()) == {0}
    assert "converged: All 5 agents" in services.log("recorder")
    tickets = [json.loads((services.root(name) / "brief/ticket.json").read_text()) for name in AGENTS]
    assert [ticket["brief"]["id"] for ticket in tickets] == list("12345")
    assert len({ticket["access"]["password"] for ticket in tickets}) == 5

    # The set-up comes last, so the others first meet the files of the run before.
    services.configure(DELAY="0.2", DURATION="100")
    for name in (*AGENTS, "recorder", "broker"):
        services.start(name)
    wait_for(lambda: services.processes["broker"].children())
    services.start("setup")
    assert set(services.statuses().values()) == {0}

    first, second = results("clone")
    assert (first.status, second.status) == ("converged", "biased")
    assert_close(final(first.summary, "x"), [OPTIMUM] * 5, 1e-6)
    assert_close(final(second.summary, "x"), [NONCONVEX["euler_step_0_01"][1]["limit"]] * 5, 1e-6)


def test_an_agent_is_restarted_and_a_link_changed_under_realtime(services):
    services.up(CLOCK="realtime", ALGORITHM="robust", SPEED="6", STEP="0.04", DURATION="90", LOSS="10%")
    wait_for(lambda: any(time_reached(path) > 1 for path in Path("clone/runs").iterdir()))
    services.processes["agent3"].terminate()
    assert services.processes["agent3"].wait(10) == 0
    services.start("agent3")
    change = consensim.change_link("2 -> 5", "clone/runs", delay=0.2)
    assert set(services.statuses().values()) == {0}
    (result,) = results("clone")
    assert_close(final(result.summary, "x"), [OPTIMUM] * 5, 1e-4)
    assert (result.summary["agents"]["3"]["restarts"], result.summary["link_changes"]) == (1, [change])


def test_any_scenario_deploys_with_its_data_and_plugin_and_the_recorder_has_its_status():
    ids = ["${HOME}", "a/b #1", "no"]
    plugin, cost = ROOT / "docs/examples/my_plugin.py", {"kind": "least-squares", "data": [[9]] * 3, "target": [1] * 3}
    consensim.Scenario(list(zip(ids, ids[1:] + ids[:1], strict=True)), cost).save("s.toml")
    options = ("--plugin", plugin, "--algorithm", "descent", "--set", "algorithm.alpha=100")
    assert list(cli_json("compose", "s.toml", *options, "--out", "project")["services"]) == ids
    assert consensim_cli("compose", "s.toml", "--out", "project").returncode == 2
    shutil.rmtree("data")
    with Services("project", "scratch") as services:
        services.up()
        assert {name for name, status in services.statuses().items() if status} == {"recorder"}
    labels = [services.config[name]["labels"]["consensim.agent"] for name in AGENTS[:3]]
    assert labels == ["$${HOME}", *ids[1:]]  # as `config` prints a dollar that is plain text
    assert [(result.status, result.agents) for result in results("project")] == [("diverged", ids)]


def test_docker_compose_up():
    if not shutil.which("docker") or subprocess.run(["docker", "info"], capture_output=True).returncode:
        pytest.skip("there is no Docker engine, so no container was run")
    cli_json("compose", "nonconvex", "--out", "project")
    compose = ["docker", "compose", "--project-directory", "project", "--project-name", f"consensim-test-{os.getpid()}"]
    environment = os.environ | {"HOST_UID": str(os.getuid()), "HOST_GID": str(os.getgid())}
    try:
        up = ["up", "--build", "--abort-on-container-failure", "--exit-code-from", "recorder"]
        subprocess.run([*compose, *up], env=environment, check=True, timeout=480)
    finally:
        subprocess.run([*compose, "down", "--volumes", "--rmi", "local"], env=environment)
    assert_close(final(results("project")[0].summary, "x"), [OPTIMUM] * 5, 1e-6)
