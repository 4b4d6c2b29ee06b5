"""The link model: what the effects, in turn, do to each frame on each link."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from agent.arrays import Array
from agent.errors import UserCodeError, join_some
from agent.links.effects import BUILT_IN
from agent.links.effects.base import Effect
from agent.links.effects.outage import Dropout
from agent.links.schedule import Schedule
from agent.links.settings import effects_on, extremes, unlike
from agent.links.timing import HALF_UP
from agent.links.transmissions import StreamKeys, Transmissions
from agent.randomness import stream_key, uniform
from agent.spec import Brief

CELLS_PER_BLOCK = 2**16  # steps × links: small enough to stay in the processor's cache
FEWEST_STEPS_PER_BLOCK = 16
MOST_STEPS_PER_BLOCK = 1024


def block_size(links: int) -> int:
    return max(FEWEST_STEPS_PER_BLOCK, min(MOST_STEPS_PER_BLOCK, CELLS_PER_BLOCK // max(1, links)))


def depends_on_moving(briefs: Sequence[Brief]) -> bool:
    """Whether a frame's fate depends on a distance that changes, and so cannot be worked out before it is sent."""
    links = unlike([link for brief in briefs for link in brief.links]) if briefs[0].spec.links_move else ()
    settings = (faults for link in links for faults in (link.faults, *(each.settings for each in link.changes)))
    return any(getattr(value, "distance", None) is not None for faults in settings for value in faults.values())


def link_streams(briefs: Sequence[Brief]) -> StreamKeys:
    """Gives the keys of the random streams on each link. They follow from the seed and the link's two ends."""
    names = [
        (each.spec.seed, link.source, agent.id) for each in briefs for agent in each.agents for link in agent.links
    ]

    @cache
    def keys(stream: str, *, both_ways: bool = False) -> Array:
        ordered = [(seed, min(one, other), max(one, other)) for seed, one, other in names] if both_ways else names
        return np.array([stream_key(*name, stream) for name in ordered], dtype=np.uint64)

    return keys


def present_at(step: int, settings: Mapping[str, Array], streams: StreamKeys) -> Array:
    """Says for each link whether it is there at that step, by whichever of `absent` and `dropout` the settings hold."""
    is_present = np.asarray(settings.get("absent", 0) == 0)
    if "dropout" in settings:  # the same draw as that which keeps this step's frame from being sent
        draws = uniform(streams(Dropout.name, both_ways=True), np.array([step], dtype=np.uint64))
        is_present = is_present & (draws >= settings["dropout"])
    return is_present


@dataclass
class EffectMemory:
    """The effects, some of which remember earlier frames, as a burst of losses does."""

    effects: list[Effect]
    before: list[Effect]  # the same, as they were before the latest block
    next_block: int = 0


class LinkModel:
    """For the in-links of some agents, in blocks of `size` frames that can be read in any order.

    Every array has a column for each link. A frame's fate depends on the seed, its link and its number alone.
    """

    def __init__(self, briefs: Sequence[Brief], size: int) -> None:
        spec = briefs[0].spec
        self.size = size
        self._step_size = spec.step_size
        self._never = max(brief.spec.steps for brief in briefs) + 1  # a delay, in steps, that no frame outlives
        links = [link for brief in briefs for link in brief.links]
        longest = {link.settings_id: min(link.longest_delay(spec.step_size), self._never) for link in unlike(links)}
        self._longest_delays = np.array([longest[link.settings_id] for link in links])
        self.longest_delay = int(self._longest_delays.max(initial=0))
        self._keys = link_streams(briefs)

        effects = [effect() for effect in effects_on(links)]
        self._defaults = {setting.name: setting.default for effect in effects for setting in effect.settings}
        self._schedule = Schedule(links, self._defaults, self._step_size)

        changed = [{**self._defaults, **change.settings} for link in unlike(links) for change in link.changes]
        states = extremes([*(link.faults for link in unlike(links)), *changed])
        self.needs_order = any(effect.remembers(faults) for effect in effects for faults in states)
        self.memory = EffectMemory(effects, effects)

    def block(self, index: int, distances: Array | None = None) -> Transmissions:
        """What happens to the frames from `index × size` on. Without `distances`, they are those at the start."""
        memory = self.memory
        if self.needs_order and distances is not None:  # the block was worked out before, without them
            memory.effects = copy.deepcopy(memory.before)
        elif self.needs_order:
            first_needed = memory.next_block if memory.next_block <= index else 0
            for earlier in range(first_needed, index):
                self.block(earlier)
            memory.before = copy.deepcopy(memory.effects) if self.size == 1 else memory.effects
        memory.next_block = max(index + 1, memory.next_block if distances is not None else 0)

        numbers = range(index * self.size, (index + 1) * self.size)
        settings = self._schedule.met_by(np.arange(numbers.start, numbers.stop)[:, None], self._defaults, distances)
        frames = Transmissions(numbers, len(self._longest_delays), settings, self._keys, self._step_size)
        for effect in memory.effects:
            effect.transmit(frames)
        frames.lost &= frames.sent
        frames.delay = np.empty(frames.sent.shape, dtype=np.int64)
        frames.delay[:] = np.minimum(frames.seconds / self._step_size + HALF_UP, self._never)
        self._check_plugins_delays(frames)
        if index == 0:  # frame 0 is exchanged before the start
            frames.delay[0] = 0
            frames.source_is_alive[0] = frames.sent[0] = True
            frames.lost[0] = False
        return frames

    def _check_plugins_delays(self, frames: Transmissions) -> None:
        plugins = [type(effect).__name__ for effect in self.memory.effects if type(effect) not in BUILT_IN]
        if plugins and not ((frames.seconds >= 0).all() and (frames.delay <= self._longest_delays).all()):
            raise UserCodeError(
                f"{join_some(plugins)}: a frame's delay is negative, or longer than longest_delay says that it can be. "
                "Define longest_delay(faults) to give the most seconds that transmit adds."
            )
