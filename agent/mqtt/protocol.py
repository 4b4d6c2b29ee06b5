"""Topics, and the messages between the agents and the recorder.

Each message holds its sender's whole status, and is sent again and again, so losing one does no harm. None of them
carries an agent's state to another agent.

The recorder announces four phases:

    gather  each agent connects and subscribes, and reports that it is ready
    greet   each sends frame 0, and is primed once it holds frame 0 on every in-link
    run     the agents step, and report their samples and counts several times a second
    stop    the agents leave

An intervention takes two rounds. The recorder announces it, and each agent answers with a barrier: a step a little
ahead, at which it will wait. The recorder then fixes a step beyond all the barriers, which no agent can have passed.
"""

import hashlib
import json
from dataclasses import dataclass, field
from typing import Annotated, Literal, TypeAlias, TypeVar, get_args
from urllib.parse import quote

import msgspec

from agent.links.ages import AgeRecord
from agent.links.effects import BUILT_IN_SETTINGS
from agent.links.timing import FOREVER
from agent.mqtt.step_log import LoggedSteps
from agent.ranges import Range
from agent.spec import AgentSpec

# Under lockstep nobody runs further than this ahead of the slowest agent, which bounds every queue.
MAX_LEAD = 16_384
LONGEST_RUN_SECONDS = 1e12
# On the wall clock, a program that is silent for this long, and for this many steps, may have lost its memory.
GONE_SECONDS = 1.0
GONE_STEPS = 10
LONGEST_FILE_STEM = 220  # of the 255 bytes that file systems allow, which leaves room for a draft's name
STEM_DIGEST_LENGTH = 16
FAREWELL = b"gone"  # an agent's last will

Step: TypeAlias = Annotated[int, msgspec.Meta(ge=0, lt=FOREVER)]
Action: TypeAlias = Literal["start again", "crash", "return"]
ACTIONS = get_args(Action)
LinkChange: TypeAlias = tuple[str, Step, dict[str, bool | float]]  # source, step, settings
Intervention: TypeAlias = tuple[Step, Action]
Message = TypeVar("Message", "Control", "Command")


class BadMessage(Exception):
    """Not what the recorder sends."""


def slug(agent: str) -> str:
    """The id as one topic level, or as a user name: no wildcard, slash, space or colon is left.

    Nor is a dot, which RabbitMQ would turn into a slash.
    """
    return quote(agent, safe="").replace(".", "%2E")


def file_stem(agent: str) -> str:
    """The id as the name of a file. One that would be too long for that is cut short, and ends in a digest."""
    stem = slug(agent)
    if len(stem) <= LONGEST_FILE_STEM:
        return stem
    digest = hashlib.sha256(agent.encode()).hexdigest()[:STEM_DIGEST_LENGTH]
    return f"{stem[: LONGEST_FILE_STEM - len(digest) - 1]}-{digest}"


@dataclass(frozen=True)
class Topics:
    run: str

    def state(self, agent: str) -> str:
        return f"consensim/{self.run}/state/{slug(agent)}"

    def addressed(self, agent: str, listener: str) -> str:
        return f"{self.state(agent)}/to/{slug(listener)}"

    def written_by(self, agent: AgentSpec) -> list[str]:
        """Gives the topics of its frames: one for all its listeners, or one for each."""
        return [self.addressed(agent.id, link.source) for link in agent.links if link.is_addressed] or [
            self.state(agent.id)
        ]

    def read_by(self, agent: AgentSpec) -> list[str]:
        """Gives the topic of each in-link."""
        return [
            self.addressed(link.source, agent.id) if link.is_addressed else self.state(link.source)
            for link in agent.links
        ]

    def status(self, agent: str) -> str:
        return f"consensim/{self.run}/report/{slug(agent)}"

    def command(self, agent: str) -> str:
        return f"consensim/{self.run}/control/{slug(agent)}"

    def ask(self, agent: str) -> str:
        return f"consensim/{self.run}/device/{slug(agent)}/ask"

    def answer(self, agent: str) -> str:
        return f"consensim/{self.run}/device/{slug(agent)}/answer"

    # A deployment has these four beside the topics of state, and no others.

    def readings(self, node: str) -> str:
        return f"consensim/{self.run}/readings/{slug(node)}"

    def claims(self, node: str) -> str:
        return f"{self.readings(node)}/claim"

    def estimate(self, node: str) -> str:
        return f"consensim/{self.run}/estimate/{slug(node)}"

    def shared(self, node: str) -> str:
        return f"consensim/{self.run}/shared/{slug(node)}"

    @property
    def control(self) -> str:
        return f"consensim/{self.run}/control"

    @property
    def everything(self) -> str:
        """The filter that matches all the topics of the run."""
        return f"consensim/{self.run}/#"


@dataclass
class Control:
    """The recorder sends this to all. In `greet` all have subscribed, and frame 0 may go out."""

    phase: Literal["gather", "greet", "run", "stop"] = "gather"
    elapsed: Annotated[float, msgspec.Meta(gt=-LONGEST_RUN_SECONDS, lt=LONGEST_RUN_SECONDS)] = (
        0.0  # wall seconds since step 0
    )
    last_step: Step = 0
    horizon: Step = 0  # lockstep agents go no further for now
    keep_from: Step = 0  # older frames will not be asked for again
    log_from: Step = 0  # nor will the logged values of older steps


@dataclass
class Orders:
    """All that has been changed by hand so far, as far as it concerns one agent."""

    revision: Step
    changes: list[LinkChange]
    interventions: list[Intervention]
    # A further intervention is announced. The agent takes only this many more steps, until it hears when that comes.
    steps_to_barrier: Step | None = None


@dataclass
class Command:
    """The recorder sends this to one agent."""

    resend_frames_from: Step | None = None
    resend_samples_from: Step | None = None
    resend_log_from: Step | None = None
    orders: Orders | None = None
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
class AgentStatus:
    """An agent sends this to the recorder."""

    pid: int
    life: str  # differs each time the process starts
    phase: Literal["ready", "primed", "running", "done", "left"]
    step: int
    last_step: int
    first_sample: int  # how many samples came before these
    more_samples: bool  # further ones wait to be sent
    samples: list[tuple[int, list[float]]]  # each with its step
    tallies: list[list[int]]  # as (links, Tally)
    frames_sent: list[int]  # on each of its topics
    dropped: dict[str, int]  # messages that it refused, by reason
    waiting: list[tuple[str, int]] = field(default_factory=list)  # source, frame
    revision: int = 0  # of the orders that it follows
    barrier: int | None = None  # the step at which it will wait, while an intervention is only announced
    lag: float = 0.0  # the most that a step was late, in wall seconds
    diverged_at: int | None = None
    error: str | None = None
    transits: list[Transit] = field(default_factory=list)  # by link, under realtime
    ages: AgeRecord | None = None  # of the held frames, now and then
    program: ProgramStatus | None = None  # of an external agent
    ticket: str | None = None  # of an invited agent
    reconnections: int = 0
    largest_message: int = 0  # in bytes
    log: LoggedSteps | None = None  # where the run's every step is observed


def to_json(message: Control | Command | AgentStatus) -> bytes:
    return json.dumps(vars(message), separators=(",", ":"), default=vars).encode()


def read_control(payload: bytes) -> Control:
    return _read(Control, payload)


def read_command(payload: bytes) -> Command:
    command = _read(Command, payload)
    changes = command.orders.changes if command.orders else ()
    if not all(_is_setting(name, value) for *_, settings in changes for name, value in settings.items()):
        raise BadMessage
    return command


def _read(kind: type[Message], payload: bytes) -> Message:
    try:
        return msgspec.json.decode(payload, type=kind)
    except (ValueError, RecursionError):
        raise BadMessage from None


def _is_setting(name: str, value: float) -> bool:
    setting = BUILT_IN_SETTINGS.get(name)
    if setting is None or setting.is_text:
        return False
    switch = Range(0, 1)
    return value == setting.default or value in (setting.range or switch)
