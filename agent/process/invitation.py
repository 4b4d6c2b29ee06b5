"""What another machine needs to run one agent: that agent's own brief, and how to reach the run. It holds no code."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

from agent.errors import InputError
from agent.files import checksum_of, digest_of_text
from agent.process.config import AgentConfig
from agent.usercode import require_plugins

FINISHED = json.dumps({"finished": True})  # what takes an invitation's place after its run


@cache
def release() -> str:
    """A digest of the agents' code, since two checkouts may differ and have the same version number."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix)
    return digest_of_text("".join(file.read_text("utf-8") for file in files))


def write_invitation(config: AgentConfig) -> str:
    plugins = {digest_of_text(origin.text): Path(origin.path).name for origin in config.code}
    fields = json.loads(replace(config, code=()).to_json())
    return json.dumps({"release": release(), "plugins": plugins, "config": fields, "checksum": checksum_of(fields)})


def read_invitation(content: bytes) -> AgentConfig:
    """The plugins that the user has loaded must be the very ones that the host runs."""
    try:
        invitation = json.loads(content)
        if invitation.get("finished"):
            raise InputError("its run has finished. Ask its host for a new invitation.")
        if invitation["release"] != release():
            raise InputError("it comes from another release of consensim. Install the same one on both machines.")
        if invitation["checksum"] != checksum_of(invitation["config"]):
            raise ValueError("its content has changed")
        config = AgentConfig.from_json(json.dumps(invitation["config"]))
        plugins = dict(invitation["plugins"])
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise InputError("this is no invitation, or it is damaged. Copy it from the host again.") from None
    require_plugins(plugins)
    return replace(config, code=())
