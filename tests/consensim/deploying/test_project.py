"""Compose projects as files. tests/containers runs them."""

from pathlib import Path

import yaml
from support.commands import cli_json, consensim_cli
from support.expected import ROOT


def test_the_root_project_is_what_the_command_writes():
    cli_json("compose", "nonconvex", "--out", "project")
    for name in ("docker-compose.yml", "Dockerfile", ".dockerignore", "compose.sh"):
        assert Path("project", name).read_text() == (ROOT / name).read_text()
    again = consensim_cli("compose", "nonconvex", "--out", "project")
    assert (again.returncode, "--force" in again.stderr) == (2, True)


def test_each_agent_gets_its_own_volume_alone_and_no_port_is_published():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    agents = [f"agent{number}" for number in range(1, 6)]
    assert set(services) == {"setup", "broker", "recorder", *agents}
    assert [services[name]["volumes"] for name in agents] == [[f"{name}:/brief:ro"] for name in agents]
    assert not any("ports" in service for service in services.values())
