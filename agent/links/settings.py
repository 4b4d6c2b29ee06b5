"""What a link is set to do, and how that changes over time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from agent.links.effects import EFFECTS, SETTINGS
from agent.links.effects.base import Effect, Faults
from agent.links.timing import FOREVER, Window, to_steps

PERFECT: Faults = {name: setting.default for name, setting in SETTINGS.items()}


@dataclass(frozen=True)
class Change:
    """Settings that the frames in a window meet. A later change overrides an earlier one."""

    window: Window
    settings: Faults


@dataclass(frozen=True)
class InLink:
    source: str
    weight: float = 1.0
    faults: Faults = field(default_factory=lambda: PERFECT)
    changes: tuple[Change, ...] = ()

    def faults_at(self, step: int) -> Faults:
        faults = self.faults
        for change in self.changes:
            if change.window.covers(step):
                faults = {**faults, **change.settings}
        return faults

    def every_setting(self, start: int = 0, stop: int = FOREVER) -> list[Faults]:
        """Each state that the link is in from step `start` to `stop - 1`."""
        if not self.changes:
            return [self.faults]
        # Between two steps at which anything first begins or ends, the repeating changes go round and round.
        marks = {start, *(step for change in self.changes for step in change.window[:2] if start < step < stop)}
        repeating = [change.window for change in self.changes if change.window.every]
        edges = marks | {edge for window in repeating for mark in marks for edge in window.edges(mark, stop)}
        return [self.faults_at(step) for step in sorted(edges)]

    def check(self) -> None:
        for faults in self.every_setting():
            for effect in EFFECTS:
                effect.check(faults)

    def longest_delay(self, step_size: float) -> int:
        if any(change.window.every for change in self.changes):  # any two repeats may meet, sooner or later
            given = [self.faults, *(change.settings for change in self.changes)]
            return to_steps(sum(max(each.get(key, 0) for each in given) for key in ("delay", "jitter")), step_size)
        return max(to_steps(faults["delay"] + faults["jitter"], step_size) for faults in self.every_setting())


def effects_on(links: Sequence[InLink]) -> list[type[Effect]]:
    """Those that ever act on one of the links."""
    return effects_in(faults for link in links for faults in (link.faults, *(each.settings for each in link.changes)))


def effects_in(states: Iterable[Faults]) -> list[type[Effect]]:
    """Those with a setting that leaves its default in one of the states."""
    used = {name for faults in states for name, value in faults.items() if value != PERFECT.get(name)}
    return [effect for effect in EFFECTS if any(setting.name in used for setting in effect.settings)]


class Receiver(Protocol):
    """What the link model reads of a brief."""

    @property
    def id(self) -> str: ...
    @property
    def seed(self) -> int: ...
    @property
    def step_size(self) -> float: ...
    @property
    def steps(self) -> int: ...
    @property
    def links(self) -> Sequence[InLink]: ...
    @property
    def crashes(self) -> Sequence[Window]: ...
