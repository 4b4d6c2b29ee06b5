"""Topics, and the messages between the agents and the recorder.

Each message states how things stand, and is repeated, so a lost one does no harm. None carries
any agent's state to another agent.
"""

import json
from dataclasses import dataclass, field
from typing import Any, Literal
from urllib.parse import quote

# Under lockstep nobody runs further than this ahead of the slowest agent, which bounds every queue.
MAX_LEAD = 16_384
FAREWELL = b"gone"  # an agent's last will


def slug(agent: str) -> str:
    """The id as one topic level, or as a user name: no wildcard, slash, space or colon is left."""
    return quote(agent, safe="")


@dataclass(frozen=True)
class Topics:
    run: str

    def state(self, agent: str) -> str:
        return f"consensim/{self.run}/state/{slug(agent)}"

    def report(self, agent: str) -> str:
        return f"consensim/{self.run}/report/{slug(agent)}"

    def order(self, agent: str) -> str:
        return f"consensim/{self.run}/control/{slug(agent)}"

    @property
    def control(self) -> str:
        return f"consensim/{self.run}/control"


@dataclass
class Control:
    """From the recorder to all. In `greet` all have subscribed, and frame 0 may go out."""

    phase: Literal["gather", "greet", "run", "stop"] = "gather"
    elapsed: float = 0.0  # wall seconds since step 0
    last_step: int = 0
    horizon: int = 0  # lockstep agents go no further for now
    keep_from: int = 0  # older frames will not be asked for again


@dataclass
class Order:
    """From the recorder to one agent."""

    resend_frames_from: int | None = None
    resend_samples_from: int | None = None
    changes: list[tuple[str, int, dict[str, Any]]] | None = None  # source, step, settings: all so far


@dataclass
class Report:
    """From an agent to the recorder."""

    pid: int
    life: str  # differs each time the process starts
    phase: Literal["ready", "primed", "running", "done", "left"]
    step: int
    last_step: int
    first_sample: int  # how many samples came before these
    more_samples: bool
    samples: list[tuple[int, list[float]]]
    tallies: list[list[int]]
    frames_sent: int
    dropped: dict[str, int]
    waiting: list[tuple[str, int]] = field(default_factory=list)  # source, frame
    changes: int = 0
    lag: float = 0.0
    diverged_at: int | None = None
    error: str | None = None


def to_json(message: Control | Order | Report) -> bytes:
    return json.dumps(vars(message), separators=(",", ":")).encode()
