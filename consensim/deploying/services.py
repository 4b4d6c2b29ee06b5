"""What keeps a deployment's nodes running: a systemd unit for each device, or a compose file for one machine."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from consensim.deploying.compose_file import BROKER_IMAGE, PYTHON_IMAGE, as_yaml, literal

UNIT = "consensim-node.service"
IMAGE_FOLDER = "image"
BROKER_SERVICE = "broker"
LOG_LIMITS = {"driver": "json-file", "options": {"max-size": "1m", "max-file": "3"}}

_UNIT = """\
# Written by `consensim deploy`. Put the device's own file at /etc/consensim/node.json, and any plugins beside it.
# Copy this unit to /etc/systemd/system/, and then: systemctl enable --now consensim-node
[Unit]
Description=A node of a consensim deployment
After=network.target
StartLimitIntervalSec=0

[Service]
Environment=PATH=/opt/consensim/bin:/usr/local/bin:/usr/bin:/bin
{credentials}
ExecStart=/usr/bin/env consensim node {arguments}
DynamicUser=yes
Restart=always
RestartSec=1
# A damaged file, a refused login or a second node with this id needs a person.
RestartPreventExitStatus=2

[Install]
WantedBy=multi-user.target
"""
_HEADER = """\
# Written by `consensim deploy`. It runs the broker and all the nodes on this machine: docker compose up --build
# PYTHON_IMAGE and BROKER_IMAGE choose the base images. OWNER is the user:group that owns this folder.
"""


class Wiring(NamedTuple):
    """How the containers reach their broker."""

    url: str
    alias: str | None  # a further name for it
    published: str  # its port, as compose spells that
    configuration: str


def unit_file(plugins: Sequence[str]) -> str:
    """The service has a user of its own, to which systemd hands copies of the files that only root can read."""
    credentials = [f"LoadCredential={name}:/etc/consensim/{name}" for name in ("node.json", *plugins)]
    copies = "${CREDENTIALS_DIRECTORY}"
    arguments = [f"{copies}/node.json", *(f"--plugin {copies}/{name}" for name in plugins)]
    return _UNIT.format(credentials="\n".join(credentials), arguments=" ".join(arguments))


def compose_file(node_files: Mapping[str, str], plugins: Mapping[str, Sequence[str]], wiring: Wiring) -> str:
    """Each node's file and its `plugins` are given by its id. Its container gets those, and no other."""
    owner = f"{os.getuid()}:{os.getgid()}" if hasattr(os, "getuid") else "0:0"
    lasting = {
        "user": f"${{OWNER:-{owner}}}",
        "init": True,
        "cap_drop": ["ALL"],
        "restart": "unless-stopped",
        "logging": LOG_LIMITS,
    }
    services: dict[str, Any] = {
        BROKER_SERVICE: {
            "image": f"${{BROKER_IMAGE:-{BROKER_IMAGE}}}",
            **lasting,
            "working_dir": "/wiring",
            "entrypoint": ["mosquitto", "-c", wiring.configuration],
            "volumes": ["./broker:/wiring:ro"],
            "ports": [wiring.published],
            "networks": {"default": {"aliases": [wiring.alias] if wiring.alias else []}},
        }
    }
    for position, (name, file) in enumerate(node_files.items(), start=1):
        own = [f"/plugins/{plugin}" for plugin in plugins[name]]
        services[f"node{position}"] = {
            "build": {"context": IMAGE_FOLDER, "args": {"PYTHON_IMAGE": f"${{PYTHON_IMAGE:-{PYTHON_IMAGE}}}"}},
            "pull_policy": "build",
            **lasting,
            "command": [
                "consensim",
                "node",
                "/node.json",
                "--broker",
                wiring.url,
                *(f"--plugin={path}" for path in own),
            ],
            "volumes": [f"./{file}:/node.json:ro", *(f".{path}:{path}:ro" for path in own)],
            "labels": {"consensim.agent": literal(name)},
        }
    return _HEADER + as_yaml({"services": services})
