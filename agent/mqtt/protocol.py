"""Topics, and the messages between the agents and the recorder.

Each message holds its sender's whole status, and is sent again and again, so losing one does no harm. None of them
carries an agent's state to another agent.
"""

import json
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias
from urllib.parse import quote

from agent.links.ages import AgeRecord
from agent.links.effects import BUILT_IN_SETTINGS
from agent.links.timing import FOREVER
from agent.ranges import Range

# Under lockstep nobody runs further than this ahead of the slowest agent, which bounds every queue.
MAX_LEAD = 16_384
LONGEST_RUN_SECONDS = 1e12
# On the wall clock, a program that is silent for this long, and for this many steps, may have lost its memory.
GONE_SECONDS = 1.0
GONE_STEPS = 10
FAREWELL = b"gone"  # an agent's last will

LinkChange: TypeAlias = tuple[str, int, dict[str, Any]]  # source, step, settings
Intervention: TypeAlias = tuple[int, str]  # its step, and one of the ACTIONS
ACTIONS = ("start again", "crash", "return")


class BadMessage(Exception):
    """Not what the recorder sends."""


def slug(agent: str) -> str:
    """The id as one topic level, or as a user name: no wildcard, slash, space or colon is left.

    Nor is a dot, which RabbitMQ would turn into a slash.
    """
    return quote(agent, safe="").replace(".", "%2E")


@dataclass(frozen=True)
class Topics:
    run: str

    def state(self, agent: str) -> str:
        return f"consensim/{self.run}/state/{slug(agent)}"

    def status(self, agent: str) -> str:
        return f"consensim/{self.run}/report/{slug(agent)}"

    def command(self, agent: str) -> str:
        return f"consensim/{self.run}/control/{slug(agent)}"

    def ask(self, agent: str) -> str:
        return f"consensim/{self.run}/device/{slug(agent)}/ask"

    def answer(self, agent: str) -> str:
        return f"consensim/{self.run}/device/{slug(agent)}/answer"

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
class Command:
    """From the recorder to one agent."""

    resend_frames_from: int | None = None
    resend_samples_from: int | None = None
    changes: list[LinkChange] | None = None  # all so far
    interventions: list[Intervention] = field(default_factory=list)  # all so far, whenever `changes` is given
    admitted: str | None = None  # the life of an invited agent's process that may take part
    refused: tuple[str, str] | None = None  # the life of one that may not, and why


@dataclass(frozen=True)
class Transit:
    """The real time that the frames on one link took, in wall seconds."""

    frames: int = 0
    late_frames: int = 0  # those that came notably later than the link's settings allow
    median: float = 0.0
    largest: float = 0.0


@dataclass(frozen=True)
class Difference:
    """Between a program's answer and what the algorithm itself computes."""

    step: int
    part: str
    size: float


@dataclass
class ProgramStatus:
    """How an external agent's program has answered so far."""

    answers: int = 0
    bad_answers: int = 0
    late_answers: int = 0  # on the wall clock: steps whose answer did not come in time, or at all
    unanswered: int = 0  # those of them that never got one
    silent_steps: int = 0  # asked for since the last good answer
    largest_ask: int = 0  # the whole MQTT packet, in bytes
    silent_seconds: float = 0.0  # for how long a good answer has been awaited
    expected: str = ""  # that answer, in outline
    last_bad: str = ""  # with what was wrong with it
    first_difference: Difference | None = None


@dataclass
class Status:
    """From an agent to the recorder."""

    pid: int
    life: str  # differs each time the process starts
    phase: Literal["ready", "primed", "running", "done", "left"]
    step: int
    last_step: int
    first_sample: int  # how many samples came before these
    more_samples: bool  # further ones wait to be sent
    samples: list[tuple[int, list[float]]]  # each with its step
    tallies: list[list[int]]  # as (links, Tally)
    frames_sent: int
    dropped: dict[str, int]  # messages that it refused, by reason
    waiting: list[tuple[str, int]] = field(default_factory=list)  # source, frame
    changes: int = 0  # how many changes by hand it has applied
    lag: float = 0.0  # the most that a step was late, in wall seconds
    diverged_at: int | None = None
    error: str | None = None
    transits: list[Transit] = field(default_factory=list)  # by link, under realtime
    ages: AgeRecord | None = None  # likewise, now and then
    program: ProgramStatus | None = None  # of an external agent
    ticket: str | None = None  # of an invited agent
    reconnections: int = 0
    largest_message: int = 0  # in bytes


def to_json(message: Control | Command | Status) -> bytes:
    return json.dumps(vars(message), separators=(",", ":"), default=vars).encode()


def read_control(payload: bytes) -> Control:
    control: Control = _read(Control, payload)
    steps = (control.last_step, control.horizon, control.keep_from)
    phase_is_known = control.phase in ("gather", "greet", "run", "stop")
    time_is_sound = isinstance(control.elapsed, int | float) and abs(control.elapsed) < LONGEST_RUN_SECONDS
    if not (phase_is_known and time_is_sound and all(map(_is_step, steps))):
        raise BadMessage
    return control


def read_command(payload: bytes) -> Command:
    command: Command = _read(Command, payload)
    steps = (step for step in (command.resend_frames_from, command.resend_samples_from) if step is not None)
    changes = [] if command.changes is None else command.changes
    if not (all(map(_is_step, steps)) and isinstance(changes, list) and all(map(_is_change, changes))):
        raise BadMessage
    if not (isinstance(command.interventions, list) and all(map(_is_intervention, command.interventions))):
        raise BadMessage
    if command.refused is not None and not (isinstance(command.refused, list) and len(command.refused) == 2):
        raise BadMessage
    return command


def _read(kind: type, payload: bytes) -> Any:
    try:
        return kind(**json.loads(payload))
    except (ValueError, TypeError, RecursionError):
        raise BadMessage from None


def _is_step(value: object) -> bool:
    return type(value) is int and 0 <= value < FOREVER


def _is_change(change: object) -> bool:
    match change:
        case [str(), step, dict(settings)]:
            return _is_step(step) and all(_is_setting(name, value) for name, value in settings.items())
    return False


def _is_intervention(intervention: object) -> bool:
    match intervention:
        case [step, str(action)]:
            return _is_step(step) and action in ACTIONS
    return False


def _is_setting(name: str, value: object) -> bool:
    if name not in BUILT_IN_SETTINGS or not isinstance(value, int | float):
        return False
    setting = BUILT_IN_SETTINGS[name]
    switch = Range(0, 1)
    return not setting.is_text and (value == setting.default or value in (setting.range or switch))
