"""What a link is set to do, and how that changes over time."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import msgspec

from agent.links.effects import BUILT_IN_SETTINGS, EFFECTS, all_settings
from agent.links.effects.bandwidth import NumberSize
from agent.links.effects.base import Effect, Faults, TimeProfile
from agent.links.effects.trace import Replay
from agent.links.effects.varying import Expression
from agent.links.timing import FOREVER, Window, to_steps

# `Faults` with the type of each value spelled out, so that a link can be read back from JSON.
if TYPE_CHECKING:
    Settings: TypeAlias = Faults
else:
    Settings = Mapping[str, bool | float | str | Expression | Replay]

PERFECT: Faults = {name: setting.default for name, setting in BUILT_IN_SETTINGS.items()}


@dataclass(frozen=True)
class Change:
    """Settings that the frames in a window meet. A later change overrides an earlier one."""

    window: Window
    settings: Settings

    @cached_property
    def varies(self) -> bool:
        """Whether some setting of it is a profile in time."""
        return any(isinstance(value, TimeProfile) for value in self.settings.values())


@dataclass(frozen=True)
class Attack:
    """The frames in the window carry `sends` in place of one part. In that text, x is the part's true value."""

    window: Window
    part: str
    sends: str


class InLink(msgspec.Struct, frozen=True, gc=False):
    """A link as its receiver knows it. `faults` holds every built-in setting, and those of the plugins in use.

    There and in its changes, a number may be a `TimeProfile`. A large network has many links, and none is part of a
    cycle, so the garbage collector does not track them.
    """

    source: str
    weight: float = 1.0
    faults: Settings = msgspec.field(default_factory=lambda: PERFECT)
    changes: tuple[Change, ...] = ()
    attacks: tuple[Attack, ...] = ()  # by its source
    is_addressed: bool = False  # its frames are made for its receiver alone, and have a topic of their own
    reach: float = math.inf  # of its source's frames, where the two ends move
    metropolis: float | None = None  # its weight for `Inbox.mix`, where the frames do not carry the degrees

    def with_fields(self, **fields: Any) -> Self:
        """Gives a copy with other values in those fields."""
        return msgspec.structs.replace(self, **fields)

    @property
    def effects(self) -> list[type[Effect]]:
        """Those that it has settings for, whether or not they ever act."""
        return _effects_with(tuple(self.faults), tuple[Any, ...](EFFECTS.values()))

    @property
    def standing_settings(self) -> dict[str, Any]:
        """Those that `[links]` can set, as they are outside any event. One that varies is given in words."""
        names = (each.name for effect in self.effects for each in effect.settings if each.given_in == "links")
        values = {name: self.faults[name] for name in names}
        return {name: str(value) if isinstance(value, TimeProfile) else value for name, value in values.items()}

    @property
    def settings_id(self) -> tuple[int, int]:
        """Is equal for links that share the very same settings, so that work on those need only be done once."""
        return id(self.faults), id(self.changes)

    @property
    def varies(self) -> bool:
        return bool(self.changes or self.attacks) or len(extremes([self.faults])) > 1

    def faults_at(self, step: int) -> Faults:
        faults = self.faults
        for change in self.changes:
            if change.window.covers(step):
                faults = {**faults, **change.settings}
        return faults

    def every_setting(self, start: int = 0, stop: int = FOREVER) -> list[Faults]:
        """Each state that the link is in from step `start` to `stop - 1`.

        A profile gives its least and its greatest.
        """
        if not self.changes:
            return extremes([self.faults])
        windows = [change.window for change in self.changes]
        first_edges = {int(edge) for window in windows for edge in (window.first, window.until) if start < edge < stop}
        steps = {start, *first_edges}
        # Between two steps at which anything first begins or ends, the repeating changes go round and round.
        steps |= {edge for window in windows if window.every for step in steps for edge in window.edges(step, stop)}
        return extremes(self.faults_at(step) for step in sorted(steps))

    def check(self) -> None:
        """Raises an InputError if its settings ever do not go together."""
        effects = self.effects
        for faults in self.every_setting():
            for effect in effects:
                effect.check(faults)

    def longest_delay(self, step_size: float) -> int:
        """Gives the longest delay in steps. The effects' delays add up."""
        effects = self.effects
        repeats = any(change.window.every for change in self.changes)
        every_setting = [] if repeats else self.every_setting()
        seconds = 0.0
        for effect in effects:
            states = self._every_combination(effect) if repeats else every_setting
            seconds += max(map(effect.longest_delay, states))
        return to_steps(seconds, step_size)

    def _every_combination(self, effect: type[Effect]) -> list[Faults]:
        """The states in which any of its changes are in force together, as repeating ones may be sooner or later.

        Only the effect's own settings vary, which keeps the states few.
        """
        own = {setting.name for setting in effect.settings}
        states = {tuple(self.faults.items()): None}
        for change in self.changes:
            changed = {name: value for name, value in change.settings.items() if name in own}
            states |= {tuple((dict(state) | changed).items()): None for state in states}
        return extremes(map(dict, states))


@lru_cache(maxsize=64)
def _effects_with(names: tuple[str, ...], effects: tuple[Any, ...]) -> list[type[Effect]]:
    return [effect for effect in effects if all(each.name in names for each in effect.settings)]


def extremes(states: Iterable[Faults]) -> list[Faults]:
    """The same states in plain numbers. One with profiles becomes two."""
    plain: list[Faults] = []
    for faults in states:
        is_plain = {float, int, bool, str}.issuperset(map(type, faults.values()))  # which is quicker to see
        if not is_plain and (
            profiles := {name: each for name, each in faults.items() if isinstance(each, TimeProfile)}
        ):
            plain.append({**faults, **{name: profile.least for name, profile in profiles.items()}})
            plain.append({**faults, **{name: profile.greatest for name, profile in profiles.items()}})
        else:
            plain.append(faults)
    return plain


def effects_on(links: Sequence[InLink]) -> list[type[Effect]]:
    """Those that ever act on one of the links."""
    return effects_in(
        faults for link in unlike(links) for faults in (link.faults, *(each.settings for each in link.changes))
    )


def unlike(links: Sequence[InLink]) -> list[InLink]:
    """One of each set of links that share their settings, as most of a large network's do, and a sweep's seeds."""
    return list({link.settings_id: link for link in links}.values())


def effects_in(states: Iterable[Faults]) -> list[type[Effect]]:
    """Those with a setting that leaves its default in one of the states."""
    defaults = {name: setting.default for name, setting in all_settings().items()}
    used = {name for faults in states for name, value in faults.items() if value != defaults.get(name)}
    faults = (effect for effect in EFFECTS.values() if effect is not NumberSize)
    return [effect for effect in faults if any(setting.name in used for setting in effect.settings)]
