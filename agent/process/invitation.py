"""What another machine needs to run one agent: that agent's own brief, and how to reach the run. It holds no code."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from pathlib import Path

from agent.errors import InputError
from agent.process.config import AgentConfig
from agent.usercode import Origin

FINISHED = json.dumps({"finished": True})  # what takes an invitation's place after its run


@cache
def release() -> str:
    """A digest of the agents' code, since two checkouts may differ and have the same version number."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix)
    return _digest("".join(file.read_text("utf-8") for file in files))


def write_invitation(config: AgentConfig) -> str:
    plugins = {_digest(origin.text): Path(origin.path).name for origin in config.code}
    fields = json.loads(replace(config, code=()).to_json())
    return json.dumps({"release": release(), "plugins": plugins, "config": fields, "checksum": _checksum(fields)})


def read_invitation(content: bytes, loaded: Iterable[Origin]) -> AgentConfig:
    """`loaded` are the plugins that the user has named. They must be the very ones that the host runs."""
    try:
        invitation = json.loads(content)
        if invitation.get("finished"):
            raise InputError("its run has finished. Ask its host for a new invitation.")
        if invitation["release"] != release():
            raise InputError("it comes from another release of consensim. Install the same one on both machines.")
        if invitation["checksum"] != _checksum(invitation["config"]):
            raise ValueError("its content has changed")
        config = AgentConfig.from_json(json.dumps(invitation["config"]))
        plugins = dict(invitation["plugins"])
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise InputError("this is no invitation, or it is damaged. Copy it from the host again.") from None
    digests = {_digest(origin.text) for origin in loaded}
    for digest, name in plugins.items():
        if digest not in digests:
            raise InputError(
                f"its agent needs the plugin {name!r}, exactly as the host has it. Give that with --plugin."
            )
    return replace(config, code=())


def _checksum(fields: object) -> str:
    """Damage that leaves valid JSON would otherwise show only as wrong numbers, or as an error in mid-run."""
    return _digest(json.dumps(fields, sort_keys=True))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
