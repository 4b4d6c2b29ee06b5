"""docker-compose.yml, for a number of agents. Compose 1.29 and 2 read it alike."""

from collections.abc import Sequence
from typing import Any

import yaml

from agent.links.effects import OPTION_SETTINGS

PYTHON_IMAGE = "docker.io/library/python:3.11-slim"
BROKER_IMAGE = "docker.io/library/eclipse-mosquitto:2.0.22"
_LINK_VARIABLES = [name.upper() for name in OPTION_SETTINGS if name != "trace"]  # its file would not be in the image
VARIABLES = (
    *_LINK_VARIABLES, "ALGORITHM", "CLOCK", "SPEED", "STEP", "DURATION", "SEED", "TIMEOUT", "EXPECT",
)  # fmt: skip
PACKAGES = ("agent", "broker", "scenarios", "consensim")
PROGRAM = ("pyproject.toml", *PACKAGES)  # what the image is built from
AGENT_USER = 1000
BROKER_USER = 1883

_HEADER = f"""\
# Written by `consensim compose`. Results go to ./runs.
#
#   docker compose up
#   DELAY=0.2 ALGORITHM=robust docker compose up
#   ./compose.sh      for scripts: it cleans up, and exits with the run's status
#
# Variables: {", ".join(VARIABLES)}.
# PYTHON_IMAGE and BROKER_IMAGE choose the base images.
"""


def agent_services(count: int) -> list[str]:
    """Named by position, since an id may be any text."""
    return [f"agent{position}" for position in range(1, count + 1)]


def compose_file(ids: Sequence[str], bundled: str | None, plugins: Sequence[str]) -> str:
    """Without the name of a `bundled` scenario, the set-up reads ./scenario."""
    agents = agent_services(len(ids))
    volumes = ["broker", "recording", "status", *agents]
    healthy = {"broker": {"condition": "service_healthy"}}
    services = {"setup": _setup(volumes, bundled, plugins), "broker": _broker()}
    for service, name in zip(agents, ids, strict=True):
        services[service] = _ours(
            ["agent", "/brief/config.json"],
            [f"{service}:/brief:ro"],
            AGENT_USER,
            labels={"consensim.agent": literal(name)},
            depends_on=dict(healthy),
        )
    services["recorder"] = _ours(
        ["consensim.deploying.record", "/brief", "/status", "/runs", "/project-file"],
        ["recording:/brief", "status:/status", "./runs:/runs", "./Dockerfile:/project-file:ro"],
        0,  # until it has made the results folder; then it becomes that folder's owner
        cap_add=["CHOWN", "DAC_OVERRIDE", "KILL", "SETGID", "SETUID"],  # KILL lets init signal it after that
        stop_grace_period="2m",
        # So that `stop` reaches it first, and it ends the run in order.
        depends_on=healthy | {service: {"condition": "service_started"} for service in agents},
    )
    document = {"services": services, "volumes": {name: {} for name in volumes}}
    return _HEADER + as_yaml(document)


def as_yaml(document: dict[str, Any]) -> str:
    return yaml.dump(
        document, Dumper=_WithoutAliases, sort_keys=False, default_flow_style=None, allow_unicode=True, width=200
    )


class _WithoutAliases(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


def _setup(volumes: list[str], bundled: str | None, plugins: Sequence[str]) -> dict[str, Any]:
    arguments = [bundled or "/scenario/scenario.toml"]
    arguments += [part for plugin in plugins for part in ("--plugin", literal(f"/scenario/{plugin}"))]
    mounts = [f"{name}:/out/{name}" for name in volumes] + [f"./{name}:/project/{name}:ro" for name in PROGRAM]
    if bundled is None:
        mounts.append("./scenario:/scenario:ro")
    return _ours(
        ["consensim.deploying.prepare", *arguments],
        mounts,
        0,  # it hands each volume's files to that service's user
        cap_add=["CHOWN", "DAC_OVERRIDE"],
        environment={name: f"${{{name}:-}}" for name in VARIABLES},
        network_mode="none",
    )


def _broker() -> dict[str, Any]:
    return {
        "image": f"${{BROKER_IMAGE:-{BROKER_IMAGE}}}",
        **_confined(BROKER_USER),
        "command": ["sh", "-c", "until [ -f /wiring/serve.sh ]; do sleep 1; done; exec sh /wiring/serve.sh /status"],
        "environment": {"XDG_CONFIG_HOME": "/wiring"},
        "volumes": ["broker:/wiring:ro", "status:/status:ro"],
        "healthcheck": {
            "test": ["CMD", "mosquitto_pub", "-h", "127.0.0.1", "-t", "health", "-n"],
            **{"interval": "2s", "timeout": "5s", "retries": 30},
        },
        "depends_on": {"setup": {"condition": "service_completed_successfully"}},
    }


def _ours(module: list[str], volumes: list[str], user: int, **more: Any) -> dict[str, Any]:
    # No `image`: compose would first try to pull that name from a registry.
    return {
        "build": {"context": ".", "args": {"PYTHON_IMAGE": f"${{PYTHON_IMAGE:-{PYTHON_IMAGE}}}"}},
        "pull_policy": "build",
        **_confined(user),
        "command": ["python", "-P", "-m", *module],
        "volumes": volumes,
        **more,
    }


def _confined(user: int) -> dict[str, Any]:
    """`init` passes signals on and reaps children."""
    return {"user": f"{user}:{user}", "init": True, "cap_drop": ["ALL"]}


def literal(text: str) -> str:
    return text.replace("$", "$$")
