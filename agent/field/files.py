"""What `consensim deploy` gives to each node, and to the observer. These files are stored data, and hold no code."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import msgspec

from agent.costs.intake import Intake
from agent.errors import InputError
from agent.files import checksum_of
from agent.mqtt.access import Access
from agent.spec import AgentSpec, Brief, RunSpec

FORMAT = 1
OBSERVER_FILE = "observer.json"
LARGEST_FILE = 2**30  # bytes
KEPT_OF_A_LINK = ("source", "weight", "is_addressed", "metropolis")  # the rest is for simulated faults


@dataclass(frozen=True, kw_only=True)
class NodeFile:
    """All that one node knows."""

    deployment: str  # its name in the topics
    access: Access
    spec: RunSpec
    agent: AgentSpec
    intake: Intake
    blow_up_limit: float
    shares_readings: bool
    plugins: Mapping[str, str] = field(default_factory=dict)  # the name of each one's file, by the digest of its text

    @property
    def brief(self) -> Brief:
        return Brief(self.spec, (self.agent,))


@dataclass(frozen=True, kw_only=True)
class ObserverFile:
    """What `watch` knows: the digraph, but no cost."""

    deployment: str
    access: Access
    algorithm: str
    sending_seconds: float  # from one frame to the next: the step, or any heartbeat
    coordinates: tuple[str, ...]
    in_neighbours: Mapping[str, tuple[str, ...]]  # by node
    intakes: Mapping[str, Intake]  # likewise. It is empty unless the readings are shared.


File = TypeVar("File", NodeFile, ObserverFile)
KINDS = {NodeFile: "node", ObserverFile: "observer"}


def write_file(file: NodeFile | ObserverFile) -> bytes:
    content = msgspec.to_builtins(file, enc_hook=lambda array: array.tolist())
    if isinstance(file, NodeFile):
        content["agent"]["links"] = [{key: link[key] for key in KEPT_OF_A_LINK} for link in content["agent"]["links"]]
    heading = {"format": FORMAT, "kind": KINDS[type(file)], "checksum": checksum_of(content)}
    return json.dumps(heading | content).encode() + b"\n"


def read_file(path: Path, kind: type[File]) -> File:
    """Raises an InputError unless it is a sound file of that kind."""
    what = f"{KINDS[kind]}'s file"
    try:
        if path.stat().st_size > LARGEST_FILE:
            raise ValueError("it is too large")
        content = json.loads(path.read_bytes())
        if (version := content.pop("format")) > FORMAT:
            raise InputError(
                f"{path}: it is in format {version}, newer than this release reads ({FORMAT}). Upgrade consensim."
            )
        if content.pop("kind") != KINDS[kind]:
            raise InputError(
                f"{path}: this is not the {what}. A node has one in nodes/, and the observer has {OBSERVER_FILE}."
            )
        if content.pop("checksum") != checksum_of(content):
            raise ValueError("its content has changed")
        return msgspec.convert(content, kind)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the {what}, as `consensim deploy` wrote it.") from None
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise InputError(
            f"{path}: this is no {what}, or it is damaged or edited. Copy it from the deployment again."
        ) from None
