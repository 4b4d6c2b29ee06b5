"""What an agent process is started with: its brief, and how to reach the run."""

import json
from dataclasses import dataclass
from typing import Literal, Self

import msgspec

from agent.mqtt.access import Access
from agent.spec import AgentSpec, Brief, RunSpec
from agent.step import BLOW_UP_LIMIT
from agent.usercode import Origin


@dataclass(frozen=True)
class Timing:
    clock: Literal["lockstep", "realtime"] = "lockstep"
    speed: float = 1.0
    timeout: float = 30.0  # wall seconds that any wait may last

    @property
    def start_timeout(self) -> float:
        """Processes and containers can be slow to come up."""
        return 4 * self.timeout + 20


@dataclass(frozen=True)
class AgentConfig:
    run: str
    spec: RunSpec
    agent: AgentSpec
    access: Access
    timing: Timing
    code: tuple[Origin, ...] = ()
    blow_up_limit: float = BLOW_UP_LIMIT  # when to end the run; the algorithm never sees it
    is_external: bool = False  # the user's program computes its states
    ticket: str | None = None  # of an agent that was invited, and starts elsewhere

    @property
    def brief(self) -> Brief:
        return Brief(self.spec, (self.agent,))

    def to_json(self) -> str:
        """By the standard library, which keeps the infinite bounds and patience that strict JSON has no word for."""
        return json.dumps(msgspec.to_builtins(self, enc_hook=lambda array: array.tolist()))

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Raises a ValueError if the text is not such a config."""
        return msgspec.convert(json.loads(text), cls)
