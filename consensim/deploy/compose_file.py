"""docker-compose.yml and the Dockerfile, for a number of agents."""

from collections.abc import Sequence
from typing import Any

import yaml

MOSQUITTO_IMAGE = "eclipse-mosquitto:2.0.22"
VARIABLES = ("DELAY", "JITTER", "LOSS", "ALGORITHM", "CLOCK", "SPEED", "STEP", "DURATION", "SEED")

_HEADER = f"""\
# Written by `consensim compose`.
#
#   docker compose up
#   DELAY=0.2 ALGORITHM=robust docker compose up
#   docker compose up --build --abort-on-container-failure --exit-code-from recorder
#
# The last form ends with the run's status, and needs Compose 2.27.
# Variables: {", ".join(VARIABLES)}.
# Results go to ./runs. If your user id is not 1000: export HOST_UID=$(id -u) HOST_GID=$(id -g)
"""


def agent_services(count: int) -> list[str]:
    """Named by position, since an id may be any text."""
    return [f"agent{position}" for position in range(1, count + 1)]


def compose_file(ids: Sequence[str], bundled: str | None, plugins: Sequence[str]) -> str:
    """Without the name of a `bundled` scenario, the set-up reads ./scenario."""
    agents = agent_services(len(ids))
    arguments = [bundled or "/scenario/scenario.toml", "--out", "/out", "--listen", "0.0.0.0", "--host", "broker"]
    arguments += [part for plugin in plugins for part in ("--plugin", _literal(f"/scenario/{plugin}"))]
    services = {
        "setup": _ours(
            ["consensim.deploy.prepare", *arguments, "--port", "1883"],
            [f"{name}:/out/{name}" for name in ("broker", "recorder", "status", *agents)]
            + ["./scenario:/scenario:ro"] * (bundled is None),
            environment={name: f"${{{name}:-}}" for name in VARIABLES},
            network_mode="none",
        ),
        "broker": {
            "image": MOSQUITTO_IMAGE,
            **_confined(),
            "command": [
                "sh",
                "-c",
                "until [ -f /wiring/serve.sh ]; do sleep 1; done; exec sh /wiring/serve.sh /status",
            ],
            "environment": {"XDG_CONFIG_HOME": "/wiring"},
            "volumes": ["broker:/wiring:ro", "status:/status:ro"],
            "healthcheck": {
                "test": ["CMD", "mosquitto_pub", "-h", "127.0.0.1", "-t", "health", "-n"],
                **{"interval": "1s", "timeout": "3s", "retries": 30},
            },
            "depends_on": {"setup": {"condition": "service_completed_successfully"}},
        },
        "recorder": _ours(
            ["consensim.deploy.record", "/brief", "/status", "/runs"],
            ["recorder:/brief", "status:/status", "./runs:/runs"],
            depends_on={"broker": {"condition": "service_healthy"}},
        ),
    }
    for service, name in zip(agents, ids, strict=True):
        services[service] = _ours(
            ["agent", "/brief/ticket.json"],
            [f"{service}:/brief:ro"],
            labels={"consensim.agent": _literal(name)},
            depends_on={"broker": {"condition": "service_healthy"}},
        )
    volumes: dict[str, Any] = {name: {} for name in ("broker", "recorder", "status", *agents)}
    document = {"services": services, "volumes": volumes}
    return _HEADER + yaml.safe_dump(document, sort_keys=False, default_flow_style=None, allow_unicode=True, width=200)


def dockerfile(count: int) -> str:
    return f"""\
FROM python:3.11-slim
ENV PYTHONUNBUFFERED=1 OPENBLAS_NUM_THREADS=1 HOME=/tmp
WORKDIR /src
COPY . .
RUN python -m pip install --no-cache-dir .
# A new volume takes its mode from the folder that it is first mounted on. Any user id must be able to write.
RUN mkdir -p /out && cd /out && mkdir -m 777 broker recorder status $(seq -f agent%g {count})
WORKDIR /tmp
USER 1000:1000
CMD ["consensim", "--help"]
"""


def _ours(module: list[str], volumes: list[str], **more: Any) -> dict[str, Any]:
    # No `image`: compose would first try to pull that name from a registry.
    return {"build": ".", **_confined(), "command": ["python", "-P", "-m", *module], "volumes": volumes, **more}


def _confined() -> dict[str, Any]:
    """One user for all, who owns the results on the host. `init` passes signals on and reaps children."""
    return {"user": "${HOST_UID:-1000}:${HOST_GID:-1000}", "init": True, "cap_drop": ["ALL"]}


def _literal(text: str) -> str:
    return text.replace("$", "$$")
