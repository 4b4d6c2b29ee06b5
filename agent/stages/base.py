"""What a stage is, and what passes through the stages at one step."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from agent.algorithms.base import Algorithm
from agent.algorithms.inbox import Received
from agent.arrays import Array, State
from agent.spec import Brief
from agent.state import FrameLayout, Rows


class Moment(NamedTuple):
    """All that some agents are at one step. Arrays are (runs, agents, k), and only the `rings` are ever changed.

    A stage keeps nothing on itself from step to step. So a copy of a moment can be changed, and stepped on from.
    """

    step: int
    state: State  # the algorithm's
    kept: State  # what the stages keep, which outlasts a crash
    is_away: Array  # (runs, agents, 1)
    is_fresh: Array  # likewise: it has just started, or started again
    outgoing: State  # the parts that go into each frame. If it is silent, they are those of the last one.
    bits: Array  # by frame: 0 if it is silent, and otherwise 1 unless the algorithm counts its numbers
    rings: State  # earlier values that stages look back on. They are too large to copy, so each step writes into them.


@dataclass(frozen=True)
class Context:
    """What a stage knows of the agents that it serves. It is the same at every step."""

    briefs: Sequence[Brief]  # one for each run
    algorithm: Algorithm
    layout: FrameLayout
    rows: Rows


class Stage:
    """Something that happens at every step, beside the algorithm's own equations. A run has only those that it uses.

    The hooks are called in the order below, each on all the stages in turn. None changes what it is given.
    """

    marks_frames: ClassVar[bool] = False
    """It sets a moment's `bits`. Links are planned ahead only if no stage does."""
    holds_frames_back: ClassVar[bool] = False
    """It sets a moment's `outgoing`, which is then part of what the agents remember."""
    smooth_parts: ClassVar[tuple[str, ...]] = ()
    """Those that it keeps which follow differential equations, so that an analysis of stability must count them."""

    def __init__(self, context: Context) -> None:
        self.follow(context)

    @classmethod
    def is_used(cls, briefs: Sequence[Brief]) -> bool:
        """Whether some of these runs needs it."""
        return False

    @classmethod
    def leaves_the_inbox(cls) -> bool:
        """Whether the algorithm hears just what it would without it, so that its compiled step still holds."""
        return cls.receive is Stage.receive and cls.send is Stage.send and not cls.marks_frames

    def follow(self, context: Context) -> None:
        """Reads the briefs. It is called again whenever they are changed by hand."""
        self.context = context

    def start(self, first: Moment) -> Moment:
        """Adds what it keeps to the agents' first moment."""
        return first

    def resume(self, now: Moment) -> Moment:
        """Works out again whatever it derives from the rest of a moment, since that may have been changed."""
        return now

    def receive(self, received: Received, now: Moment) -> Received:
        """Changes what the algorithm gets to hear."""
        return received

    def settle(self, now: Moment, following: Moment) -> Moment:
        """Changes the moment that the algorithm's step has led to."""
        return following

    def send(self, before: Moment, now: Moment) -> Moment:
        """Changes `outgoing` or `bits`. At the start, the moment `before` is the first moment itself."""
        return now

    def visible(self, state: State) -> State:
        """Changes the state from which a sample is taken."""
        return state

    def record(self, now: Moment, recorded: State) -> State:
        """Changes or adds to the columns of a sample."""
        return recorded
