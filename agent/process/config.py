"""What an agent process is started with: its brief, and how to reach the run."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal, Self

from agent.brief import Brief
from agent.cohort import BLOW_UP_LIMIT
from agent.mqtt.access import Access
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
    brief: Brief
    access: Access
    timing: Timing
    code: tuple[Origin, ...] = ()
    blow_up_limit: float = BLOW_UP_LIMIT  # when to end the run; the algorithm never sees it
    is_external: bool = False  # the user's program computes its states
    ticket: str | None = None  # of an agent that was invited, and starts elsewhere

    def to_json(self) -> str:
        return json.dumps(asdict(self), default=lambda rows: rows.tolist())

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        fields: Mapping[str, Any] = json.loads(text)
        return cls(
            fields["run"],
            Brief.from_json(fields["brief"]),
            Access(**fields["access"]),
            Timing(**fields["timing"]),
            tuple(Origin(**origin) for origin in fields["code"]),
            fields["blow_up_limit"],
            fields["is_external"],
            fields["ticket"],
        )
