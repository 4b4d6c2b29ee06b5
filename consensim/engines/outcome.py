"""What an engine hands back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np

from agent.arrays import Array
from agent.channel import Tally
from agent.links.ages import AgeRecord
from agent.links.effects.bandwidth import BITS_PER_NUMBER
from agent.mqtt.protocol import Difference, ProgramStatus, Transit

Ending: TypeAlias = Literal["finished", "diverged", "failed", "interrupted"]
Watch: TypeAlias = Callable[[int, Array], None]  # gets each sample as it is taken: its step, and (agents, k)
Settled: TypeAlias = Callable[[int, Array], bool]  # gets the same, and says whether the run may end there


class StepObserver(Protocol):
    """Sees every step of some runs, a block of steps at a time."""

    def see(self, first_step: int, states: dict[str, Array]) -> None:
        """Takes the logged fields, each as (steps, runs, agents, k). The arrays are only lent."""

    def conclude(self, run: int) -> dict[str, Any]:
        """Gives what it has made of a run that ends with the last step seen."""


@dataclass(frozen=True)
class WallClock:
    """What was measured of a run under the realtime clock. Times are wall seconds."""

    speed: float
    link_changes: list[dict[str, Any]]  # made by hand, while it ran
    lags: dict[str, float]  # by agent: the most that a step was late
    restarts: dict[str, int]  # by agent
    transits: list[Transit]  # by link
    kept_up: bool  # neither the agents nor the frames were notably late
    frames_late: bool


@dataclass(frozen=True)
class Comparison:
    largest_difference: float
    first_difference: tuple[str, Difference] | None  # with its agent: the first that single precision does not explain
    matches: bool  # there is none, and the programs answered to the end
    is_exact: bool  # the differences are those of double precision
    by_sample: list[float | None]  # the largest difference at each


@dataclass
class Outcome:
    ending: Ending
    steps: list[int]  # those sampled; the last is where the run ended
    samples: Array  # (steps, agents, k), NaN where an agent was away, but for its body and its place
    fields: dict[str, int]  # the width of each named column along that last axis
    tallies: Array  # (Tally, links)
    seconds: float  # from the start signal to the last step
    frame_width: int | None  # the numbers in a frame once all ids are heard of, unless the algorithm counts them
    cause: str = ""  # why it failed, or which agent diverged
    notes: list[str] = field(default_factory=list)  # for the verdict
    ages: AgeRecord | None = None  # of the held frames, except in a sweep
    evaluations: Array | None = None  # of gradients, by each sample. The batch engine counts them.
    observed: dict[str, Any] = field(default_factory=dict)  # what the observer of every step has concluded
    # Of agent processes:
    unlogged_steps: int = 0  # at which the values of some agent are missing, since its process was gone
    interventions: list[dict[str, Any]] = field(default_factory=list)  # by hand: each one's time, action and agent
    broker: str | None = None  # embedded, mosquitto or own
    programs: dict[str, ProgramStatus] = field(default_factory=dict)  # of the external agents
    comparison: Comparison | None = None  # of their run with the batch engine's
    pids: dict[str, int | None] | None = None
    dropped_frames: dict[str, int] | None = None  # by reason
    wall_clock: WallClock | None = None

    @property
    def states(self) -> dict[str, Array]:
        """Gives the samples by field, as the results hold them: all is NaN while an agent is away."""
        is_away = np.isnan(self.samples[..., :1])
        return split_fields(np.where(is_away, np.nan, self.samples) if is_away.any() else self.samples, self.fields)

    def column(self, name: str) -> Array:
        """Gives a recorded number at each sample, as (steps, agents)."""
        return split_fields(self.samples, self.fields)[name][..., 0]

    @property
    def numbers_sent(self) -> int:
        return sum(self.numbers_by_link)

    @property
    def numbers_by_link(self) -> list[int]:
        if self.frame_width is None:
            return [round(bits / BITS_PER_NUMBER) for bits in self.tallies[Tally.BITS].tolist()]
        return [sent * self.frame_width for sent in self.tallies[Tally.SENT].tolist()]

    @property
    def link_changes(self) -> list[dict[str, Any]]:
        return self.wall_clock.link_changes if self.wall_clock else []


def split_fields(samples: Array, fields: dict[str, int]) -> dict[str, Array]:
    """Cuts the last axis into the fields, whose widths are given in order."""
    ends = np.cumsum(list(fields.values()))
    return dict(zip(fields, np.split(samples, ends[:-1], axis=-1), strict=True))
